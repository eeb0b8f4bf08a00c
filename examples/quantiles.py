"""Quantiles of delivery times, whose delays are skewed and grow with the traffic."""

import numpy as np
import pandas as pd

from lorp_opt import LossRankRegressor

rng = np.random.default_rng(0)
X = pd.DataFrame({"km": rng.uniform(1, 20, 500), "traffic": rng.uniform(0, 1, 500)})
minutes = 10 + 2 * X["km"] + (1 + 8 * X["traffic"]) * rng.exponential(size=500)

model = LossRankRegressor(families=["spline"]).fit(X, minutes)
new = pd.DataFrame({"km": [10, 10], "traffic": [0.1, 0.9]})
new[["10%", "50%", "90%"]] = model.predict_quantiles(new, [0.1, 0.5, 0.9])
print(new.round(1))
