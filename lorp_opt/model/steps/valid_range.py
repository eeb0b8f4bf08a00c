"""Keeping predictions and quantiles to values that y can take."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...common.types import Array
from ..held_out import HeldOut
from ..model import ModelStep, Quantiles, Request
from ..targets.linked import LogLink
from .training import ModelTraining

_NO_NOISE = 1e-3  # a held-out error, in standard deviations of y
_PILE, _PILE_SHARE = 10, 0.02  # the rows at an extreme, and their share, that make it a bound
_WHOLES = (1, 100)  # of a share, and of a percentage
_CROWD, _NEAR = 3, 0.05  # so many rows within this share of such a whole make it a bound


@dataclass(frozen=True, eq=False)
class ValidRange(ModelStep):
    """A target that was never below 0 stays so, and one that meets a bound stays within it.

    The quantiles of counts are whole numbers.

    Attributes:
        floor: Shape (outputs,), the lowest prediction: −∞, 0, or under a log link just above 0.
        whole: Whether y holds counts.
        bounds: Shape (2, outputs), the lowest and highest y, where the training rows show such.
    """

    name, title = "valid_range", "no value beyond y's bounds"
    learned_once = True

    floor: Array
    whole: bool
    bounds: Array | tuple[float, float] = (-np.inf, np.inf)

    @classmethod
    def learn(cls, training: ModelTraining) -> tuple[Self, HeldOut] | None:
        kind, held_out, y = training.kind, training.held_out, training.held_out.data.target.y
        errors = np.std((y - held_out.values)[held_out.data.judged], axis=0)
        units = np.ones(y.shape[1]) if kind.coding.spreads is None else kind.coding.spreads
        bounds = np.transpose(
            [
                _bounds(own * unit, error * unit, in_time=held_out.data.time is not None) / unit
                for own, error, unit in zip(y.T, errors, units, strict=True)
            ]
        )
        if np.isinf(floor := kind.floor(y)).all() and np.isinf(bounds).all():
            return None
        whole = isinstance(kind, LogLink) and not (y[held_out.sample] % 1).any()
        return cls(floor, whole, bounds), held_out

    def apply(self, values: Array, request: Request) -> Array:
        return np.clip(np.maximum(values, self.floor), *self.bounds)

    def quantiles(self, quantiles: Quantiles) -> Quantiles:
        values = np.round(quantiles.values) if self.whole else quantiles.values
        lowest = np.minimum(self.floor, 0)  # y may be 0 even where its mean may not
        low, high = (np.reshape(each, (-1, 1)) for each in self.bounds)
        return replace(quantiles, values=np.clip(np.maximum(values, lowest[:, None]), low, high))


def _bounds(y: Array, error: float, in_time: bool) -> Array:
    """An extreme at which rows pile up, as on a rating scale; or the top that a share crowds.

    Noise would carry some rows past a value that is no bound. So a y without noise shows none, and
    nor does a series that may only be rising towards that top.
    """
    found = np.array([-np.inf, np.inf])
    if error <= _NO_NOISE * y.std():
        return found
    for side, extreme in enumerate((y.min(), y.max())):
        if np.sum(y == extreme) >= max(_PILE, _PILE_SHARE * len(y)):
            found[side] = extreme
    for whole in _WHOLES:
        within = y.min() >= 0 and y.max() <= whole * (1 + 1e-12)
        near = whole * (1e-12 if in_time else _NEAR)
        if within and np.sum(y >= whole - near) >= _CROWD:
            found[1] = min(found[1], whole)
    return found
