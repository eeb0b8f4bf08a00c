"""The gradient of single rows' parts in the rank, from which the host finds the numbers' code.

A row's part is its code length given its nearest earlier rows.
"""

import numpy as np

from lorp_opt.plugin import Array, Dataset, check_time, nearest_rows

from .gradient import on_neighbors
from .kernel import Geometry, Numbers
from .learning import LEARNING_ROWS, NEIGHBORS, inputs
from .warps import PIECES, Places, from_sums

_RUNS, _RUN_ROWS = 10, 100  # rows are taken in runs, spread evenly along a random order


def row_gradients(geometry: Geometry, data: Dataset) -> Numbers:
    """For each kind of number, shape (rows, numbers). A sample's are scaled to all the rows."""
    sample = data.sample(LEARNING_ROWS)
    places, y, weights = inputs(geometry.warps, sample)
    order = np.random.default_rng(0).permutation(sample.n)
    points, count = geometry.points(places[order]).joined(), min(NEIGHBORS, sample.n // 3)
    edges = np.unique(np.linspace(count, sample.n, _RUNS + 1).astype(int))
    runs = []
    for first, end in zip(edges[:-1], np.minimum(edges[1:], edges[:-1] + _RUN_ROWS), strict=True):
        check_time()
        nearest = nearest_rows(points[:first], points[first:end], count)
        sets = order[np.c_[first:end, nearest]]
        runs.append(_of_sets(geometry, places[sets], y[sets], weights[sets]))
    found = {name: np.concatenate([run[name] for run in runs]) for name in runs[0]}
    return {name: each * (data.n / len(each)) ** 0.5 for name, each in found.items()}


def _of_sets(geometry: Geometry, places: Places, y: Array, weights: Array) -> Numbers:
    """The gradient for each set of a row and its neighbours."""
    points = geometry.points(places)
    pulls, _ = on_neighbors(geometry, points, y, weights, None)
    by_smooth, by_rough = pulls.smooth, pulls.rough
    found = {
        "amplitudes": pulls.amplitudes.astype(y.dtype),
        "noise": (pulls.noise[:, None] @ points.plain)[:, 0],
    }
    if geometry.numbers["map"].size:
        found["map"] = (geometry.scaled(places).swapaxes(1, 2) @ by_smooth).reshape(len(y), -1)
        by_smooth = by_smooth @ geometry.matrix.T.astype(y.dtype)
    shape = (len(y), *geometry.owners.shape)
    cells = (places.pieces + shape[1] * PIECES * np.arange(len(y))[:, None, None]).ravel()
    owners = geometry.owners.ravel()
    starts = np.flatnonzero(np.diff(owners[owners >= 0], prepend=-1))  # of each number's pieces
    for prefix, by_values in (("", by_smooth), ("rough_", by_rough)):
        whole, partial = (
            np.bincount(cells, each.ravel(), np.prod(shape)).reshape(shape)
            for each in (by_values, by_values * places.shares)
        )
        by_logs = (geometry.scaled_rises[prefix] * from_sums(whole, partial)).astype(y.dtype)
        found[f"{prefix}scales"] = by_logs.sum(axis=2)
        if len(starts):
            stretched = by_logs.reshape(len(y), -1)[:, owners >= 0]
            found[f"{prefix}warps"] = np.add.reduceat(stretched, starts, axis=1)
    return found
