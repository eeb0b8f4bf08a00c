"""``LossRankRegressor``."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from ..common.types import Array
from ..model.reaches import interval_reaches, quantile_reaches
from .base import LossRankEstimator


class LossRankRegressor(RegressorMixin, LossRankEstimator):
    """Chooses models, a loss and their settings by loss rank, and blends the best.

    Args:
        families: Regressor families, by name or as configured objects. None takes the defaults.
        losses: Loss families, likewise.
        n_trials: The study's total number of trials. None stops when they no longer pay.
        timeout: Seconds for the whole fit. The final fits may add a fifth.
        storage: A journal file's path, a database URL or an Optuna storage. A rerun continues it.
        study_name: The study's name in that storage.
        n_jobs: Worker processes; −1 for one per core.
        random_state: The sampler's seed. None is 0, so that a fit can be repeated.
        blend: Whether to predict with a weighted mean of the best candidates, or the winner alone.
        max_memory: The budget in bytes, per process, for one hat and for the cache.
        verbose: Progress on standard error: 1 always, 0 never, None for a long fit in a terminal.
        scoring: A scorer of scikit-learn's, or its name. It picks the winner among the finalists,
            judges their blend, and sets a classifier's threshold. If a loss family minimises the
            same thing and ``losses`` is None, that loss drives the fit.
        monotonic_cst: For columns of numbers or ordered categories, 1 if predictions may only rise
            with the column and −1 if only fall: a dict by name, or one of −1, 0 and 1 a column.
        keep_rows: If False, neither the model, its pickle nor its file holds a training row.
        effort: "quick" for a good model in a fraction of the time, "default", or "thorough" for a
            slightly better one in several times the time.

    Attributes:
        best_family_, best_loss_: The winner's names.
        best_params_: Its searched and solved values, named with their owners.
        loss_rank_, code_length_: The two parts of its score, in nats.
        results_: One row per trial, the winner first, as columns for a DataFrame: ``trial``,
            ``family``, ``loss``, ``score``, ``loss_rank``, ``code_length``, ``degrees_of_freedom``,
            ``standard_error``, ``exact``, ``sequential``, ``rows``, ``blend_weight``,
            ``held_out_error``, ``params`` and ``problem``. Scores can be compared where ``rows``
            are equal.
        study_: The Optuna study; None on a model loaded from a file.

    Example:
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True)
        >>> model = LossRankRegressor(families=["lbfr", "spline"], n_trials=6).fit(X, y)
        >>> bool(model.expected_error_ < y.std())
        True
        >>> model.predict_interval(X[:3]).shape
        (3, 2)
    """

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, time: Any = None
    ) -> Self:
        """Search and fit.

        Args:
            X: An array, or a pandas or Polars frame. It may have labels, dates and gaps.
            y: Shape (n,) or (n, outputs).
            sample_weight: Each row's relative precision. Zero drops the row. For a classifier,
                whole numbers count as that many copies of the row.
            groups: A column's name, or each row's group. Errors then refer to unseen groups.
            time: A column's name, or each row's time. Errors then refer to later rows.
        """
        return self._fit(X, y, sample_weight, groups=groups, time=time)

    def predict(self, X: Any) -> Array:
        """Shape (n,) or (n, outputs). It is the mean, unless the loss aims at a quantile."""
        raw = self._encoded(X)
        return self._model.kind.decode(self._model.predict(raw))

    def predict_interval(self, X: Any, *, coverage: float = 0.9) -> Array:
        """Bounds that hold about ``coverage`` of new targets: shape (n, 2) or (n, outputs, 2)."""
        return self._predict_with_quantiles(X, interval_reaches(coverage))[1]

    def predict_quantiles(self, X: Any, quantiles: Any) -> Array:
        """Values below which about these shares of new targets lie, such as [0.1, 0.5, 0.9].

        The shape is (n, quantiles) or (n, outputs, quantiles), in the order given. They never
        cross.
        """
        return self._predict_with_quantiles(X, quantile_reaches(quantiles))[1]

    def _predict_with_quantiles(self, X: Any, reaches: Array) -> tuple[Array, Array]:
        raw, model = self._encoded(X), self._model
        middle, decode = model.predict(raw), model.kind.decode
        values = model.quantiles(raw, middle, reaches, model.preparation.unknown(X))
        return decode(middle), np.stack([decode(each.T) for each in values.T], axis=-1)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
