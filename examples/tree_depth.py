"""A tree is not linear in y, so its volume is sampled. That is slow, and for few rows only."""

import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeRegressor

from lorp_opt import LossRankRegressor
from lorp_opt_plugins import BlackBox

rng = np.random.default_rng(0)
x = np.linspace(0, 4, 16, endpoint=False)
y = np.array([0.0, 1, 3, 4])[x.astype(int)] + rng.normal(0, 0.15, len(x))  # four steps

tree = BlackBox(DecisionTreeRegressor(), {"max_depth": [1, 2, 4]}, name="tree", budget=6000)
model = LossRankRegressor(families=[tree]).fit(x[:, None], y)

results = pd.DataFrame(model.results_)
results["depth"] = [params["tree.max_depth"] for params in results["params"]]
print(results[["depth", "loss_rank", "standard_error"]].round(1).to_string(index=False))
print(f"best depth: {model.best_params_['tree.max_depth']}")
