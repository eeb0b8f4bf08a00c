"""Values of y that lie so far from all the others that they are slips, or codes such as −9999.

Nearer outliers are left to the losses, which can weight them down.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..common.types import Array

_FEWEST_ROWS = 20
_FEW, _MOST_SLIPS, _SLIPS_SHARE = 3, 20, 0.02  # rows with values of their own: always; at most
_CODES_SHARE = 0.1  # of the rows, that may hold one same value
_FAR = 5.0  # times the range of the other rows
_NAMED = 5  # rows in a notice


def stray_rows(y: Array, X: Array) -> Array:
    """Shape (n,): whether any of a row's outputs is a stray value."""
    found = np.zeros(len(y), dtype=bool)
    if len(y) >= _FEWEST_ROWS:
        for output in y.reshape(len(y), -1).T:
            found |= _strays(output, X)
    return found


def stray_notice(rows: Array, values: Array) -> str:
    """``rows`` are their positions in the user's table."""
    named = ", ".join(map(str, rows[:_NAMED])) + ", …" * (len(rows) > _NAMED)
    return (
        f"y is far from all its other values in row(s) {named} (counting from 0), such as "
        f"{values.flat[np.abs(values).argmax()]:g}. They are left out as errors. If they are real, "
        'fit with losses=[Penalized(outliers="keep"), "quadratic"].'
    )


def keeps_outliers(losses: Iterable[Any] | None) -> bool:
    """Whether the user has said that huge values are real."""
    return any(getattr(loss, "settings", {}).get("outliers") == "keep" for loss in losses or [])


def _strays(y: Array, X: Array) -> Array:
    """The largest set of the farthest rows that is few, and far beyond the rest."""
    deviations = y - np.median(y)
    levels, counts = np.unique(np.abs(deviations), return_counts=True)
    most_slips = np.clip(_SLIPS_SHARE * len(y), _FEW, _MOST_SLIPS)
    for first in 1 + np.flatnonzero(levels[1:] > _FAR * levels[:-1]):
        far, own = np.abs(deviations) >= levels[first], counts[first:]
        if (
            own.sum() - own.max() >= most_slips
            or far.mean() > _CODES_SHARE
            or not levels[first - 1]
        ):
            continue
        if _beyond_the_tail(deviations[far], deviations[~far]) and not _explained(far, X):
            return far
    return np.zeros(len(y), dtype=bool)


def _beyond_the_tail(far: Array, rest: Array) -> bool:
    """A long tail has wide gaps of its own, so the gap must be as much wider as the tail is long.

    That length is the ratio of the rest's extreme to its outer decile, both from the median.
    """
    for side in np.unique(np.sign(far)):
        extreme, decile = np.quantile(side * rest, [1, 0.9])
        if decile <= 0 < extreme:  # mostly ties, as with claims, so the others make the tail
            decile = np.median(side * rest[side * rest > 0])
        reach = extreme**2 / decile if extreme > 0 else 0
        if np.abs(far[np.sign(far) == side]).min() <= _FAR * max(reach, np.ptp(rest)):
            return False
    return True


def _explained(far: Array, X: Array) -> bool:
    """Whether one column sets these rows apart, as a rare label with a high price would."""
    if far.sum() <= _FEW:
        return False
    alike = (X[far].min(axis=0) <= X) & (X[far].max(axis=0) >= X)
    return bool(alike.sum(axis=0).min() <= 2 * far.sum())
