"""The extension points that save fits in a search over the user's estimator."""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

from ..common.types import Array, Params

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class FittedRows:
    """What an estimator was fitted on.

    Attributes:
        X: Shape (n, p), as the estimator got it: an array, a frame or a sparse matrix.
        y: Shape (n,) or (n, outputs). Numbers, or the labels as the user spells them.
        weights: Its ``sample_weight``, or None.
        params: For :meth:`PathProvider.fit`, all that ``fit`` takes besides X and y.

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
    params: Params = field(default_factory=dict, kw_only=True)

    def cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Work that estimators fitted on these rows share. The key must tell them apart."""
        if key not in self._cache:
            self._cache[key] = compute()
        return self._cache[key]


class Provider:
    """What hat providers and path providers share: a name, by which the registry lists them."""

    name: str = ""

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class HatProvider(Provider):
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

    def accepts(self, estimator: Any, X: Any) -> bool:
        """Whether it can serve this unfitted estimator, which is never a pipeline, on X."""
        raise NotImplementedError(f"{type(self).__name__} must define accepts(estimator, X).")

    def left_out(self, fitted: Any, rows: FittedRows) -> Mapping[str, Array] | None:
        """For ``predict`` and each other predicting method, what it gives for the left-out rows.

        None, or a method that a scorer needs and does not find, sends the setting to folds.
        """
        raise NotImplementedError(f"{type(self).__name__} must define left_out(fitted, rows).")


class PathProvider(Provider):
    """Serves many positive values of one parameter from the fit at the largest.

    Define :meth:`parameter`, and :meth:`estimators` or :meth:`predict` or both. They must give what
    separate fits would. Where a method raises, the search makes those fits. A booster's provider
    may also define :meth:`draft`, :meth:`stops_early` and :meth:`fit`.

    Attributes:
        rounds: Whether the parameter counts a booster's rounds. Each number of rounds that a
            sampler draws is then also scored at a few smaller ones.
        cheap: Whether a further value costs next to nothing, so that a race never drops one.

    Example:
        >>> from sklearn.ensemble import AdaBoostRegressor
        >>> class Ada(PathProvider):
        ...     name, rounds = "ada", True
        ...     def parameter(self, estimator, fit_params):
        ...         return "n_estimators" if type(estimator) is AdaBoostRegressor else None
        ...     def predict(self, fitted, values, X, method):
        ...         stages = list(fitted.staged_predict(X))
        ...         return [stages[:count][-1] for count in values]
    """

    rounds: bool = False
    cheap: bool = False

    def parameter(self, estimator: Any, fit_params: Collection[str]) -> str | None:
        """The parameter that it serves for this unfitted estimator, or None.

        ``estimator`` is a pipeline's last step, if the user's is a pipeline. ``fit_params`` names
        what its ``fit`` is given besides X and y.
        """
        raise NotImplementedError(f"{type(self).__name__} must define parameter().")

    def fit_params(self, estimator: Any) -> Params:
        """Further arguments for the one fit, such as a callback that records each round."""
        return {}

    def estimators(self, fitted: Any, values: Sequence[Any], rows: FittedRows) -> list[Any] | None:
        """For each value, an estimator as if fitted with it. None asks for separate fits."""
        return None

    def predict(self, fitted: Any, values: Sequence[Any], X: Any, method: str) -> list[Array]:
        """For each value, what ``method``, such as ``"predict_proba"``, would give for X."""
        raise NotImplementedError(f"{type(self).__name__} does not define predict().")

    def draft(self, estimator: Any, fit_params: Collection[str]) -> Params | None:
        """Values for ``set_params`` that make a quick and rough version of the estimator, or None.

        On a large table, only the settings with the best drafts are fitted in full. The arguments
        are as for :meth:`parameter`.
        """
        return None

    def stops_early(self, estimator: Any, fit_params: Collection[str]) -> bool:
        """Whether the estimator is set to stop early, and has been given no rows to stop on."""
        return False

    def fit(self, estimator: Any, rows: FittedRows, held: FittedRows | None) -> Params | None:
        """Fit, in place, an estimator that has a draft or stops early. An error is the fit's own.

        Args:
            estimator: Never a pipeline.
            rows: To fit on. The fits on one split share ``rows.cached``.
            held: The rows to stop on if :meth:`stops_early` is true, or else None.

        Returns:
            With ``held``, the values for ``set_params`` that give as many rounds without stopping.
            The search's final fit takes them, and so can use all the rows. JSON must hold them.
        """
        estimator.fit(rows.X, rows.y, **rows.params)
        return None
