"""Neighbours, polynomials and their mixture compete on one scale, so the data picks the class."""

import numpy as np

from lorp_opt import LossRankRegressor
from lorp_opt_plugins import LBFR, Mixture

rng = np.random.default_rng(0)
x = rng.uniform(-1, 1, 250)
polynomial = LBFR(basis="polynomial")
families = ["knn", polynomial, Mixture(["knn", polynomial])]

for name, curve in {"cubic": 4 * x**3 - 2 * x, "square wave": np.sign(np.sin(14 * x))}.items():
    y = curve + rng.normal(0, 0.25, len(x))
    model = LossRankRegressor(families=families, losses=["quadratic"]).fit(x[:, None], y)
    print(f"{name}: {model.best_family_} wins")
