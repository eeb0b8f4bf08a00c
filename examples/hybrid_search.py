"""A polynomial, neighbours and their mixture compete on one scale, so the data picks the class."""

import numpy as np

from lorp_opt import LossRankRegressor
from lorp_opt_plugins import LBFR, Mixture


def trend(x: np.ndarray) -> np.ndarray:
    return 10 * x**3 + 8 * x


def bumps(x: np.ndarray) -> np.ndarray:
    return np.exp(-(((x + 0.5) / 0.06) ** 2)) - np.exp(-(((x - 0.3) / 0.06) ** 2))


rng = np.random.default_rng(0)
x, new = rng.uniform(-1, 1, 250), np.linspace(-1, 1, 1000)
polynomial = LBFR(basis="polynomial")
# In the mixture, the neighbours fit what the polynomial has left.
families = [polynomial, "knn", Mixture([polynomial, "knn"])]

for name, curve in {"trend": trend, "bumps": bumps, "both": lambda x: trend(x) + bumps(x)}.items():
    y = curve(x) + rng.normal(0, 0.15, len(x))
    model = LossRankRegressor(families=families).fit(x[:, None], y)
    error = np.sqrt(np.mean((model.predict(new[:, None]) - curve(new)) ** 2))
    results = list(zip(model.results_["family"], model.results_["score"], strict=True))
    best = {family: round(score) for family, score in reversed(results) if np.isfinite(score)}
    print(f"{name}: {model.best_family_} wins, with an error of {error:.2f}; scores {best}")
