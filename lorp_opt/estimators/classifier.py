"""``LossRankClassifier``."""

from typing import Any, Self

import numpy as np
import optuna
import pandas as pd
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import column_or_1d

from ..common.public import public
from ..common.types import Array
from ..inputs.targets import as_array, refuse_gaps
from ..model.model import Model
from ..model.probabilities import probabilities
from .base import LossRankEstimator


@public
class LossRankClassifier(ClassifierMixin, LossRankEstimator):
    """Ranks regressors on class indicators. ``losses=["zero_one"]`` counts labellings instead.

    The arguments and attributes are those of :class:`LossRankRegressor`, plus ``classes_``.
    """

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, time: Any = None
    ) -> Self:
        """Search and fit. ``y`` has shape (n,), and labels of any one type."""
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
        return self._fit(X, labels, sample_weight, classify=True, groups=groups, time=time)

    def predict_proba(self, X: Any) -> Array:
        """Shape (n, classes): a softmax of the fitted indicators, calibrated by leave-one-out."""
        rows, model = self._rows(X), self._model
        indicators = model.preparation.coding.indicators(model.outputs(rows))
        return probabilities(model.calibration.arrays, indicators)

    def predict(self, X: Any) -> Array:
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]

    def _adopt(self, model: Model, study: optuna.Study | None) -> Self:
        assert model.preparation.coding.classes is not None
        self.classes_ = model.preparation.coding.classes
        return super()._adopt(model, study)
