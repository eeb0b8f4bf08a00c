"""The check of a family that declares ``rowless``."""

from dataclasses import replace

import numpy as np

from ..common.types import Array
from ..plugin.regressor import RegressorFamily
from .cases import example, expect, fitted_states

_FEATURES, _ROWS = 4, 200
_PRECISION = 1e-6  # relative, so that a copy in single precision is found too
_CHANCE = 0.05  # the share of the targets that a large array may match by accident


def check_rowless(family: RegressorFamily) -> None:
    """Fit with ``keep_rows=False``, and search each array of the state for rows and targets."""
    data = replace(example(_FEATURES, _ROWS), keep_rows=False)
    for params, state in fitted_states(family, data):
        for key, stored in state.items():
            values = np.asarray(stored)
            fault = f"declares rowless, but its state {key!r} at {params} holds"
            expect(family, values.dtype != object, f"{fault} objects that cannot be searched")
            if values.dtype.kind != "f" or not values.size:
                continue
            rows = any(_holds_a_row(values, table) for table in (data.raw, data.X))
            expect(family, not rows, f"{fault} a training row")
            targets = max(_among(values, y).mean() for y in (data.y, data.y - data.y.mean()))
            expect(family, targets <= _CHANCE, f"{fault} training targets")


def _holds_a_row(values: Array, table: Array) -> bool:
    """Whether a row's values stand side by side along any axis.

    Values that are merely all present are no row: a spline's knots list each column by itself.
    """
    width = table.shape[1]
    for axis in range(values.ndim):
        flat = np.moveaxis(values, axis, -1).ravel()
        for row in table[_among(flat, table).all(axis=1)]:
            for start in np.flatnonzero(_close(flat[: len(flat) - width + 1], row[0])):
                if _close(flat[start : start + width], row).all():
                    return True
    return False


def _among(values: Array, wanted: Array) -> Array:
    """Whether each of ``wanted`` is one of ``values``."""
    ordered = np.sort(values, axis=None)
    places = np.searchsorted(ordered, wanted - _PRECISION * np.abs(wanted))
    return _close(ordered[np.minimum(places, len(ordered) - 1)], wanted)


def _close(values: Array, wanted: Array) -> Array:
    return np.abs(values - wanted) <= _PRECISION * np.abs(wanted)
