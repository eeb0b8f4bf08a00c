"""The extension point that gives a fitted estimator's left-out predictions."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from ..common.types import Array

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class FittedRows:
    """What an estimator was fitted on.

    Attributes:
        X: Shape (n, p), as the estimator got it: an array, a frame or a sparse matrix.
        y: Shape (n,) or (n, outputs). Numbers, or the labels as the user spells them.
        weights: Its ``sample_weight``, or None.

    Example:
        >>> import numpy as np
        >>> rows = FittedRows(np.eye(3), np.ones(3))
        >>> rows.cached("gram", lambda: rows.X.T @ rows.X).shape
        (3, 3)
    """

    X: Any
    y: Array
    weights: Array | None = None
    _cache: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    def cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Work that estimators fitted on these rows share. The key must tell them apart."""
        if key not in self._cache:
            self._cache[key] = compute()
        return self._cache[key]


class HatProvider:
    """Predicts each row as if it had been left out of a fit, from that one fit.

    A search without ``cv`` then needs no folds. The predictions may be approximate, but a row's own
    y must not help to predict it.

    Example:
        >>> from sklearn.dummy import DummyRegressor
        >>> class OfMean(HatProvider):
        ...     name = "of_mean"
        ...     def accepts(self, estimator, X):
        ...         return type(estimator) is DummyRegressor and estimator.strategy == "mean"
        ...     def left_out(self, fitted, rows):
        ...         others = (rows.y.sum() - rows.y) / (len(rows.y) - 1)
        ...         return {"predict": others} if rows.weights is None else None
    """

    name: str = ""

    def accepts(self, estimator: Any, X: Any) -> bool:
        """Whether it can serve this unfitted estimator, which is never a pipeline, on X."""
        raise NotImplementedError(f"{type(self).__name__} must define accepts(estimator, X).")

    def left_out(self, fitted: Any, rows: FittedRows) -> Mapping[str, Array] | None:
        """For ``predict`` and each other predicting method, what it gives for the left-out rows.

        None, or a method that a scorer needs and does not find, sends the setting to folds.
        """
        raise NotImplementedError(f"{type(self).__name__} must define left_out(fitted, rows).")

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"
