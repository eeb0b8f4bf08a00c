"""Left-out predictions of linear models, by a Newton step from their one fit.

A classifier's intercept stays put, as it does in stratified folds. Otherwise each row would lower
its own class's share, and a weak model would rank the rows backwards.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse, special
from sklearn import linear_model
from sklearn.utils.class_weight import compute_sample_weight

from lorp_opt import HatProvider
from lorp_opt.plugin import Array, FittedRows

from .common import from_decisions, from_probabilities, indicators, matrix, weights_of
from .newton import LinearFit, Spectrum, multinomial_step
from .options import known_kind

_CROWDED = 0.4  # a lasso's non-zero coefficients for each row, above which it is not served

# Beyond so many unknowns, a decomposition costs more than five fits. Those on sparse X are quick.
_MOST_DENSE, _MOST_SPARSE = 1500, 300


def _narrow(X: Any, classes: int = 1) -> bool:
    """Whether X is small enough, in rows or in columns, for a decomposition to pay."""
    return min(X.shape) * classes <= (_MOST_SPARSE if sparse.issparse(X) else _MOST_DENSE)


def _coefficients(fitted: Any) -> Array:
    """Shape (p, outputs)."""
    return np.atleast_2d(fitted.coef_).T


def _linear(fitted: Any, rows: FittedRows) -> Array:
    """The linear predictor η, shape (n, outputs)."""
    return np.asarray(matrix(rows) @ _coefficients(fitted) + fitted.intercept_, dtype=float)


def _class_weighted(fitted: Any, rows: FittedRows) -> Array:
    if fitted.class_weight is None:
        return weights_of(rows)
    return weights_of(rows) * compute_sample_weight(fitted.class_weight, rows.y.ravel())


def _signs(own: Array) -> Array:
    """±1 for each class against the rest, or for the second of two."""
    return 2.0 * own[:, 1:] - 1 if own.shape[1] == 2 else 2.0 * own - 1


class LeastSquares(HatProvider):
    """Exact for a ridge. A lasso or an elastic net is taken to keep its non-zero coefficients."""

    name = "least_squares"
    _KINDS = ("sklearn.LinearRegression", "sklearn.Ridge", "sklearn.Lasso", "sklearn.ElasticNet")

    def accepts(self, estimator: Any, X: Any) -> bool:
        return known_kind(estimator) in self._KINDS and _narrow(X)

    def left_out(self, fitted: Any, rows: FittedRows) -> Mapping[str, Array] | None:
        classify, weights, y = hasattr(fitted, "class_weight"), weights_of(rows), rows.y
        if classify:
            if (own := indicators(fitted, rows)) is None:
                return None
            y, weights = _signs(own), _class_weighted(fitted, rows)
        eta, ridge, lasso = _linear(fitted, rows), getattr(fitted, "alpha", 0.0), 0.0
        active = np.ones(rows.X.shape[1], dtype=bool)
        if hasattr(fitted, "l1_ratio"):
            ridge, lasso = ridge * weights.sum() * np.array([1 - fitted.l1_ratio, fitted.l1_ratio])
        if getattr(fitted, "l1_ratio", 0) or fitted.positive:
            active = np.ravel(fitted.coef_) != 0
            if _crowded(active, rows):
                return None
        if np.ndim(ridge) or active.shape != rows.X.shape[1:]:  # the outputs' fits differ in kind
            return None

        def spectrum() -> Spectrum:
            return Spectrum(matrix(rows), weights, fitted.fit_intercept, active)

        shared = active.all() and not classify
        found = rows.cached(("spectrum", fitted.fit_intercept), spectrum) if shared else spectrum()
        slope = weights[:, None] * (eta - np.reshape(y, eta.shape).astype(float))
        fit = LinearFit(_coefficients(fitted), eta, slope, ridge, lasso)
        if (change := found.step(fit, hold_intercept=classify)) is None:
            return None
        if classify:
            return from_decisions(fitted, eta + change)
        return {"predict": (eta + change).reshape(len(y), *np.shape(fitted.coef_)[:-1])}


class Tweedie(HatProvider):
    """Poisson, gamma and Tweedie regression."""

    name = "tweedie"
    _KINDS = ("sklearn.Poisson", "sklearn.Gamma", "sklearn.Tweedie")

    def accepts(self, estimator: Any, X: Any) -> bool:
        return known_kind(estimator) in self._KINDS and _narrow(X)

    def left_out(self, fitted: Any, rows: FittedRows) -> Mapping[str, Array] | None:
        power = getattr(fitted, "power", 1 if type(fitted) is linear_model.PoissonRegressor else 2)
        link = getattr(fitted, "link", "log")
        identity = link == "identity" or (link == "auto" and power <= 0)
        if identity and power:
            return None
        y, weights = rows.y.ravel().astype(float), weights_of(rows)
        eta = _linear(fitted, rows)[:, 0]
        slope, curvature = eta - y, np.ones(len(y))
        if not identity:
            rising, falling = np.exp((2 - power) * eta), y * np.exp((1 - power) * eta)
            slope, curvature = rising - falling, (2 - power) * rising - (1 - power) * falling
        if curvature.min() < 0:  # the deviance is not convex here
            return None
        spectrum = Spectrum(matrix(rows), weights * curvature, fitted.fit_intercept)
        ridge = fitted.alpha * weights.sum()
        fit = LinearFit(_coefficients(fitted), eta[:, None], (weights * slope)[:, None], ridge)
        if (change := spectrum.step(fit, hold_intercept=False)) is None:
            return None
        eta = eta + change[:, 0]
        return {"predict": eta if identity else np.exp(np.minimum(eta, 700))}


class Logistic(HatProvider):
    """Logistic regression of two classes or more, under any of its penalties."""

    name = "logistic"

    def accepts(self, estimator: Any, X: Any) -> bool:
        return known_kind(estimator) == "sklearn.LogisticRegression" and _narrow(X)

    def left_out(self, fitted: Any, rows: FittedRows) -> Mapping[str, Array] | None:
        if (own := indicators(fitted, rows)) is None:
            return None
        eta, weights, X = _linear(fitted, rows), _class_weighted(fitted, rows), matrix(rows)
        ridge, lasso = self._penalties(fitted)
        active = (fitted.coef_ != 0) | (not lasso)
        if lasso and _crowded(active, rows):
            return None
        p = special.softmax(eta, axis=1) if eta.shape[1] > 1 else special.expit(eta)
        slope = weights[:, None] * (p - own[:, -p.shape[1] :])
        fit = LinearFit(_coefficients(fitted), eta, slope, ridge, lasso)
        if eta.shape[1] > 1:
            if fitted.solver == "liblinear" or not _narrow(X, eta.shape[1]):
                return None
            change = multinomial_step(X, fit, p, weights, fitted.fit_intercept, active)
        else:
            curvature = np.maximum(weights * (p * (1 - p))[:, 0], 1e-300)
            spectrum = Spectrum(X, curvature, fitted.fit_intercept, active[0])
            change = spectrum.step(fit, hold_intercept=True)
        if change is None:
            return None
        eta = eta + change
        logits = eta if eta.shape[1] > 1 else np.c_[np.zeros(len(eta)), eta]
        found = from_probabilities(fitted, special.softmax(logits, axis=1))
        return found | from_decisions(fitted, eta)

    def _penalties(self, fitted: Any) -> tuple[float, float]:
        """The ridge and lasso penalties. Newer scikit-learn sets them by ``l1_ratio`` alone."""
        penalty = getattr(fitted, "penalty", "deprecated")
        if penalty is None or np.isinf(fitted.C):
            return 0.0, 0.0
        share = {"l1": 1.0, "l2": 0.0}.get(penalty, fitted.l1_ratio or 0.0)
        return (1 - share) / fitted.C, share / fitted.C


def _crowded(active: Array, rows: FittedRows) -> bool:
    """Whether a lasso has so many columns that leaving out a row would change which they are."""
    return bool(active.sum() / len(np.atleast_2d(active)) > _CROWDED * len(rows.y))


class LinearSVM(HatProvider):
    """The squared hinge loss is least squares on the rows inside the margin."""

    name = "linear_svm"

    def accepts(self, estimator: Any, X: Any) -> bool:
        return known_kind(estimator) == "sklearn.LinearSVC" and _narrow(X)

    def left_out(self, fitted: Any, rows: FittedRows) -> Mapping[str, Array] | None:
        own = indicators(fitted, rows)
        if own is None or (own.shape[1] > 2 and fitted.class_weight is not None):
            return None
        eta, signs = _linear(fitted, rows), _signs(own)
        ridge, lasso = (0.0, 1.0) if fitted.penalty == "l1" else (1.0, 0.0)
        for k, slopes in enumerate(fitted.coef_):
            inside = signs[:, k] * eta[:, k] < 1
            weights = np.where(inside, _class_weighted(fitted, rows), 0)
            curvature = np.maximum(2 * fitted.C * weights, 1e-300)
            spectrum = Spectrum(
                matrix(rows), curvature, fitted.fit_intercept, (slopes != 0) | (not lasso)
            )
            slope = (curvature * (eta[:, k] - signs[:, k]))[:, None]
            fit = LinearFit(slopes[:, None], eta[:, [k]], slope, ridge, lasso)
            if (change := spectrum.step(fit, hold_intercept=True)) is None:
                return None
            eta[:, k] += change[:, 0]
        return from_decisions(fitted, eta)
