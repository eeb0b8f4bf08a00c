"""Checking the levels of the quantiles that a user asks for.

A level p is passed on as its *reach* 2p − 1, so that an interval's bounds have ±its coverage.
"""

from typing import Any

import numpy as np

from ..common.types import Array

_DIGITS = 12  # reaches are rounded, so that the level 0.95 is exactly the upper bound of 90%


def interval_reaches(coverage: float) -> Array:
    if not 0 < coverage < 1:
        raise ValueError(f"coverage must lie between 0 and 1, such as 0.9, not {coverage}.")
    return np.array([-coverage, coverage])


def quantile_reaches(quantiles: Any) -> Array:
    try:
        levels = np.array(quantiles, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        levels = np.array([])
    if levels.ndim > 1 or not levels.size or not np.all((levels > 0) & (levels < 1)):
        raise ValueError(
            "quantiles must be numbers between 0 and 1, such as 0.1, 0.5 and 0.9, "
            f"not {quantiles!r}."
        )
    farthest = 1 - 10.0**-_DIGITS
    return np.clip(np.round(2 * levels - 1, _DIGITS), -farthest, farthest)
