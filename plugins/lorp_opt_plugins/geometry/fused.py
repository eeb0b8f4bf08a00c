"""The geometry's work on many rows, through the compiled loops."""

import numpy as np

from lorp_opt.plugin import Array, compiled

from . import loops
from .gradient import remembered
from .kernel import Geometry, Numbers, Points
from .warps import Places, from_sums


def conditionals(
    geometry: Geometry,
    points: Points,
    noise: Array,
    sets: Array,
    y: Array | None = None,
    size: float = 0.0,
) -> tuple[Array, Array, Array, Array]:
    """v and d of each set, and with a ``size`` the gradients by the points and the amplitudes."""
    n, p = points.smooth.shape
    found = np.empty(sets.shape), np.empty(len(sets))
    gradients = np.zeros((n if size else 0, 2 * p + 1), np.float32), np.zeros(2)
    compiled(loops.conditionals, fast=True)(
        *(_single(each) for each in (points.smooth, points.rough, noise)),
        _single(np.zeros((n, 0)) if y is None else y),
        np.ascontiguousarray(sets, dtype=np.int32),
        np.exp(geometry.numbers["amplitudes"]),
        geometry.manhattan,
        float(size),
        *found,
        *gradients,
    )
    return *found, *gradients


def points_of(geometry: Geometry, places: Places, rows: Array) -> tuple[Points, Array]:
    """``geometry.points`` of some rows, and the smooth coordinates before the map."""
    tables = _single(np.transpose(geometry.tables))
    found = np.empty((3, len(rows), len(geometry.owners)), np.float32)
    compiled(loops.warp, fast=True)(places.pieces, places.shares, rows, tables, found)
    before, rough, plain = found
    smooth = before @ _single(geometry.matrix) if geometry.numbers["map"].size else before
    return Points(smooth, rough, plain), before


def gradient(
    geometry: Geometry, places: Places, y: Array, weights: Array, sets: Array, size: float
) -> tuple[Numbers, float]:
    """As ``gradient.gradient`` on sets of neighbours. The other arguments are of all the rows."""
    rows, p = sets.ravel(), len(geometry.owners)
    (points, before), y = points_of(geometry, places, rows), y[rows]
    own, noise = np.arange(sets.size).reshape(sets.shape), geometry.noise(points) / weights[rows]
    v, d, pulls, by_amplitudes = conditionals(geometry, points, noise, own, y, size)
    found = {"amplitudes": by_amplitudes, "noise": pulls[:, -1] @ points.plain}
    found["map"] = geometry.numbers["map"]
    if found["map"].size:
        found["map"] = (before.T @ pulls[:, :p]).ravel()
        pulls[:, :p] = pulls[:, :p] @ _single(geometry.matrix.T)
    sums = np.zeros((geometry.owners.size, 2, 2))
    compiled(loops.unwarp, fast=True)(places.pieces, places.shares, rows, pulls, sums)
    for prefix, (whole, partial) in zip(("", "rough_"), sums.transpose(1, 2, 0), strict=True):
        found |= geometry.by_numbers(
            prefix, from_sums(whole.reshape(p, -1), partial.reshape(p, -1))
        )
    errors = v[:, None] @ y.reshape(*sets.shape, -1)
    return found, remembered(size, errors, d[:, None, None])


def _single(values: Array) -> Array:
    return np.ascontiguousarray(values, dtype=np.float32)
