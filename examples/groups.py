"""Several rows for each shop: an honest error for new shops, and a better one for known ones."""

import numpy as np
import pandas as pd

from lorp_opt import LossRankRegressor

rng = np.random.default_rng(0)
shop = rng.integers(60, size=900)
X = pd.DataFrame({"shop": [f"shop {each}" for each in shop], "price": rng.uniform(1, 5, 900)})
sales = 30 - 4 * X["price"] + rng.normal(0, 3, 60)[shop] + rng.normal(0, 0.5, 900)
new = shop >= 40
known = ~new & (np.arange(900) >= 600)
train = ~new & ~known

model = LossRankRegressor(families="lbfr").fit(X[train], sales[train], groups="shop")
print(f"expected error: {model.expected_error_:.2f}")
for name, rows in (("new", new), ("known", known)):
    print(f"{name} shops: {np.sqrt(np.mean((model.predict(X[rows]) - sales[rows]) ** 2)):.2f}")
