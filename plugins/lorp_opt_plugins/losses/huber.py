"""Huber's loss."""

import numpy as np

from lorp_opt import AdditiveLoss, Float
from lorp_opt.plugin import Array, Dataset, Parameter, Params


class Huber(AdditiveLoss):
    """Quadratic up to ``threshold`` noise deviations, and linear beyond.

    Settings:
        threshold: In noise deviations.
        gamma: The factor on the fit, which keeps the volume finite.
        target_scale: "identity", "log", or "box_cox" with a ``power``.
        outliers: "keep" or "downweight".

    Example:
        >>> from lorp_opt import LossRankRegressor
        >>> model = LossRankRegressor(losses=[Huber(threshold=1.5)])
    """

    name = "huber"
    threadsafe = True

    def space(self, data: Dataset) -> dict[str, Parameter]:
        # The ends of the range are as good as the absolute and the quadratic loss.
        least = 1e-3 if "threshold" in self.settings else 0.1
        threshold = Float(0.1, 4, log=True, start=1.0, minimum=least, maximum=4)
        return {"threshold": threshold, **super().space(data)}

    def h(self, residuals: Array, params: Params) -> Array:
        size = np.abs(residuals)
        inner = np.minimum(size, params["threshold"])
        return inner * (size - inner / 2)

    def describe(self, params: Params) -> str:
        threshold = params["threshold"]
        if threshold > 2.5:
            return "the noise is close to normal"
        return f"the noise has heavy tails, from {threshold:.2g} deviations on"
