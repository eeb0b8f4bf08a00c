"""A plugin that gives only a search space and an n × n hat. It can then be tuned and predict."""

import numpy as np
from scipy.spatial.distance import cdist

import lorp_opt


class Cauchy(lorp_opt.RegressorFamily):
    name = "cauchy"

    def space(self, data: lorp_opt.plugin.Dataset) -> dict[str, lorp_opt.Float]:
        return {"width": lorp_opt.Float(0.01, 3, log=True)}

    def hat(self, data: lorp_opt.plugin.Dataset, params: dict[str, float]) -> np.ndarray:
        weights = (1 + (cdist(data.X, data.X) / params["width"]) ** 2) ** -2
        return weights / weights.sum(axis=1, keepdims=True)


lorp_opt.register(Cauchy())

rng = np.random.default_rng(0)
X = rng.uniform(0, 6, (120, 1))
y = np.sin(X[:, 0]) + rng.normal(0, 0.2, 120)
model = lorp_opt.LossRankRegressor(families=["cauchy"]).fit(X, y)
print(f"width: {model.best_params_['cauchy.width']:.2f}")
print(f"sin(π/2) is about {model.predict([[np.pi / 2]])[0]:.1f}")
