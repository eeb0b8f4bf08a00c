"""Hats that see only the mean of each group of rows: replicated x, or the cells of a grid."""

from typing import Any

import numpy as np
from scipy import sparse

from ..common.types import Array
from ..data.dataset import Dataset
from .base import Hat, Spectrum
from .forms import from_matrix


class Groups:
    """A partition of the rows. ``labels`` gives each row's group, with none left empty.

    Example:
        >>> import numpy as np
        >>> from lorp_opt.plugin import Dataset
        >>> data = Dataset.of(np.arange(4.0)[:, None], np.array([1.0, 3, 2, 6]))
        >>> groups = Groups(np.array([0, 0, 1, 1]), data)
    """

    def __init__(self, labels: Array, data: Dataset) -> None:
        self.counts = np.bincount(labels)
        self.weights = np.bincount(labels, data.weights)
        self.constant = data.target.constant
        self._root = data.target.root_weights
        entries = self._root[:, 0] / np.sqrt(self.weights)[labels]
        self.indicators = sparse.csr_array((entries, labels, np.arange(data.n + 1)))

    def means(self, values: Array) -> Array:
        """Weighted group means of columns of shape (n, k)."""
        return self.indicators.T @ (self._root * values) / np.sqrt(self.weights)[:, None]


class GroupedHat(Hat):
    """M = Q·A·Qᵀ, with Q the orthonormal group indicators. R is the identity within groups.

    Args:
        matrix: Takes the groups' means to their fitted values; dense or sparse.
        groups: The partition.

    Example:
        >>> import numpy as np
        >>> from lorp_opt.plugin import Dataset
        >>> data = Dataset.of(np.arange(4.0)[:, None], np.array([1.0, 3, 2, 6]))
        >>> round(GroupedHat(np.eye(2), Groups(np.array([0, 0, 1, 1]), data)).degrees_of_freedom())
        2
    """

    def __init__(self, matrix: Any, groups: Groups) -> None:
        super().__init__(groups.indicators.shape[0], groups.constant)
        self._indicators = groups.indicators
        self._inner = from_matrix(matrix, groups.weights, center=True)

    def apply(self, vectors: Array) -> Array:
        return self._indicators @ self._inner.apply(self._indicators.T @ vectors)

    def apply_transposed(self, vectors: Array) -> Array:
        return self._indicators @ self._inner.apply_transposed(self._indicators.T @ vectors)

    def diagonal(self) -> Array:
        return self._indicators.power(2) @ self._inner.diagonal()

    def squared_spectrum(self, gamma: float = 1.0) -> Spectrum:
        return self._inner.squared_spectrum(gamma).with_ones(self.n - self._inner.n)

    def spectrum(self) -> Spectrum:
        return self._inner.spectrum().with_ones(self.n - self._inner.n)

    def log_det(self, gamma: float) -> tuple[float, float]:
        return self._inner.log_det(gamma) if self._inner.m else (0.0, 0.0)
