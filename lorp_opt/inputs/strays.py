"""Values of y that lie so far from all the others that they are typos, or codes such as −9999.

Nearer outliers are left to the losses, which can weight them down.
"""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..common.types import Array

_FEWEST_ROWS = 20
_FEWEST_VALUES = 10  # that the other rows must have, for their spread to expose a typo
_TYPOS_SHARE, _TYPOS_LIMITS = 0.02, (3, 20)  # the share of rows that may be typos, within these
_STRAYS_SHARE = 0.2  # the most of the rows, with those that hold codes
_FAR = 5.0  # a stray is this many times as far from the median as the other rows spread
_FAR_IN_A_TAIL = 100.0  # the same for a typo on the long side of a skewed y
_CODE = re.compile(r"([1-9])\1{2,}|99|3276[78]|65535|214748364[78]")  # the digits of a code
_NAMED = 5  # rows in a notice


def stray_rows(y: Array, X: Array, weights: Array) -> Array:
    """Shape (n,): whether any of a row's outputs is a stray value."""
    found = np.zeros(len(y), dtype=bool)
    if len(y) >= _FEWEST_ROWS:
        precisions = np.minimum(weights / np.median(weights), 1)  # a light row may lie further out
        for output in y.reshape(len(y), -1).T:
            found |= _negative_codes(output)
            found |= _strays(output, X, np.sqrt(precisions) * (output - np.median(output)))
    return found


def stray_notice(rows: Array, values: Array | None) -> str:
    """``rows`` are their positions in the user's table. One of the ``values`` is quoted."""
    named = ", ".join(map(str, rows[:_NAMED])) + ", …" * (len(rows) > _NAMED)
    example = "" if values is None else f", such as {values.flat[np.abs(values).argmax()]:g}"
    return (
        f"y is far from all its other values in row(s) {named} (counting from 0){example}. They "
        "are left out as errors. If they are real, fit with the bundled loss "
        'Penalized(outliers="keep") among the losses.'
    )


def keeps_outliers(losses: Iterable[Any] | None) -> bool:
    """Whether the user has said that huge values are real."""
    return any(getattr(loss, "settings", {}).get("outliers") == "keep" for loss in losses or [])


def _strays(y: Array, X: Array, deviations: Array) -> Array:
    """The rows beyond the innermost wide gap whose far side holds only codes and a few typos."""
    sizes = np.unique(np.abs(deviations[deviations != 0]))
    for edge in sizes[1:][sizes[1:] > _FAR * sizes[:-1]]:
        far = np.abs(deviations) >= edge
        if far.mean() > _STRAYS_SHARE or edge <= _FAR * np.ptp(deviations[~far]):
            continue
        typos = far & ~np.isin(y, [each for each in np.unique(y[far]) if _is_code(each)])
        if not typos.any() or _are_typos(y, X, typos, deviations[typos], deviations[~far]):
            return far
    return np.zeros(len(y), dtype=bool)


def _negative_codes(y: Array) -> Array:
    """Among amounts, a code such as −999 stands out by its sign, however large they are."""
    negative = y < 0
    only_codes = negative.mean() <= _STRAYS_SHARE and all(map(_is_code, np.unique(y[negative])))
    return negative & only_codes


def _is_code(value: float) -> bool:
    """Whether it is spelt as a mark for a missing value is: −9999, 999.9, 8888 or −32768."""
    return bool(_CODE.fullmatch(f"{abs(value):.12g}".replace(".", "")))


def _are_typos(y: Array, X: Array, rows: Array, own: Array, rest: Array) -> bool:
    """Whether far values are errors. ``own`` and ``rest`` are deviations from the median.

    They are real if they are many, or zeros, or in a long tail, or those of a rare label.
    """
    many = rows.sum() > np.clip(_TYPOS_SHARE * len(y), *_TYPOS_LIMITS)
    if many or not y[rows].all() or len(np.unique(rest)) < _FEWEST_VALUES:
        return False
    for side in np.unique(np.sign(own)):
        extreme, opposite = np.max(side * rest), np.max(-side * rest)
        nearest = np.abs(own[np.sign(own) == side]).min()
        if extreme > 2 * opposite and nearest <= _FAR_IN_A_TAIL * extreme:
            return False
    marked = X.max(axis=0) == X
    two_valued = np.all(marked | (X.min(axis=0) == X), axis=0)
    only_theirs = (marked[rows].sum(axis=0) > 1) & ~marked[~rows].any(axis=0)
    return not (two_valued & only_theirs).any()
