"""The checks of a hat provider."""

from typing import Any

import numpy as np
from sklearn.base import is_classifier

from ..common.types import Array
from ..fitting.estimator import configured
from ..plugin.provider import FittedRows, HatProvider
from .cases import check_pickling, expect

_ROWS = 60
_METHODS = ("predict_proba", "decision_function", "predict")  # the most telling first
# Of the way from real left-out predictions to the fit's own, the share that a provider may go.
_LEAK = 0.5
_ROUGH = 0.05  # of the predictions' spread: an error that is allowed in any case


def check_hat_provider(provider: HatProvider, estimator: Any, X: Any = None, y: Any = None) -> None:
    """Check a provider against real refits of ``estimator``, each without one row.

    It must give every predicting method of the estimator, in that method's shape, and leave the
    rows as they were. Its predictions must be near the refits', and must not lean towards each
    row's own y. X and y are arrays; by default a small noisy table.

    Args:
        provider: The provider.
        estimator: An unfitted estimator that it accepts.
        X, y: Rows to check on. By default, generated ones.

    Example:
        >>> check_hat_provider(OfMean(), DummyRegressor())  # doctest: +SKIP
    """
    check_pickling(provider)
    if X is None:
        X, y = _example(is_classifier(estimator))
    X, y, estimator = np.asarray(X), np.asarray(y), configured(estimator, {}, seed=0)
    expect(provider, provider.accepts(estimator, X), f"does not accept {estimator!r}")
    fitted, rows = configured(estimator, {}).fit(X, y), FittedRows(X.copy(), y.copy())
    if (found := provider.left_out(fitted, rows)) is None:
        raise AssertionError(f"{provider.name} gives no predictions for {estimator!r}.")
    unchanged = rows.X.tobytes() == X.tobytes() and np.array_equal(rows.y, y)
    expect(provider, unchanged, "changes the rows that it is given")
    methods = [method for method in _METHODS if hasattr(fitted, method)]
    for method in methods:
        expect(provider, method in found, f"gives nothing for {method}")
        shape, own = np.shape(found[method]), np.shape(getattr(fitted, method)(X))
        expect(provider, shape == own, f"gives {method} the shape {shape}, not {own}")
    method = methods[0]
    refits = (
        configured(estimator, {}).fit(np.delete(X, row, 0), np.delete(y, row, 0))
        for row in range(len(y))
    )
    real = np.concatenate([getattr(each, method)(X[[row]]) for row, each in enumerate(refits)])
    versions = [found[method], real, getattr(fitted, method)(X)]
    if method == "predict" and is_classifier(estimator):
        versions = [np.reshape(each, (-1, 1)) == fitted.classes_ for each in versions]
    _compare(provider, method, *(np.asarray(each, dtype=float) for each in versions))


def _compare(provider: HatProvider, method: str, given: Array, real: Array, seen: Array) -> None:
    """``seen`` are the predictions of the fit on all the rows."""
    expect(provider, np.isfinite(given).all(), f"gives values of {method} that are not finite")
    off, pull = (given - real).ravel(), (seen - real).ravel()
    rough = _ROUGH * np.linalg.norm(real - real.mean(axis=0))
    size = np.linalg.norm(pull)
    expect(
        provider,
        off @ pull <= max(_LEAK * size, rough / 10) * size,
        f"lets each row's own y into its {method}, which would favour settings that overfit",
    )
    expect(
        provider,
        np.linalg.norm(off) <= size + rough,
        f"gives a {method} that is further from real refits than the fit's own is",
    )


def _example(classify: bool) -> tuple[Array, Array]:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(_ROWS, 4))
    y = X[:, 0] + np.sin(2 * X[:, 1]) + 0.5 * rng.normal(size=_ROWS)
    return X, np.where(y > 0, "high", "low") if classify else y - y.min() + 0.1
