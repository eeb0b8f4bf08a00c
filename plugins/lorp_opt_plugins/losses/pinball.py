"""Losses whose best prediction is a quantile."""

from numbers import Real
from typing import Any

import numpy as np

from lorp_opt import AdditiveLoss, Float, LossFamily
from lorp_opt.plugin import Array, Dataset, Parameter, Params

_MEDIANS = ("mean_absolute_error", "median_absolute_error", "d2_absolute_error_score")


class Absolute(AdditiveLoss):
    """The absolute error. Families predict the median.

    Example:
        >>> from lorp_opt import LossRankRegressor
        >>> model = LossRankRegressor(losses=[Absolute()])
    """

    name = "absolute"
    threadsafe = True
    unit = "absolute error"
    default = False
    drives_fit = True

    def h(self, residuals: Array, params: Params) -> Array:
        return np.abs(residuals)

    def for_metric(self, metric: str, arguments: Params) -> LossFamily | None:
        return self if metric in _MEDIANS else None

    def describe(self, params: Params) -> str:
        return "the predictions are medians"


class Pinball(AdditiveLoss):
    """A prediction costs ``level`` for each unit that it is too low, and 1 − ``level`` if too high.

    Families predict that quantile: under ``Pinball(0.9)``, nine rows in ten lie below it.

    Example:
        >>> from lorp_opt import LossRankRegressor
        >>> model = LossRankRegressor(losses=[Pinball(0.9)])
    """

    name = "pinball"
    threadsafe = True
    unit = "pinball loss"
    default = False
    drives_fit = True

    def __init__(self, level: Any = None, **settings: Any) -> None:
        for each in level if isinstance(level, list | tuple) else [0.5 if level is None else level]:
            if not (isinstance(each, Real) and 0 < float(each) < 1):
                raise ValueError(f"level must lie between 0 and 1, such as 0.9, not {level!r}.")
        super().__init__(**settings, **({} if level is None else {"level": level}))

    def space(self, data: Dataset) -> dict[str, Parameter]:
        return {"level": Float(0.5, 0.5, minimum=0, maximum=1)}

    def h(self, residuals: Array, params: Params) -> Array:
        return residuals * (params["level"] - (residuals < 0))

    def for_metric(self, metric: str, arguments: Params) -> LossFamily | None:
        if metric in ("mean_pinball_loss", "d2_pinball_score"):
            return Pinball(arguments.get("alpha", 0.5))
        return None

    def describe(self, params: Params) -> str:
        return (
            f"the predictions are quantiles, with {100 * params['level']:.3g}% of rows below them"
        )
