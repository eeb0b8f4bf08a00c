"""What the kernels add to the linear mean at new rows.

Each class holds the training rows in the form that its predictions need, so that this is worked out
once for a fitted model.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from lorp_opt.plugin import Array, State, compiled, nearest_rows, side_by_side

from ..numerics.decay import decay
from .kernel import Geometry, Points
from .kriging_loop import NEIGHBORS, kriging_weights

_BATCH_ENTRIES = 30_000  # of the covariances that are formed at once, to stay in the cache
_BATCH_SETS = 42  # likewise, of sets of neighbours
_TASK_ROWS = 256  # for one thread at a time


class Exact:
    """k(x, X)·duals, over all the training rows X."""

    def __init__(self, kernel: Geometry, known: Points, state: State) -> None:
        a, b = np.exp(kernel.numbers["amplitudes"])
        self.smooth_duals, self.rough_duals = a * state["duals"], b * state["duals"]
        self.smooth = _Euclidean(known.smooth)
        self.rough = (_Manhattan if kernel.manhattan else _Euclidean)(known.rough)

    def __call__(self, asked: Points) -> Array:
        size = _BATCH_ENTRIES // len(self.smooth_duals) + 1
        smooth, rough = self.smooth.queries(asked.smooth), self.rough.queries(asked.rough)

        def predict(start: int) -> Array:
            rows = slice(start, start + size)
            r = self.smooth.to(smooth[rows])
            total = decay(r, root=True, matern=True) @ self.smooth_duals
            d = self.rough.to(rough[rows], out=r)
            return total + decay(d, root=self.rough.squared, matern=False) @ self.rough_duals

        return np.concatenate(side_by_side(predict, range(0, len(smooth), size)))


class _Euclidean:
    """Squared distances to fixed points, as one product: ‖a‖² − 2a·b + ‖b‖², about the first."""

    squared = True

    def __init__(self, points: Array) -> None:
        self.origin = points[0]
        moved = points - self.origin
        right = np.vstack([-2 * moved.T, np.ones(len(moved)), _squares(moved)])
        self.right = np.ascontiguousarray(right)

    def queries(self, points: Array) -> Array:
        left = np.ones((len(points), len(self.right)))
        moved = np.subtract(points, self.origin, out=left[:, :-2])
        left[:, -2] = _squares(moved)
        return left

    def to(self, queries: Array, out: Array | None = None) -> Array:
        return np.matmul(queries, self.right, out=out)


def _squares(points: Array) -> Array:
    return np.einsum("ij,ij->i", points, points)


@dataclass(frozen=True, eq=False)
class _Manhattan:
    points: Array
    squared = False

    def queries(self, points: Array) -> Array:
        return points

    def to(self, queries: Array, out: Array | None = None) -> Array:
        return cdist(queries, self.points, "cityblock", out=out)


class Nearest:
    """cᵀC⁻¹e, where C is the covariance of a row's neighbours, c its own with them, e their errors.

    Attributes:
        joined: Read-only, so that ``nearest_rows`` keeps its search structures.
    """

    def __init__(self, kernel: Geometry, known: Points, state: State) -> None:
        self.kernel, self.known, self.joined = kernel, known, known.joined()
        self.errors, self.weights = state["errors"], state["weights"]
        self.joined.flags.writeable = False

    def __call__(self, asked: Points) -> Array:
        sets = np.sort(nearest_rows(self.joined, asked.joined(), NEIGHBORS), axis=1)
        return self.from_sets(asked, sets)

    def from_sets(self, asked: Points, sets: Array) -> Array:
        found = []
        for start in range(0, len(sets), _BATCH_SETS):
            rows, own = sets[start : start + _BATCH_SETS], asked[start : start + _BATCH_SETS]
            near = self.known[rows]
            parts = self.kernel.parts(Points(*(each[:, None] for each in vars(own).values())), near)
            across = (parts.smooth + parts.rough).swapaxes(1, 2)
            shares = np.linalg.solve(self.kernel.covariance(near, self.weights[rows]), across)
            found.append(np.sum(shares * self.errors[rows], axis=1))
        return np.concatenate(found)


class CompiledNearest(Nearest):
    """The same through the compiled loop."""

    def __init__(self, kernel: Geometry, known: Points, state: State) -> None:
        super().__init__(kernel, known, state)
        self.padded, self.noise = _padded(known), np.empty(len(self.joined), np.float32)
        # Compiled code checks no index. These fail if a damaged file has other shapes.
        self.noise[:] = kernel.noise(known) / self.weights
        self.amplitudes = np.exp(kernel.numbers["amplitudes"]).reshape(2)

    def from_sets(self, asked: Points, sets: Array) -> Array:
        padded, found = _padded(asked), np.empty((len(sets), self.errors.shape[1]))
        order = np.argsort(sets[:, 0])  # rows that share neighbours then find them in the cache
        fixed = self.padded, self.noise, self.amplitudes, self.kernel.manhattan

        def predict(start: int) -> None:
            rows = order[start : start + _TASK_ROWS]
            own, shares = sets[rows].astype(np.int32), np.empty((len(rows), NEIGHBORS))
            compiled(kriging_weights, fast=True)(padded[rows], own, *fixed, shares)
            found[rows] = (shares[:, None] @ self.errors[own])[:, 0]

        side_by_side(predict, range(0, len(sets), _TASK_ROWS))
        return found


def _padded(points: Points) -> Array:
    """Both kinds of coordinates side by side, each filled up with zeros to a multiple of 4."""
    n, p = points.smooth.shape
    padded = np.zeros((n, 2, p + -p % 4), np.float32)
    padded[:, 0, :p], padded[:, 1, :p] = points.smooth, points.rough
    return padded.reshape(n, -1)
