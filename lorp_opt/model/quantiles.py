"""A model's quantiles: those of its held-out errors, widened where a row is unlike the others."""

from dataclasses import replace

import numpy as np

from ..common.types import Array
from ..data.dataset import Rows
from . import intervals, ratios
from .forecast_spread import ForecastSpread
from .model import Model

_FURTHER = 1.5  # the truth may lie this much further from the guard than the members do


def quantiles_at(model: Model, rows: Rows, middle: Array, reaches: Array) -> Array:
    """Shape (k, q, reaches), for the rows' predictions ``middle``."""
    reference, known = model.preparation.standardized(model.raw).X, model.of_known_groups(rows.raw)
    offsets = np.empty((*middle.shape, len(reaches)))
    relative = "shares" in model.calibration.arrays
    for spread, own in ((model.calibration.arrays, ~known), (model.known_spread, known)):
        if spread and relative:
            offsets[own] = ratios.quantiles(spread, middle[own], reaches) - middle[own][..., None]
        elif spread and own.any():
            offsets[own] = intervals.offsets(spread, reference, rows.X[own], middle[own], reaches)
    if forecast := ForecastSpread.within(model.calibration.arrays):
        offsets *= forecast.at(rows)[..., None]
    offsets *= _widening(model, rows.raw)[..., None]
    offsets += _doubt(model, rows.raw, middle)[..., None] * np.sign(reaches)
    values = middle[..., None] + offsets
    if relative:  # a mean is above 0, but y need not be
        return np.maximum(np.round(values) if model.calibration.arrays["whole"] else values, 0)
    return values if model.guard is None else np.maximum(values, model.guard.floor[:, None])


def _widening(model: Model, raw: Array) -> Array:
    """Shape (k, q). An unknown label adds to the errors what the training rows' labels explain."""
    lost = np.zeros((len(raw), model.y.shape[1]))
    for place, column in enumerate(model.preparation.columns):
        # The errors already are those of new labels in an optional column.
        if column.kind != "label" or column.ordered or column.optional or column.literal:
            continue
        own = model.preparation.sources == place
        if (unknown := ~raw[:, own].any(axis=1)).any():
            change = model.outputs_at(model.raw) - model.outputs_at(model.raw * ~own)
            lost[unknown] += np.sum(change**2, axis=0)
    errors = np.sum((model.y - model.calibration.held_out) ** 2, axis=0)
    return np.sqrt(1 + lost / (errors + 1e-100))


def _doubt(model: Model, raw: Array, outputs: Array) -> Array:
    """How far the guard has overruled the members, who may be right, in making ``outputs``."""
    doubt, guard = np.zeros_like(outputs), model.guard
    if guard is not None and (beyond := (raw != guard.inside(raw)).any(axis=1)).any():
        with np.errstate(all="ignore"):  # unguarded, a member may overflow
            free = replace(model, guard=None).outputs_at(raw[beyond])
            doubt[beyond] = np.fmin(
                _FURTHER * np.abs(free - outputs[beyond]), guard.most_doubt(raw[beyond])
            )
    return doubt
