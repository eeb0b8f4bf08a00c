"""Choosing a hat's form from what a family returned and the size of the data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..common.errors import ImpossibleCandidate
from ..common.types import Array
from ..data.target import Target
from .base import Hat
from .dense import DenseHat
from .sparse import SparseHat, SumHat, rescaled

# Up to this many rows, an exact spectrum costs about as much as an estimated one.
EXACT_ROWS = 1000


def as_hat(hat: Any, target: Target) -> Hat:
    """A :class:`Hat` from an array or sparse matrix M with ŷ = My, or from a Hat.

    Example:
        >>> import numpy as np
        >>> from lorp_opt.plugin import Dataset
        >>> data = Dataset.of(np.arange(4.0)[:, None], np.array([1.0, 3, 2, 6]))
        >>> type(as_hat(np.eye(4) / 2, data.target)).__name__
        'DenseHat'
    """
    n = len(target.y)
    if not isinstance(hat, Hat):
        hat = hat if sparse.issparse(hat) else np.asarray(hat, dtype=float)
        if hat.shape != (n, n):
            raise ValueError(f"The hat has shape {hat.shape}, but {n} rows need ({n}, {n}).")
        return from_matrix(hat, target.weights, center=target.center)
    if hat.n != n:
        raise ValueError(f"The hat has {hat.n} rows, but y has {n}.")
    if hat.m == target.m:
        return hat
    if isinstance(hat, SparseHat):
        return SparseHat(hat.matrix, target.constant)
    return DenseHat(hat.to_array(), target.constant)


def from_matrix(matrix: Any, weights: Array, *, center: bool) -> Hat:
    root = np.sqrt(weights)
    constant = root / np.linalg.norm(root) if center else None
    if not np.isfinite(matrix.tocsr().data if sparse.issparse(matrix) else matrix).all():
        raise ImpossibleCandidate("the hat has entries that are not finite")
    if sparse.issparse(matrix):
        if len(root) > EXACT_ROWS:
            return SparseHat(rescaled(matrix, root, 1 / root), constant)
        matrix = matrix.toarray()
    return DenseHat(root[:, None] * matrix / root, constant)


def weighted_sum(hats: Sequence[Hat], weights: Sequence[float]) -> Hat:
    """Σ wⱼ·Mⱼ for weights that sum to 1.

    Example:
        >>> import numpy as np
        >>> from lorp_opt.hats import DenseHat
        >>> hats = [DenseHat(np.eye(4) / 2), DenseHat(np.eye(4))]
        >>> round(weighted_sum(hats, [0.5, 0.5]).degrees_of_freedom(), 2)
        3.0
    """
    total = SumHat(hats, weights)
    return total if total.n > EXACT_ROWS else DenseHat(total.to_array(), total.constant)
