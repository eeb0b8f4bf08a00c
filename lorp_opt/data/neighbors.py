"""Nearest rows, by matrix products within cells, so that time is linear in the rows."""

from collections.abc import Callable

import numpy as np

from ..common.compiled import COMPILED_ROWS, compiled
from ..common.cores import side_by_side
from ..common.derived import derived
from ..common.types import Array, State
from .boxes import Boxes

_CELL = 65_536  # rows beyond which space is halved, and neighbours are sought in each half
_QUERIES = 64  # compared at once, so that their distances stay in the processor's cache
_TASK = 16 * _QUERIES  # for one thread at a time
_BOXED_DIMENSIONS = 200  # beyond which boxes are not tried, as their axes take long to find
_NEVER = 1e38  # a distance beyond any
_BUNDLE = 16  # rows that are ruled out together, by the nearest of them
_SMALL_BUNDLE, _BISECTIONS = 8, 24  # likewise in compiled code; and its most passes


def nearest_rows(points: Array, queries: Array, count: int) -> Array:
    """Shape (k, count): for each query, the places of the nearest points, in no order.

    If ``points`` is read-only and no view, it is taken never to change. What speeds up its search
    is then kept for as long as the array lives, and later calls are several times quicker.

    Example:
        >>> import numpy as np
        >>> nearest_rows(np.arange(5.0)[:, None], np.array([[2.8]]), 1).tolist()
        [[3]]
    """
    if points.flags.writeable or not points.flags.owndata:
        return _search({"points": points}, count, False)(queries)
    return derived(_search, {"points": points}, count, True)(queries)


def _search(state: State, count: int, lasting: bool) -> Callable[[Array], Array]:
    """From queries to their nearest points. A ``lasting`` search is worth more preparation."""
    points = state["points"]
    if len(points) > _CELL:
        axis, cut, halves = _halves(points)
        searches = [_search({"points": points[half]}, count, lasting) for half in halves]

        def in_halves(queries: Array) -> Array:
            found = np.empty((len(queries), count), dtype=np.int32)
            sides = queries[:, axis] < cut, queries[:, axis] >= cut
            for half, search, asked in zip(halves, searches, sides, strict=True):
                if asked.any():
                    found[asked] = half[search(queries[asked])]
            return found

        return in_halves
    (center, right), least = _right_factor(points), _chooser(len(points))
    boxes = _useful_boxes(points, count) if lasting else None

    def by_products(queries: Array) -> Array:
        left = _left_factor(queries, center)
        starts = range(0, len(left), _QUERIES)
        return np.concatenate([least(left[a : a + _QUERIES] @ right, count) for a in starts])

    def find(queries: Array) -> Array:
        if boxes is None:
            return by_products(queries)
        found = boxes.nearest(queries, count)
        unsettled = found[:, 0] < 0
        if not unsettled.any():
            return found
        # BLAS rounds a row by its place in the product, and that breaks near ties. A few queries,
        # such as those that check a model file, keep the places that they have without boxes.
        if len(queries) <= _QUERIES:
            return by_products(queries)
        found[unsettled] = by_products(queries[unsettled])
        return found

    def in_tasks(queries: Array) -> Array:
        tasks = [queries[first : first + _TASK] for first in range(0, len(queries), _TASK)]
        return np.concatenate(side_by_side(find, tasks))

    return in_tasks


def _useful_boxes(points: Array, count: int) -> Boxes | None:
    """None where they settle under half of the queries, as with many ties or dimensions."""
    if len(points) <= COMPILED_ROWS or count < 1 or points.shape[1] > _BOXED_DIMENSIONS:
        return None
    boxes = Boxes.of(points)
    found = boxes.nearest(points[:: len(points) // _QUERIES + 1], count)
    return boxes if np.mean(found[:, 0] >= 0) >= 0.5 else None


def nearest_runs(points: Array, firsts: Array, length: int, count: int) -> Array:
    """For runs of points that begin at ``firsts``: each one's nearest before its run.

    ``length`` is a multiple of 64. The result has shape (runs·length, count).

    Example:
        >>> import numpy as np
        >>> nearest_runs(np.arange(200.0)[:, None], np.array([100]), 64, 1)[0].tolist()
        [99]
    """
    left, right = _factors(points, points[np.add.outer(firsts, np.arange(length)).ravel()])
    least = _chooser(len(points))
    parts = np.split(left, len(left) // _QUERIES)
    ends = np.repeat(firsts, length // _QUERIES)
    return np.concatenate(
        [least(own @ right[:, :end], count) for own, end in zip(parts, ends, strict=True)]
    )


def earlier_neighbors(points: Array, count: int) -> Array:
    """Shape (n, count): each point's nearest among those before it; −1 where there are fewer."""
    found = np.full((len(points), count), -1, dtype=np.int32)
    if len(points) > _CELL:
        for half in _halves(points)[2]:
            inner = earlier_neighbors(points[half], count)
            found[half] = np.where(inner < 0, -1, half[inner])
        return found
    left, right = _factors(points, points)
    least = _chooser(len(points))

    def find(first: int) -> None:
        for start in range(first, min(first + _TASK, len(points)), _QUERIES):
            stop = min(start + _QUERIES, len(points))
            table = left[start:stop] @ right[:, :stop]
            table[:, start:][np.triu_indices(stop - start)] = _NEVER
            places = least(table, min(count, stop))
            earlier = places < np.arange(start, stop)[:, None]
            found[start:stop, :stop] = np.where(earlier, places, -1)

    side_by_side(find, range(0, len(points), _TASK))
    return found


def _halves(points: Array) -> tuple[int, float, tuple[Array, Array]]:
    """The widest axis, its median, and the places on either side, ascending."""
    axis = int(points[:: len(points) // 1000].std(axis=0).argmax())
    order = np.argpartition(points[:, axis], middle := len(points) // 2)
    return axis, points[order[middle], axis], (np.sort(order[:middle]), np.sort(order[middle:]))


def _factors(points: Array, queries: Array) -> tuple[Array, Array]:
    """Their product is each squared distance, less the query's own squared length."""
    center, right = _right_factor(points)
    return _left_factor(queries, center), right


def _left_factor(queries: Array, center: Array) -> Array:
    queries = np.clip(queries - center, -1e12, 1e12)
    return np.column_stack([queries, np.ones(len(queries))]).astype(np.float32)


def _right_factor(points: Array) -> tuple[Array, Array]:
    """The points' mean, and the factor about it."""
    center = np.ones(len(points), points.dtype) @ points / len(points)
    right = np.empty((points.shape[1] + 1, len(points)), np.float32)
    np.subtract(points.T, center[:, None], out=right[:-1], casting="same_kind")
    right[-1] = np.einsum("ij,ij->j", right[:-1], right[:-1])
    right[:-1] *= -2
    return center, right


def _chooser(points: int) -> Callable[[Array, int], Array]:
    """What finds the places of each row's least entries."""
    return compiled(_compiled_least, fast=True) if points > COMPILED_ROWS else _least


def _compiled_least(table: Array, count: int) -> Array:
    """For the compiler. The least entries are no larger than the ``count``-th least bundle's."""
    rows, width = table.shape
    bundles = max(-(-width // _SMALL_BUNDLE), min(4 * count, width))
    layers, rest = divmod(width, bundles)
    found, minima = np.empty((rows, count), np.int32), np.empty(bundles, np.float32)
    near, places = np.empty(width, np.float32), np.empty(width, np.int32)
    for row in range(rows):
        own = table[row]
        # One store a bundle: a minimum kept in memory becomes a masked store, which is far slower.
        for place in range(bundles):
            low = own[place]
            for layer in range(1, _SMALL_BUNDLE):
                low = min(low, own[np.uint64(min(layer, layers - 1) * bundles + place)])
            minima[place] = low
        for place in range(rest):
            minima[place] = min(minima[place], own[width - rest + place])
        # Bisection finds that bar in a few passes, none of which has a branch.
        low = bar = minima[0]
        for place in range(bundles):
            low, bar = min(low, minima[place]), max(bar, minima[place])
        for _ in range(_BISECTIONS):
            middle, below = low + (bar - low) * np.float32(0.25), np.int32(0)
            for place in range(bundles):
                below = np.int32(below + (minima[place] <= middle))
            if below == count:
                bar = middle
                break
            low, bar = (middle, bar) if below < count else (low, middle)
        size = 0
        for bundle in range(bundles):
            if minima[bundle] <= bar:
                for place in range(bundle, width, bundles):
                    near[size], places[size] = own[place], place
                    size += not near[size] > bar
        if size > 3 * count:  # as among ties
            places[:count], size = places[np.argsort(near[:size], kind="mergesort")[:count]], count
        for last in range(size - 1, count - 1, -1):
            farthest = np.argmax(near[: last + 1])
            near[farthest], places[farthest] = near[last], places[last]
        found[row] = places[:count] if size >= count else np.arange(count).astype(np.int32)
    return found


def _least(table: Array, count: int) -> Array:
    """The same in NumPy. They lie in the bundles with the least minima."""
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
