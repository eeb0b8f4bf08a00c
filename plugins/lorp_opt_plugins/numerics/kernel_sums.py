"""Stationary kernels between rows and fixed centres, a few rows at a time."""

import numpy as np

from lorp_opt.plugin import Array, side_by_side

from .decay import decay
from .kernels import profile

_BATCH_ENTRIES = 40_000  # of the kernel that are formed at once, to stay in the cache


class CenteredKernel:
    """k(‖scales·(x − c)‖²) for each of m centres c, where k is a :func:`kernels.profile`."""

    def __init__(self, kernel: str, scales: Array | float, centers: Array) -> None:
        self.kernel, self.scales, centers = kernel, scales, centers * scales
        self.size = _BATCH_ENTRIES // len(centers) + 1
        # One product gives ‖a‖² − 2a·b + ‖b‖².
        self.right = np.vstack([-2 * centers.T, np.ones(len(centers)), np.sum(centers**2, axis=1)])

    def matrix(self, X: Array) -> Array:
        """Shape (n, m)."""
        left, values = self._left(X), np.empty((len(X), self.right.shape[1]))
        for start in range(0, len(X), self.size):
            rows = slice(start, start + self.size)
            squares = np.matmul(left[rows], self.right, out=values[rows])
            profile(self.kernel, np.abs(squares, out=squares))
        return values

    def times(self, X: Array, coefficients: Array) -> Array:
        """``matrix(X) @ coefficients``."""
        left, matern = self._left(X), self.kernel != "rbf"

        def product(start: int) -> Array:
            squares = left[start : start + self.size] @ self.right
            return (
                decay(squares, 3**0.5 if matern else 0.5, root=matern, matern=matern) @ coefficients
            )

        return np.concatenate(side_by_side(product, range(0, len(X), self.size)))

    def _left(self, X: Array) -> Array:
        X = X * self.scales
        return np.column_stack([X, np.sum(X**2, axis=1), np.ones(len(X))])
