"""Other selection criteria and effective dimensions, for comparison with the loss rank.

Each takes a hat as ``loss_rank`` does, and uses M as it is, with no intercept added. The
information criteria are on the scale of −2·log likelihood, without its constant. Lower is better.
"""

from math import inf, log, pi
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .common.errors import ImpossibleCandidate
from .common.types import Array
from .data.target import Target
from .hats import DenseHat, Hat, as_hat
from .ranking.given_hat import as_target

__all__ = [
    "aic",
    "aicc",
    "bic",
    "gcv",
    "leave_one_out",
    "log_det_dimension",
    "mackay_dimension",
    "negative_log_evidence",
    "squared_trace_dimension",
    "trace_dimension",
]


def aic(hat: Any, y: ArrayLike) -> float:
    """n·log(RSS/n) + 2d, with d = tr M.

    Args:
        hat: M, as an array, a sparse matrix or a ``Hat``.
        y: The targets.

    Example:
        >>> import numpy as np
        >>> hat = np.eye(6) / 4 + 1 / 12
        >>> round(aic(hat, [1, 3, 2, 6, 4, 5]), 2)
        9.27
    """
    n, d, error = _summary(hat, y)
    return n * log(error) + 2 * d


def aicc(hat: Any, y: ArrayLike) -> float:
    """Corrected AIC: n·log(RSS/n) + n(n + d)/(n − d − 2), and ∞ from d = n − 2 on.

    Args:
        hat: M, as an array, a sparse matrix or a ``Hat``.
        y: The targets.

    Example:
        >>> import numpy as np
        >>> hat = np.eye(6) / 4 + 1 / 12
        >>> round(aicc(hat, [1, 3, 2, 6, 4, 5]), 2)
        29.27
    """
    n, d, error = _summary(hat, y)
    return n * log(error) + n * (n + d) / (n - d - 2) if d < n - 2 else inf


def bic(hat: Any, y: ArrayLike) -> float:
    """n·log(RSS/n) + d·log n.

    Args:
        hat: M, as an array, a sparse matrix or a ``Hat``.
        y: The targets.

    Example:
        >>> import numpy as np
        >>> hat = np.eye(6) / 4 + 1 / 12
        >>> round(bic(hat, [1, 3, 2, 6, 4, 5]), 2)
        8.85
    """
    n, d, error = _summary(hat, y)
    return n * log(error) + d * log(n)


def gcv(hat: Any, y: ArrayLike) -> float:
    """Generalised cross-validation: n·RSS/(n − d)².

    Args:
        hat: M, as an array, a sparse matrix or a ``Hat``.
        y: The targets.

    Example:
        >>> import numpy as np
        >>> hat = np.eye(6) / 4 + 1 / 12
        >>> round(gcv(hat, [1, 3, 2, 6, 4, 5]), 2)
        5.41
    """
    n, d, error = _summary(hat, y)
    return error / (1 - d / n) ** 2 if d < n - 1e-9 else inf


def leave_one_out(hat: Any, y: ArrayLike) -> float:
    """The mean of (rᵢ/(1 − Mᵢᵢ))², and ∞ if a row is interpolated.

    Args:
        hat: M, as an array, a sparse matrix or a ``Hat``.
        y: The targets.

    Example:
        >>> import numpy as np
        >>> hat = np.eye(6) / 4 + 1 / 12
        >>> round(leave_one_out(hat, [1, 3, 2, 6, 4, 5]), 2)
        5.41
    """
    form, target = _prepared(hat, y)
    if form.diagonal().max() > 1 - 1e-9:
        return inf
    return float(np.mean(form.held_out_residuals(target) ** 2))


def negative_log_evidence(hat: Any, y: ArrayLike) -> float:
    """−log p(y) for y ~ N(0, σ²(I − M)⁻¹), the Bayesian model whose posterior mean is My.

    (n/2)·log(2πe·yᵀ(I − M)y/n) − ½·log det(I − M), at the best σ. It needs a symmetric hat, and
    is ∞ where M has an eigenvalue of 1, an improper prior.

    Args:
        hat: M, as an array, a sparse matrix or a ``Hat``.
        y: The targets.

    Example:
        >>> import numpy as np
        >>> hat = np.eye(6) / 4 + 1 / 12
        >>> round(negative_log_evidence(hat, [1, 3, 2, 6, 4, 5]), 2)
        14.9
    """
    form, target = _prepared(hat, y)
    log_det = form.spectrum().log_det()
    variance = target.floored(form.penalized_loss(target)) / form.n
    return form.n / 2 * (log(2 * pi * variance) + 1) - log_det / 2


def trace_dimension(hat: Any) -> float:
    """tr M.

    Args:
        hat: M, as an array, a sparse matrix or a ``Hat``.

    Example:
        >>> import numpy as np
        >>> hat = np.eye(6) / 4 + 1 / 12
        >>> round(trace_dimension(hat), 2)
        2.0
    """
    return float(np.trace(_matrix(hat)))


def squared_trace_dimension(hat: Any) -> float:
    """tr M².

    Args:
        hat: M, as an array, a sparse matrix or a ``Hat``.

    Example:
        >>> import numpy as np
        >>> hat = np.eye(6) / 4 + 1 / 12
        >>> round(squared_trace_dimension(hat), 2)
        0.88
    """
    matrix = _matrix(hat)
    return float(np.sum(matrix * matrix.T))


def mackay_dimension(hat: Any) -> float:
    """MacKay's number of well-determined parameters, d − α·tr A⁻¹.

    For a penalised fit it equals Σ(1 − λᵢ) over the eigenvalues λᵢ of I − M. It needs such a hat.

    Args:
        hat: M, as an array, a sparse matrix or a ``Hat``.

    Example:
        >>> import numpy as np
        >>> hat = np.eye(6) / 4 + 1 / 12
        >>> round(mackay_dimension(hat), 2)
        2.0
    """
    return float(np.sum(1 - DenseHat(_matrix(hat)).spectrum().values))


def log_det_dimension(hat: Any, *, terms: int | None = None) -> float:
    """−log det′(I − M), or the first ``terms`` of its Taylor series Σₛ tr′(Mˢ)/s.

    The prime leaves out the eigenvalues that equal 1, such as the constant's.

    Args:
        hat: M, as an array, a sparse matrix or a ``Hat``.

    Example:
        >>> import numpy as np
        >>> hat = np.eye(6) / 4 + 1 / 12
        >>> round(log_det_dimension(hat), 2)
        2.82
    """
    values = np.linalg.eigvals(_matrix(hat))
    values = values[np.abs(values - 1) > 1e-9]
    if terms is None:
        return float(-np.log(np.abs(1 - values)).sum())
    return float(sum(np.sum(values**power).real / power for power in range(1, terms + 1)))


def _prepared(hat: Any, y: ArrayLike) -> tuple[Hat, Target]:
    target = as_target(y, center=False)
    if target.outputs > 1:
        raise ImpossibleCandidate(f"The criteria take one output, and y has {target.outputs}.")
    return as_hat(hat, target), target


def _summary(hat: Any, y: ArrayLike) -> tuple[int, float, float]:
    form, target = _prepared(hat, y)
    return form.n, form.degrees_of_freedom(), target.floored(form.squared_loss(target)) / form.n


def _matrix(hat: Any) -> Array:
    if isinstance(hat, Hat):
        return hat.to_array()
    matrix = np.asarray(hat.toarray() if hasattr(hat, "toarray") else hat, dtype=float)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"A hat is square, and this one has shape {matrix.shape}.")
    return matrix
