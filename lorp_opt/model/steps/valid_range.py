"""Keeping predictions and quantiles to values that y can take."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...common.types import Array
from ..held_out import HeldOut
from ..model import ModelStep, Quantiles, Request
from ..targets.linked import LogLink
from .training import ModelTraining

_NO_NOISE = 1e-3  # y has no noise if its held-out error is below this many standard deviations
_PILE, _PILE_SHARE = 10, 0.02  # the fewest rows, and their least share, that are a pile
_HIGH_SHARE = 0.8  # a y between 0 and 1 that reaches this is a share
_CROWD = 3  # the fewest rows from 95 to 100 that show a percentage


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
    """The bounds that y shows: 1 for a share, 100 for a percentage, or where rows pile up.

    Noise would carry some rows past a value that is no bound, so a y without noise shows none. A
    series may only be passing a value, so it shows none but a 1 or a 100 that it keeps reaching.
    """
    found = np.array([-np.inf, np.inf])
    if error <= _NO_NOISE * y.std():
        return found
    values, counts = np.unique(y.round(12), return_counts=True)
    top = values[-1] if values[0] >= 0 else np.inf
    if in_time:
        return np.array([-np.inf, top]) if top in (1, 100) and counts[-1] >= _CROWD else found
    for side, (end, inner) in enumerate([(0, 1), (-1, -2)]):
        if len(values) > 1 and counts[end] >= max(_PILE, _PILE_SHARE * len(y), 2 * counts[inner]):
            found[side] = values[end]
    below, crowd = np.histogram(values, [90, 95, 100], weights=counts)[0]
    if _HIGH_SHARE <= top <= 1:
        found[1] = min(found[1], 1)
    elif (top == 100 and counts[-1] > 1) or (top <= 100 and crowd >= max(_CROWD, 2 * below)):
        found[1] = min(found[1], 100)
    return found
