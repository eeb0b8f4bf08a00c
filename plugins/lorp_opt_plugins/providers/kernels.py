"""Left-out predictions of kernel ridge regression and of support vector machines."""

from collections.abc import Callable, Mapping
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np
from scipy import linalg, sparse
from sklearn import svm
from sklearn.metrics.pairwise import pairwise_kernels

from lorp_opt import HatProvider
from lorp_opt.plugin import Array, FittedRows, blocks

from .common import dense, from_decisions, indicators, matrix, weights_of
from .options import known_kind

_MOST_FREE = 3000  # support vectors on the margin, whose kernel is inverted
_BOUND = 1 - 1e-8  # the share of C from which a dual coefficient counts as at its bound
_FAINT = 0.25  # the least deviation of a classifier's decision values, in margins
_TOLERANCE = 1e-3  # the solver's default. With a looser one it stops short of the optimum
_JITTER = 1e-8  # keeps the kernel invertible where rows on the margin are equal
# Leaving out a row would change which others are support vectors if the median span is below
# _DEPENDENT, or if a decision value moves by more than _WILD standard deviations.
_DEPENDENT, _WILD = 100 * _JITTER, 5


class KernelRidgeProvider(HatProvider):
    """Exact. With A = K + α/w, a left-out residual is (A⁻¹y)ᵢ / (A⁻¹)ᵢᵢ."""

    name = "kernel_ridge"

    def accepts(self, estimator: Any, X: Any) -> bool:
        return known_kind(estimator) == "sklearn.KernelRidge" and np.ndim(estimator.alpha) == 0

    def left_out(self, fitted: Any, rows: FittedRows) -> Mapping[str, Array] | None:
        if not (weights := weights_of(rows)).all():
            return None
        options = {name: getattr(fitted, name) for name in ("gamma", "degree", "coef0")}
        options = (fitted.kernel_params or {}) if callable(fitted.kernel) else options
        A = pairwise_kernels(matrix(rows), metric=fitted.kernel, filter_params=True, **options)
        A = np.asarray(A, dtype=float)
        A[np.diag_indices_from(A)] += fitted.alpha / weights
        factor, failed = linalg.lapack.dpotrf(A.T, lower=True, overwrite_a=True)
        if failed:  # the kernel is not positive definite
            return None
        inverse = linalg.lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        diagonal = np.einsum("ij,ij->j", inverse, inverse)
        return {"predict": rows.y - (fitted.dual_coef_.T / diagonal).T}


class SupportVectors(HatProvider):
    """Without row i, its decision value is fᵢ − αᵢ·Sᵢ², if no other row changes its role.

    The span Sᵢ is its distance, in the kernel's space, from the affine hull of the other support
    vectors on the margin (Chapelle and Vapnik, 1999).
    """

    name = "support_vectors"

    def accepts(self, estimator: Any, X: Any) -> bool:
        if known_kind(estimator) not in ("sklearn.SVC", "sklearn.SVR") or sparse.issparse(X):
            return False
        # A linear regression has few rows on its margin, and any row left out replaces some.
        linear = estimator.kernel == "linear" or (estimator.kernel, estimator.degree) == ("poly", 1)
        if linear and type(estimator) is svm.SVR:
            return False
        finishes = isinstance(estimator.tol, Real) and estimator.tol <= _TOLERANCE
        return estimator.kernel in ("rbf", "linear", "poly") and finishes

    def left_out(self, fitted: Any, rows: FittedRows) -> Mapping[str, Array] | None:
        if fitted.fit_status_:  # it stopped at max_iter, and the spans hold only at the optimum
            return None
        X, weights, support = dense(matrix(rows)), weights_of(rows), fitted.support_
        if not weights.all():  # it then numbers its support vectors otherwise
            return None
        kernel, bounds = _kernel(fitted, X), fitted.C * weights
        if type(fitted) is svm.SVR:
            values = _left_out_decisions(kernel, support, fitted.dual_coef_[0], bounds, len(X))
            return None if values is None else {"predict": values + fitted.intercept_[0]}
        if (own := indicators(fitted, rows)) is None:
            return None
        codes, count = own.argmax(axis=1), own.shape[1]
        bounds, columns = bounds * fitted.class_weight_[codes], []
        for pair, (first, second) in enumerate(combinations(range(count), 2)):
            ours = np.isin(codes[support], (first, second))
            places = np.where(codes[support] == first, second - 1, first)[ours]
            alphas = fitted.dual_coef_[places, np.flatnonzero(ours)]
            values = _left_out_decisions(kernel, support[ours], alphas, bounds, len(X), _FAINT)
            if values is None:
                return None
            columns.append(values + fitted.intercept_[pair])
        pairs = np.column_stack(columns)
        return from_decisions(fitted, pairs) if count == 2 else _from_pairs(fitted, pairs)


Kernel = Callable[[Any, Any], Array]


def _kernel(fitted: Any, X: Array) -> Kernel:
    """The kernel between two sets of rows, or without a second set each row's own."""
    gamma, squares = fitted.gamma, np.einsum("ij,ij->i", X, X)
    if isinstance(gamma, str):
        gamma = 1 / (X.shape[1] * ((X.var() or 1) if gamma == "scale" else 1))

    def kernel(rows: Any, others: Any) -> Array:
        products = squares[rows] if others is None else X[rows] @ X[others].T
        if fitted.kernel == "linear":
            return products
        if fitted.kernel == "poly":
            return (gamma * products + fitted.coef0) ** fitted.degree
        if others is None:
            return np.ones_like(products)
        products *= 2
        products -= squares[rows, None]
        products -= squares[others]
        products *= gamma
        return np.exp(products, out=products)

    return kernel


def _left_out_decisions(
    kernel: Kernel, support: Array, alphas: Array, bounds: Array, n: int, faint: float = 0
) -> Array | None:
    """One machine's left-out decision values, without its intercept.

    If they deviate by less than ``faint``, a whole class lies at its margin, as when the other is
    rare. Leaving out any row then changes many others' roles.
    """
    support, alphas = support[alphas != 0], alphas[alphas != 0]
    free = np.abs(alphas) < _BOUND * bounds[support]
    if free.sum() > _MOST_FREE or _isolated(kernel, support, n):
        return None
    both = np.c_[alphas, np.ones(len(support))]
    values, sums = np.vstack([kernel(rows, support) @ both for rows in blocks(n, len(support))]).T
    if values.std() < faint:
        return None
    spans = kernel(support, None).copy()
    # A span beyond the distance from the others' centre would only move the intercept against it.
    means = (sums[support] - spans) / max(len(support) - 1, 1)
    longest = np.maximum(spans - 2 * means + means.sum() / max(len(support), 1), 0)
    if free.sum() > 1:
        margin, size = support[free], spans.mean()
        bordered = np.pad(kernel(margin, margin), (0, 1), constant_values=size)
        bordered[np.diag_indices(len(margin))] += _JITTER * size
        bordered[-1, -1] = 0
        inverse = np.linalg.inv(bordered)
        spans[free] = 1 / np.diag(inverse)[:-1]
        if np.median(spans[free]) < _DEPENDENT * size:
            return None
        bounded = np.flatnonzero(~free)
        for part in blocks(len(bounded), len(margin)):
            near = np.pad(
                kernel(support[bounded[part]], margin), ((0, 0), (0, 1)), constant_values=size
            )
            spans[bounded[part]] -= np.einsum("ij,ij->i", near @ inverse, near)
    changes = alphas * np.clip(spans, 0, longest)
    if np.abs(changes).max(initial=0) > _WILD * values.std():
        return None
    values[support] -= changes
    return values


def _isolated(kernel: Kernel, support: Array, n: int) -> bool:
    """Whether the kernel is nearly diagonal, so that only the intercept predicts a left-out row."""
    rows = support[:: len(support) // 50 + 1]
    own = kernel(rows, None)
    return len(rows) > 0 and bool(np.median(np.abs(kernel(rows, slice(n))).sum(1) - 1.5 * own) < 0)


def _from_pairs(fitted: Any, pairs: Array) -> dict[str, Array]:
    """Each pair of classes votes. A class's decision value adds its confidence, within ±1/3."""
    count = len(fitted.classes_)
    votes, confidence = np.zeros((2, len(pairs), count))
    for values, (first, second) in zip(pairs.T, combinations(range(count), 2), strict=True):
        votes[:, first] += values > 0
        votes[:, second] += values <= 0
        confidence[:, first] += values
        confidence[:, second] -= values
    decisions = votes + confidence / (3 * (np.abs(confidence) + 1))
    return {
        "predict": fitted.classes_[(decisions if fitted.break_ties else votes).argmax(axis=1)],
        "decision_function": decisions if fitted.decision_function_shape == "ovr" else pairs,
    }
