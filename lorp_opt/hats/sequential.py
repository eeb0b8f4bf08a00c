"""The hat of a kernel model that predicts each row from earlier rows.

Row i's error from its earlier rows, over that error's deviation, is (Uz)ᵢ for a triangular U. Then
I − M = UᵀU, and the penalized rank is the sequential rank with blocks of one row and a shared
radius: (m/2)·log ‖Uz‖² − Σ log Uᵢᵢ. It is exact for that model, so it competes with closed forms.
With all the earlier rows, U is the inverse Cholesky factor. With the nearest few it is Vecchia's
sparse factor, which costs time and memory in proportion to n.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..common.cores import side_by_side
from ..common.errors import ImpossibleCandidate
from ..common.types import Array
from ..data.dataset import Dataset
from ..data.neighbors import earlier_neighbors
from ..data.target import Target
from .determinant import DeterminantHat

_BATCH_ENTRIES = 100_000  # of the covariances that are solved at once, to stay in the cache
_TASK_ROWS = 1024
_ROUNDINGS = 1e4  # that a solve may gather

#: Takes sets of rows, shape (b, k), to the covariance of y within each set, shape (b, k, k). The
#: noise is included, with a variance of at least 1/weight.
Covariance = Callable[[Array], Array]


class SequentialHat(DeterminantHat):
    """I − M = Q − QΦ(ΦᵀQΦ + P)⁻¹ΦᵀQ, where Q = UᵀU, and Φ is the constant beside the trend.

    ``covariance`` takes sets of rows, shape (b, k), to their covariances, shape (b, k, k), in
    units of the noise: a kernel, plus at least 1/weight on the diagonal. The rank is ``penalized``,
    at α = 0.

    Args:
        factor: U, dense or sparse, triangular in some order of the rows.
        data: The rows' weights.
        trend: Shape (n, d), features of a linear mean whose coefficients have variance 1.

    Example:
        >>> import numpy as np
        >>> from lorp_opt.plugin import Dataset
        >>> data = Dataset.of(np.arange(4.0)[:, None], np.array([1.0, 3, 2, 6]))
        >>> def covariance(sets):
        ...     x = data.X[sets]
        ...     return np.exp(-np.abs(x - x.swapaxes(1, 2))) + np.eye(sets.shape[1])
        >>> hat = SequentialHat.exact(covariance, data)
    """

    def __init__(self, factor: Any, data: Dataset, trend: Array | None = None) -> None:
        super().__init__(data.n, data.target.constant)
        self.factor = factor
        trend = np.zeros((data.n, 0)) if trend is None else trend
        self._unit = 1 / np.sqrt(data.weights.sum())
        whitened = factor @ (data.target.root_weights * np.c_[np.full(data.n, self._unit), trend])
        prior = np.diag(np.r_[0, np.ones(trend.shape[1])])
        self._root = linalg.cholesky(whitened.T @ whitened + prior, lower=True)
        self._pulled = factor.T @ linalg.solve_triangular(self._root, whitened.T, lower=True).T

    @classmethod
    def exact(
        cls, covariance: Covariance, data: Dataset, trend: Array | None = None
    ) -> "SequentialHat":
        """Each row is predicted from all those before it."""
        matrix = covariance(np.arange(data.n)[None])[0]
        variances = matrix.diagonal().copy()
        root, failed = linalg.lapack.dpotrf(matrix, lower=True, overwrite_a=True)
        _check_noise(root.diagonal() ** 2 * (not failed), 1 / data.weights, variances)
        inverse = linalg.lapack.dtrtri(root, lower=True, overwrite_c=True)[0]
        return cls(inverse / data.target.root_weights.T, data, trend)

    @classmethod
    def nearest(
        cls,
        covariance: Covariance,
        data: Dataset,
        points: Array,
        count: int,
        trend: Array | None = None,
        *,
        factor_rows: Callable[[Array], Array] | None = None,
    ) -> "SequentialHat":
        """Each row is predicted from its ``count`` nearest earlier ones, judged by ``points``.

        ``factor_rows`` is a quicker way than ``covariance`` to what :func:`_factor_rows` gives.
        """
        order = data.shuffled_rows()
        earlier = earlier_neighbors(points[order], count)
        sets = np.empty((data.n, count + 1), dtype=np.int32)
        sets[order] = np.column_stack([order, np.where(earlier < 0, -1, order[earlier])])
        entries = np.empty(sets.shape)
        size = _TASK_ROWS if factor_rows else _BATCH_ENTRIES // (count + 1) ** 2 + 1

        def fill(start: int) -> None:
            rows = slice(start, start + size)
            if factor_rows:
                entries[rows] = factor_rows(sets[rows])
            else:
                entries[rows] = _factor_rows(covariance, sets[rows], 1 / data.weights[rows])

        side_by_side(fill, range(0, data.n, size))
        np.maximum(sets, 0, out=sets)
        entries /= data.target.root_weights[sets, 0]
        ends = np.arange(data.n + 1) * (count + 1)
        factor = sparse.csr_array((entries.ravel(), sets.ravel(), ends), (data.n, data.n))
        factor.eliminate_zeros()
        return cls(factor, data, trend)

    def coefficients(self, target: Target) -> tuple[Array, Array]:
        """The trend's coefficients, shape (d, q), and the intercept, shape (q,)."""
        solved = linalg.solve_triangular(self._root.T, self._pulled.T @ target.z)
        return solved[1:], target.mean + self._unit * solved[0]

    def apply(self, vectors: Array) -> Array:
        precise = self.factor.T @ (self.factor @ vectors)
        return vectors - precise + self._pulled @ (self._pulled.T @ vectors)

    def diagonal(self) -> Array:
        return self._leverages

    @cached_property
    def _leverages(self) -> Array:
        return 1 - (self.factor**2).sum(axis=0) + np.sum(self._pulled**2, axis=1)

    def _log_determinant(self) -> float:
        return 2 * (np.log(self.factor.diagonal()).sum() - np.log(np.diag(self._root)).sum())


def _factor_rows(covariance: Covariance, sets: Array, noise: Array) -> Array:
    """For each set, (1, −b)/√d: b predicts its first row from the others, with a variance of d."""
    matrices = covariance(np.maximum(sets, 0))
    if (absent := sets < 0).any():
        unit = np.eye(sets.shape[1], dtype=matrices.dtype)
        matrices = np.where(absent[:, :, None] | absent[:, None], unit, matrices)
    slopes = np.linalg.solve(matrices[:, 1:, 1:], matrices[:, 1:, :1])[..., 0]
    rows = np.column_stack([np.ones(len(sets)), -slopes])
    unexplained = np.sum(rows * matrices[:, 0], axis=1)
    _check_noise(unexplained, noise, matrices[:, 0, 0])
    return rows / np.sqrt(np.maximum(unexplained, noise))[:, None]


def _check_noise(unexplained: Array, noise: Array, variances: Array) -> None:
    """No rows can explain another's noise, except by rounding errors."""
    slack = _ROUNDINGS * np.finfo(variances.dtype).eps * np.abs(variances)
    if not np.all(unexplained >= noise - slack) or not unexplained.any():
        raise ImpossibleCandidate(
            "its covariance must be a positive semidefinite kernel plus a noise variance of at "
            "least 1/weight. Divide it by the noise's variance"
        )
