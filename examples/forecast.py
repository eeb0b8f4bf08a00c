"""Five years of monthly figures, and a forecast of the sixth."""

import numpy as np
import pandas as pd

from lorp_opt import LossRankRegressor

X = pd.DataFrame({"month": np.arange(72)})
season = np.array([-6, -5, -2, 0, 3, 6, 8, 7, 1, -3, -7, -2])
visits = 50 + 0.3 * X["month"] + season[X["month"] % 12] + np.random.default_rng(0).normal(size=72)

model = LossRankRegressor().fit(X[:60], visits[:60], time="month")
print(f"period: {model.best_params_['lbfr.periods'][0]:g} months")
print(f"error on the next year: {np.sqrt(np.mean((model.predict(X[60:]) - visits[60:]) ** 2)):.1f}")
