"""Paths over the ``alpha`` of scikit-learn's ridge, lasso and elastic net."""

from collections.abc import Collection, Iterable, Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse
from sklearn.linear_model import ElasticNet, Ridge, enet_path

from lorp_opt import PathProvider
from lorp_opt.plugin import Array, FittedRows

from .common import copy_with, only_weights, weights_of
from .options import known_kind


class _Penalty(PathProvider):
    """Centres and weights the rows once. A subclass finds the slopes for each α."""

    def estimators(self, fitted: Any, values: Sequence[Any], rows: FittedRows) -> list[Any] | None:
        if sparse.issparse(rows.X) or fitted.coef_.dtype != np.float64:
            return None
        X = np.array(rows.X, dtype=float, order="F")
        y, weights = np.array(rows.y, dtype=float).reshape(len(X), -1), weights_of(rows)
        if isinstance(fitted, ElasticNet):
            if y.shape[1] > 1:
                return None
            weights = weights / weights.mean()  # its loss is a mean, where the ridge's is a sum
        centre, mean = np.zeros(X.shape[1]), np.zeros(y.shape[1])
        if fitted.fit_intercept:
            centre, mean = weights @ X / weights.sum(), weights @ y / weights.sum()
        for part, middle in ((X, centre), (y, mean)):
            part -= middle
            part *= np.sqrt(weights)[:, None]
        return [
            copy_with(
                fitted,
                alpha=alpha,
                coef_=slopes.T.reshape(fitted.coef_.shape),
                intercept_=np.resize(mean - centre @ slopes, np.shape(fitted.intercept_)),
            )
            for alpha, slopes in zip(values, self._slopes(fitted, values, X, y), strict=True)
        ]

    def _slopes(self, fitted: Any, alphas: Sequence[float], X: Array, y: Array) -> Iterable[Array]:
        """Shape (p, outputs) for each α, of a fit without an intercept or weights."""
        raise NotImplementedError


class RidgePenalty(_Penalty):
    """The normal equations, on the smaller of XᵀX and XXᵀ, which is formed once."""

    name, cheap = "ridge", True

    def parameter(self, estimator: Any, fit_params: Collection[str]) -> str | None:
        if (
            type(estimator) is not Ridge
            or not known_kind(estimator)
            or not only_weights(fit_params)
        ):
            return None
        direct = estimator.solver in ("auto", "cholesky") and not estimator.positive
        return "alpha" if direct else None

    def _slopes(self, fitted: Any, alphas: Sequence[float], X: Array, y: Array) -> Iterable[Array]:
        tall = X.shape[0] >= X.shape[1]
        gram, right = (X.T @ X, X.T @ y) if tall else (X @ X.T, y)
        for alpha in alphas:
            solved = linalg.cho_solve(linalg.cho_factor(gram + alpha * np.eye(len(gram))), right)
            yield solved if tall else X.T @ solved


class ElasticNetPenalty(_Penalty):
    """Coordinate descent on one Gram matrix.

    Each α starts from zero, as a separate fit does. A start from its neighbour's solution would
    stop elsewhere, and far away where ``max_iter`` is reached.
    """

    name = "elastic_net"

    def parameter(self, estimator: Any, fit_params: Collection[str]) -> str | None:
        known = known_kind(estimator) in ("sklearn.Lasso", "sklearn.ElasticNet")
        if not known or not only_weights(fit_params):
            return None
        plain = estimator.selection == "cyclic" and isinstance(estimator.precompute, bool)
        return "alpha" if plain else None

    def _slopes(self, fitted: Any, alphas: Sequence[float], X: Array, y: Array) -> Iterable[Array]:
        y = np.ascontiguousarray(y[:, 0])
        options = {key: getattr(fitted, key) for key in ("l1_ratio", "positive", "tol", "max_iter")}
        tall = X.shape[0] > X.shape[1]
        options |= {"precompute": X.T @ X, "Xy": X.T @ y} if tall else {"precompute": False}
        return (enet_path(X, y, alphas=[each], check_input=False, **options)[1] for each in alphas)
