"""Stationary kernels between rows and fixed centres, a few rows at a time."""

import numpy as np

from lorp_opt.plugin import COMPILED_ROWS, Array, compiled, side_by_side

from .kernels import FAR, profile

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

    def times(self, X: Array, coefficients: Array, batch_rows: int) -> Array:
        """``matrix(X) @ coefficients``. X is part of a batch; a large one is worth compiling."""
        left = self._left(X)

        def product(start: int) -> Array:
            values = left[start : start + self.size] @ self.right
            if batch_rows > COMPILED_ROWS:
                compiled(_profile_loop, fast=True)(values.reshape(-1), self.kernel == "rbf")
            else:
                profile(self.kernel, np.abs(values, out=values))
            return values @ coefficients

        return np.concatenate(side_by_side(product, range(0, len(X), self.size)))

    def _left(self, X: Array) -> Array:
        X = X * self.scales
        return np.column_stack([X, np.sum(X**2, axis=1), np.ones(len(X))])


def _profile_loop(squares: Array, rbf: bool) -> None:
    """:func:`kernels.profile` for the compiler, which has no vector form of the exponential.

    exp(−r) is the 64th power of a series in r/64, whose omitted terms change it by under 1e-15.
    """
    for place in range(len(squares)):
        square = abs(squares[place])
        r = min(square / 2 if rbf else np.sqrt(3 * square), FAR)
        x, decay = r * (-1 / 64), 1 / 40320
        for term in (1 / 5040, 1 / 720, 1 / 120, 1 / 24, 1 / 6, 1 / 2, 1.0, 1.0):
            decay = term + x * decay
        for _ in range(6):
            decay *= decay
        squares[place] = decay if rbf else (1 + r) * decay
