"""A plugin for the pinball loss. Its best level tells which way the noise is skewed."""

import numpy as np

import lorp_opt
from lorp_opt.plugin import Array, Dataset, Parameter, Params


class Pinball(lorp_opt.AdditiveLoss):
    name = "pinball"

    def space(self, data: Dataset) -> dict[str, Parameter]:
        return {"level": lorp_opt.Choice([0.1, 0.3, 0.5, 0.7, 0.9], start=0.5)}

    def h(self, residuals: Array, params: Params) -> Array:
        return residuals * (params["level"] - (residuals < 0))


rng = np.random.default_rng(0)
X = rng.uniform(-1, 1, (300, 1))
for tail, sign in {"upper": 1, "lower": -1}.items():
    y = np.sin(3 * X[:, 0]) + sign * rng.exponential(0.3, 300)
    model = lorp_opt.LossRankRegressor(families=["spline"], losses=["quadratic", Pinball()])
    level = model.fit(X, y).best_params_["pinball.level"]
    print(f"long {tail} tail: {model.best_loss_} wins at level {level}")
