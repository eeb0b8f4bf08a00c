"""A scikit-learn tree as a family. It and its rival are ranked by refits on earlier rows."""

import numpy as np
from sklearn.tree import DecisionTreeRegressor

from lorp_opt import LossRankRegressor
from lorp_opt_plugins import BlackBox

rng = np.random.default_rng(0)
x = rng.uniform(0, 4, 400)
y = np.array([0.0, 1, 3, 4])[x.astype(int)] + rng.normal(0, 0.15, len(x))  # four steps

tree = BlackBox(DecisionTreeRegressor(), {"max_depth": [1, 2, 4, 8]}, name="tree")
model = LossRankRegressor(families=[tree, "spline"]).fit(x[:, None], y)
print(model.summary())
print(f"best depth: {model.best_params_['tree.max_depth']}")
