"""The learned numbers' priors, their precision and their code."""

from dataclasses import dataclass
from math import log

import numpy as np
from scipy import special

from lorp_opt.plugin import Array

_USUAL_ROWS = 500  # for which the steps below are given; they shrink as 1/√n, to this share:
_FINEST = 0.25
_RATIO_RANGE = 1.0  # nats for the range of a code's ratio, beside ½·log(count) for its precision


@dataclass(frozen=True)
class Kind:
    """One kind of learned number.

    Attributes:
        width: The deviation of its normal prior, which holds it back while it is learned.
        step: What it is rounded to a multiple of, and so coded to.
        pace: Its learning rate, beside the others'.
        free_level: Whether the numbers' common level is free, and only their differences count.
    """

    width: float
    step: float
    pace: float
    free_level: bool = False

    def rounded(self, values: Array, n: int) -> Array:
        return np.round(np.round(values / self._step(n)) * self._step(n), 9)

    def code_length(self, values: list[float], n: int) -> float:
        """A two-sided geometric code for the multiples, after a code for its ratio."""
        if not values:
            return 0.0
        multiples = np.round(np.array(values) / self._step(n))
        level = np.round(np.median(multiples)) if self.free_level else 0
        count, total = len(values), np.abs(multiples - level).sum()
        ratio = (np.hypot(count, total) - count) / total if total else 0.0
        length = count * log((1 + ratio) / (1 - ratio)) - special.xlogy(total, ratio)
        return float(length + 0.5 * log(count + 1) + _RATIO_RANGE + self.free_level * 0.5 * log(n))

    def _step(self, n: int) -> float:
        return self.step * min(max(np.sqrt(_USUAL_ROWS / n), _FINEST), 1)


_WARPS = Kind(width=0.8, step=0.5, pace=1)
_SCALES = Kind(width=1.5, step=0.4, pace=1, free_level=True)
KINDS = {
    "scales": _SCALES,
    "rough_scales": _SCALES,
    "warps": _WARPS,
    "rough_warps": _WARPS,
    "map": Kind(width=0.25, step=0.15, pace=0.3),
    "noise": Kind(width=0.15, step=0.15, pace=0.5),
    "amplitudes": Kind(width=5, step=0.3, pace=1.5),
}
