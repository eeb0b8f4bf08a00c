"""Row weights for a family whose hat is a plain matrix that takes no notice of them.

Repeated rows, ``sample_weight`` and outliers all become weights, so no plugin escapes them. Two
kinds of hat have one natural weighted form, and the host supplies it:

- A symmetric hat is a penalised fit, M = (I + P)⁻¹, and its weighted form is (W + P)⁻¹W. That is
  M·T with T = (I + (W − I)M)⁻¹W: the family's own fit, to the working targets T·y.
- A hat whose rows are means has each share multiplied by its row's weight. Only the canonical
  regressor can follow that, so a family with its own predictions is left as it is.

Any other hat stays as it is, and the weights count in the loss alone.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ..common.types import Array, Params, State
from ..data.dataset import Dataset
from ..hats import Hat, RidgePath
from ..hats.dense import DENSE_COPIES
from ..hats.design import dense
from .canonical import REWEIGHTED, weighted_means
from .fixed_hat import hat_reads_y
from .protocols import Regressor

_ROUNDING = 1e-8  # in an entry of a hat


def weighted_hat(family: Regressor, data: Dataset, params: Params) -> Any:
    """The family's hat, with the weights put in if it has left them out."""
    hat = family.hat(data, params)
    if not _needs_weights(family, data, params, hat):
        return hat
    if not family.symmetric:
        return weighted_means(_matrix(hat), data.weights)
    fit = _with_intercept(hat, data)
    return fit @ _working(fit, data.weights, np.eye(data.n))


def weighted_fit(family: Regressor, data: Dataset, params: Params) -> State:
    """The family's state, such that its predictions are those of :func:`weighted_hat`.

    Example:
        >>> import numpy as np
        >>> from lorp_opt.plugin import Dataset
        >>> data = Dataset.of(np.arange(4.0)[:, None], np.array([1.0, 3, 2, 6]))
        >>> from lorp_opt import RegressorFamily
        >>> from lorp_opt.plugin import resolve
        >>> spline = resolve("spline", RegressorFamily)
        >>> state = weighted_fit(spline, data, {"knots": 3, "ridge": 1.0})
    """
    if not (_may_need_weights(family, data) and family._has_hat()):
        return family.fit(data, params)
    hat = family.hat(data, params)
    if not _needs_weights(family, data, params, hat):
        return family.fit(data, params)
    if not family.symmetric:
        return family.fit(data, params) | {REWEIGHTED: np.array(True)}
    if hat_reads_y(family, data, params):  # working targets would change such a hat
        return family.fit(data, params)
    fit, target = _with_intercept(hat, data), data.target
    working = target.mean + _working(fit, data.weights, target.y - target.mean)
    return family.fit(replace(_unweighted(data), y=working.reshape(data.y.shape)), params)


def _may_need_weights(family: Regressor, data: Dataset) -> bool:
    return np.ptp(data.weights) > 0 and (family.symmetric or family._is_canonical())


def _needs_weights(family: Regressor, data: Dataset, params: Params, hat: Any) -> bool:
    # The host's own forms were built from the weights.
    if isinstance(hat, Hat | RidgePath) or not _may_need_weights(family, data):
        return False
    matrix = _matrix(hat)
    if matrix.shape != (data.n, data.n):
        return False  # which is reported when it is ranked
    if family.symmetric:
        suitable = _same(matrix, matrix.T)
    else:
        suitable = matrix.min() >= 0 and _same(matrix.sum(axis=1), 1)
    return suitable and _same(matrix, _matrix(family.hat(_unweighted(data), params)))


def _unweighted(data: Dataset) -> Dataset:
    return replace(data, weights=np.ones(data.n))


def _matrix(hat: Any) -> Any:
    return sparse.csr_array(hat) if sparse.issparse(hat) else np.asarray(hat, dtype=float)


def _same(first: Any, second: Any) -> bool:
    return bool(abs(first - second).max() <= _ROUNDING)


def _with_intercept(hat: Any, data: Dataset) -> Array:
    """The symmetric hat that fits the mean exactly, and the deviations from it as ``hat`` does."""
    data.require(8.0 * DENSE_COPIES * data.n**2, "Weighting a symmetric hat")
    matrix = dense(_matrix(hat))
    means = matrix.mean(axis=0)
    return matrix - means - means[:, None] + means.mean() + 1 / data.n


def _working(fit: Array, weights: Array, y: Array) -> Array:
    """T·y, for columns y."""
    system = np.eye(len(fit)) + (weights - 1)[:, None] * fit
    return np.linalg.solve(system, weights[:, None] * y)
