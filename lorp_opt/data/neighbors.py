"""Nearest rows, by matrix products within cells, so that time is linear in the rows."""

import numpy as np

from ..common.types import Array

_CELL = 65_536  # rows beyond which space is halved, and neighbours are sought in each half
_QUERIES = 64  # compared at once, so that their distances stay in the processor's cache
_BUNDLE = 16  # rows that are ruled out together, by the nearest of them


def nearest_rows(points: Array, queries: Array, count: int) -> Array:
    """Shape (k, count): for each query, the places of the nearest points, in no order."""
    if len(points) > _CELL:
        found = np.empty((len(queries), count), dtype=np.int32)
        axis, cut, halves = _halves(points)
        for half, asked in zip(
            halves, (queries[:, axis] < cut, queries[:, axis] >= cut), strict=True
        ):
            if asked.any():
                found[asked] = half[nearest_rows(points[half], queries[asked], count)]
        return found
    left, right = _factors(points, queries)
    starts = range(0, len(queries), _QUERIES)
    return np.concatenate([_least(left[a : a + _QUERIES] @ right, count) for a in starts])


def earlier_neighbors(points: Array, count: int) -> Array:
    """Shape (n, count): each point's nearest among those before it; −1 where there are fewer."""
    found = np.full((len(points), count), -1, dtype=np.int32)
    if len(points) > _CELL:
        for half in _halves(points)[2]:
            inner = earlier_neighbors(points[half], count)
            found[half] = np.where(inner < 0, -1, half[inner])
        return found
    left, right = _factors(points, points)
    for start in range(0, len(points), _QUERIES):
        stop = min(start + _QUERIES, len(points))
        table = left[start:stop] @ right[:, :stop]
        table[:, start:][np.triu_indices(stop - start)] = np.inf
        places = _least(table, min(count, stop))
        found[start:stop, :stop] = np.where(places < np.arange(start, stop)[:, None], places, -1)
    return found


def _halves(points: Array) -> tuple[int, float, tuple[Array, Array]]:
    """The widest axis, its median, and the places on either side, ascending."""
    axis = int(points[:: len(points) // 1000].std(axis=0).argmax())
    order = np.argpartition(points[:, axis], middle := len(points) // 2)
    return axis, points[order[middle], axis], (np.sort(order[:middle]), np.sort(order[middle:]))


def _factors(points: Array, queries: Array) -> tuple[Array, Array]:
    """Their product is each squared distance, less the query's own squared length."""
    center = points.mean(axis=0)
    points, queries = points - center, np.clip(queries - center, -1e12, 1e12)
    left = np.column_stack([queries, np.ones(len(queries))]).astype(np.float32)
    return left, np.vstack([-2 * points.T, np.sum(points**2, axis=1)]).astype(np.float32, "C")


def _least(table: Array, count: int) -> Array:
    """The places of each row's least entries. They lie in the bundles with the least minima."""
    rows, width = table.shape
    bundles = width // _BUNDLE
    if bundles < 4 * count:
        return np.argpartition(table, count - 1, axis=1)[:, :count]
    minima = table[:, : bundles * _BUNDLE].reshape(rows, _BUNDLE, bundles).min(axis=1)
    best = np.argpartition(minima, count - 1, axis=1)[:, :count]
    places = (best[:, None] + bundles * np.arange(_BUNDLE)[:, None]).reshape(rows, -1)
    places = np.hstack([places, np.tile(np.arange(bundles * _BUNDLE, width), (rows, 1))])
    chosen = np.argpartition(np.take_along_axis(table, places, 1), count - 1, axis=1)[:, :count]
    return np.take_along_axis(places, chosen, 1)
