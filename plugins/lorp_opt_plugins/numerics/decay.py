"""The exponentials of a kernel's predictions, which take most of their time.

exp(−x) is a table's nearest entry times a short series in the rest, which is right to 14 digits.
The NumPy form and the compiled loop do the same operations in the same order, so they agree to the
last bit, and a process can change from one to the other without changing a prediction.
"""

import sys

import numpy as np

from lorp_opt.plugin import Array, compiled

from .kernels import FAR

_STEPS = 1024  # of the table, to a unit of x
_TABLE = np.exp(-np.arange(FAR * _STEPS + 1) / _STEPS)
_FIRST, _SECOND, _THIRD = 1 / _STEPS, 1 / (2 * _STEPS**2), 1 / (6 * _STEPS**3)
_PLAIN_ENTRIES = 5e7  # which take NumPy about as long as it takes to start the compiler
_entries = 0  # so far in this process; threads may miss a count, which does no harm


def decay(values: Array, rate: float = 1.0, *, root: bool, matern: bool) -> Array:
    """exp(−x), or for ``matern`` (1 + x)·exp(−x). ``values`` may be overwritten.

    x is ``rate`` times each value's size, or with ``root`` times the square root of that.
    """
    global _entries
    _entries += values.size
    worth_compiling = _entries > _PLAIN_ENTRIES or "numba" in sys.modules
    form = compiled(_loop) if worth_compiling else _plain
    flat = values.reshape(-1)
    form(flat, _TABLE, float(rate * _STEPS), root, matern)
    return flat.reshape(values.shape)


def _plain(values: Array, table: Array, scale: float, root: bool, matern: bool) -> None:
    steps = np.abs(values, out=values)
    if root:
        np.sqrt(steps, out=steps)
    steps *= scale
    np.minimum(steps, len(table) - 1, out=steps)
    rest = np.rint(steps)
    nearest = table.take(rest.astype(np.intp), mode="clip")
    rest -= steps
    series = rest * _THIRD
    for term in (_SECOND, _FIRST):
        series += term
        series *= rest
    series += 1
    if matern:
        steps *= _FIRST
        steps += 1
        series *= steps
    np.multiply(series, nearest, out=values)


def _loop(values: Array, table: Array, scale: float, root: bool, matern: bool) -> None:
    """The table is read in a second pass, so that the first becomes vector instructions."""
    places, last = np.empty(len(values), np.uint32), len(table) - 1.0
    for place in range(len(values)):
        steps = (np.sqrt(abs(values[place])) if root else abs(values[place])) * scale
        steps = steps if steps < last else last  # NaN too must stay within the table
        whole = np.rint(steps)
        rest = whole - steps
        series = ((rest * _THIRD + _SECOND) * rest + _FIRST) * rest + 1
        values[place] = series * (steps * _FIRST + 1) if matern else series
        places[place] = np.int32(whole)
    for place in range(len(values)):
        values[place] *= table[places[place]]
