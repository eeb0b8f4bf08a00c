"""``LossRankClassifier``."""

from typing import Any, Self

import numpy as np
import optuna
import pandas as pd
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import check_is_fitted, column_or_1d

from ..common.types import Array
from ..data.dataset import DEFAULT_MEMORY
from ..inputs.targets import as_array, refuse_gaps
from ..inputs.training_table import Prepared
from ..model.model import Model
from ..model.steps.thresholds import class_factors
from ..model.targets.classes import decisions
from .base import LossRankEstimator


class LossRankClassifier(ClassifierMixin, LossRankEstimator):
    """Ranks the families by the log loss of the labels, and gives calibrated probabilities.

    The other arguments and attributes are those of :class:`LossRankRegressor`, plus ``classes_``.

    Args:
        class_weight: "balanced", or a dict from class to weight, in which 1 is the default. It
            multiplies each class's odds, as in logistic regression.

    Example:
        >>> from sklearn.datasets import load_iris
        >>> X, y = load_iris(return_X_y=True)
        >>> model = LossRankClassifier(families="lbfr").fit(X, y)
        >>> model.predict(X[[0, 60, 120]]).tolist()
        [0, 1, 2]
    """

    class_weight: Any = None  # for a pickle from before this parameter

    def __init__(
        self,
        *,
        families: Any = None,
        losses: Any = None,
        n_trials: int | None = None,
        timeout: float | None = None,
        storage: Any = None,
        study_name: str | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
        blend: bool = True,
        max_memory: float = DEFAULT_MEMORY,
        verbose: int | None = None,
        class_weight: Any = None,
        scoring: Any = None,
        monotonic_cst: Any = None,
        keep_rows: bool = True,
        effort: str = "default",
    ) -> None:
        super().__init__(
            families=families,
            losses=losses,
            n_trials=n_trials,
            timeout=timeout,
            storage=storage,
            study_name=study_name,
            n_jobs=n_jobs,
            random_state=random_state,
            blend=blend,
            max_memory=max_memory,
            verbose=verbose,
            scoring=scoring,
            monotonic_cst=monotonic_cst,
            keep_rows=keep_rows,
            effort=effort,
        )
        self.class_weight = class_weight

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, time: Any = None
    ) -> Self:
        """Search and fit. ``y`` has shape (n,), and labels of any one type."""
        return self._fit(X, y, sample_weight, groups=groups, time=time)

    def _prepare(self, X: Any, y: Any, sample_weight: Any, **given: Any) -> Prepared:
        labels = as_array(y)
        if labels.ndim == 2:
            labels = labels[:, 0][column_or_1d(np.indices(labels.shape)[0], warn=True)]
        if labels.dtype.kind == "f":
            refuse_gaps(~np.isfinite(labels))
            categorical = isinstance(getattr(y, "dtype", None), pd.CategoricalDtype)
            if (labels % 1).any() and not categorical:
                raise ValueError(
                    "Unknown label type: y looks continuous. Use LossRankRegressor, or give the "
                    "labels as text or categories."
                )
        given |= {"classify": True, "class_weight": self.class_weight}
        return super()._prepare(X, labels, sample_weight, **given)

    def predict_proba(self, X: Any) -> Array:
        """Shape (n, classes): calibrated on held-out predictions."""
        raw = self._encoded(X)
        return self._model.predict(raw)

    def predict(self, X: Any) -> Array:
        """The likeliest class, unless ``scoring`` has set another threshold."""
        return self._decided(self.predict_proba(X))

    def _decided(self, probabilities: Array) -> Array:
        return self.classes_[decisions(probabilities, class_factors(self._model))]

    @property
    def threshold_(self) -> float:
        """Of two classes, the second is predicted where its probability is above this."""
        check_is_fitted(self)
        if len(self.classes_) != 2:
            raise AttributeError("threshold_ needs two classes.")
        factors = class_factors(self._model)
        return 0.5 if factors is None else float(factors[0] / factors.sum())

    def _adopt(self, model: Model, study: optuna.Study | None) -> Self:
        assert model.preparation.coding.classes is not None
        self.classes_ = model.preparation.coding.classes
        return super()._adopt(model, study)
