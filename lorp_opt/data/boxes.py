"""Nearest points among many, by looking only into the boxes that are near enough to hold one."""

from dataclasses import dataclass

import numpy as np

from ..common.compiled import compiled
from ..common.types import Array

_SIZE = 64  # points in a box
_AXES = 8  # the leading principal axes, along which boxes have sides
_SHARE = 4  # after one in this many boxes, a matrix product with all the points is quicker
_SPARE = 8  # candidates that may be kept beyond those wanted, which spares bisections
_BISECTIONS = 24  # the bits of a distance
_FAR = 1e18  # where the points lie that fill up the last box
_EPS = float(np.finfo(np.float32).eps)


@dataclass(frozen=True, eq=False)
class Boxes:
    """The leaves of a k-d tree on the principal axes of n points in p dimensions.

    Attributes:
        center, axes: A point's coordinates are ``(point − center) @ axes``.
        points: Shape (boxes, p, _SIZE), in those coordinates.
        places: Shape (boxes, _SIZE), where they were among the n.
        low, high: Shape (at most _AXES, boxes), the sides.
    """

    center: Array
    axes: Array
    points: Array
    places: Array
    low: Array
    high: Array

    @classmethod
    def of(cls, points: Array) -> "Boxes":
        center = points.mean(axis=0, dtype=float)
        moved = points - center
        axes = np.ascontiguousarray(np.linalg.eigh(moved.T @ moved)[1][:, ::-1])
        turned = (moved @ axes).astype(np.float32)
        order = _tree_order(np.ascontiguousarray(turned[:, :_AXES].T), np.arange(len(points)))
        spare = -len(points) % _SIZE
        places = np.pad(order, (0, spare), "edge").reshape(-1, _SIZE).astype(np.int32)
        boxed = np.ascontiguousarray(turned[places].swapaxes(1, 2))
        low, high = (np.ascontiguousarray(f(boxed[:, :_AXES], axis=2).T) for f in (np.min, np.max))
        boxed[-1, 0, _SIZE - spare :] = _FAR
        return cls(center, axes, boxed, places, low, high)

    def nearest(self, queries: Array, count: int) -> Array:
        """Shape (k, count): the places of each query's nearest points, in no order.

        A row is −1 where the search would take too long, or where the next point is as near as the
        last of them, but for the rounding of a product in single precision.
        """
        turned = np.clip((queries - self.center) @ self.axes, -1e12, 1e12).astype(np.float32)
        found = np.full((len(queries), count), -1, np.int32)
        compiled(_search)(turned, self.points, self.places, self.low, self.high, found)
        return found


def _tree_order(coordinates: Array, places: Array) -> Array:
    """``places``, halved along their widest axis again and again. Only the last box is not full."""
    if len(places) <= _SIZE:
        return places
    own, half = coordinates.take(places, axis=1), (len(places) // _SIZE + 1) // 2 * _SIZE
    places = places[np.argpartition(own[own.var(axis=1).argmax()], half)]
    return np.concatenate([_tree_order(coordinates, each) for each in np.split(places, [half])])


def _search(
    queries: Array, points: Array, places: Array, low: Array, high: Array, found: Array
) -> None:
    """For the compiler. Boxes are opened nearest first, while any is within the bar.

    The bar is a squared distance within which more than ``count`` points are known to lie.
    """
    boxes, p, count, zero = len(points), points.shape[1], found.shape[1], np.float32(0)
    gaps, waiting = np.empty(boxes, np.float32), np.empty(boxes, np.int32)
    most = count + _SIZE  # candidates; more of them within the bar are ties
    near, chosen = np.empty(most + _SIZE + 1, np.float32), np.empty(most + _SIZE + 1, np.int32)
    squares = np.empty(_SIZE, np.float32)
    for row in range(len(queries)):
        for box in range(boxes):
            gaps[box], waiting[box] = zero, box
        length = 0.0
        for f in range(p):
            length += queries[row, f] * queries[row, f]
        for f in range(len(low)):
            x = queries[row, f]
            for box in range(boxes):
                gap = max(max(low[f, box] - x, x - high[f, box]), zero)
                gaps[box] += gap * gap
        size, left, bar = 0, boxes, np.float32(np.inf)
        for _ in range(boxes // _SHARE):
            best, least = 0, gaps[0]
            for place in range(left):
                if gaps[place] < least:
                    best, least = place, gaps[place]
            box, left = waiting[best], left - 1
            gaps[best], waiting[best] = gaps[left], waiting[left]
            for place in range(_SIZE):
                squares[place] = zero
            for f in range(p):
                x = queries[row, f]
                for place in range(points.shape[2]):
                    step = points[box, f, place] - x
                    squares[place] += step * step
            for place in range(_SIZE):
                near[np.uint64(size)], chosen[np.uint64(size)] = squares[place], places[box, place]
                size += squares[place] <= bar
            if size > count + _SPARE:
                floor = bar = zero
                for place in range(size):
                    bar = max(bar, near[place])
                for _ in range(_BISECTIONS):
                    middle, within = (floor + bar) * np.float32(0.5), np.int32(0)
                    for place in range(size):
                        within = np.int32(within + (near[place] <= middle))
                    floor, bar = (floor, middle) if within > count else (middle, bar)
                    if count < within <= count + _SPARE:
                        break
                kept = 0
                for place in range(size):
                    square = near[place]
                    near[np.uint64(kept)], chosen[np.uint64(kept)] = square, chosen[place]
                    kept += square <= bar
                size, kept = kept, 0
                for place in range(left):
                    gap = gaps[place]
                    gaps[np.uint64(kept)], waiting[np.uint64(kept)] = gap, waiting[place]
                    kept += gap <= bar
                left = kept
            if not left or size > most:
                break
        if left or not count < size <= most:
            continue
        for last in range(size - 1, count - 2, -1):  # the farthest go to the end, in order
            best, reach = last, near[last]
            for place in range(last):
                if near[place] > reach:
                    best, reach = place, near[place]
            near[best], near[last] = near[last], near[best]
            chosen[best], chosen[last] = chosen[last], chosen[best]
        longest = np.sqrt(length) + np.sqrt(near[count])
        if near[count] - near[count - 1] > 2 * _EPS * np.sqrt(p + 1) * longest * longest:
            for place in range(count):
                found[row, place] = chosen[place]
