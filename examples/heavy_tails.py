"""The loss is chosen along with the model, and says what the noise is like."""

import numpy as np

from lorp_opt import LossRankRegressor

rng = np.random.default_rng(0)
X = rng.uniform(-1, 1, (600, 1))

for name, noise in {"normal": rng.normal(size=600), "Laplace": rng.laplace(size=600)}.items():
    model = LossRankRegressor(families=["spline"], losses=["quadratic", "rho_norm", "huber"])
    model.fit(X, np.sin(3 * X[:, 0]) + 0.3 * noise)
    print(f"{name} noise: {model.best_loss_} wins")
print(model.summary())
