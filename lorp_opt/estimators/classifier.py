"""``LossRankClassifier``."""

from typing import Any, Self

import numpy as np
import optuna
import pandas as pd
from scipy import special
from sklearn.base import ClassifierMixin
from sklearn.utils.validation import column_or_1d

from .._typing import Array
from ..data import Dataset
from ..inputs.preparation import Preparation
from ..inputs.targets import as_array, refuse_gaps
from ..minimize import minimize_on_grid
from ..search.blend import Blended
from .base import LossRankEstimator
from .fitted import Fitted, Sample


class LossRankClassifier(ClassifierMixin, LossRankEstimator):
    """Ranks regressors on class indicators. ``losses=["zero_one"]`` counts labellings instead.

    The arguments and attributes are those of :class:`LossRankRegressor`, plus ``classes_``.
    """

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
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
        return self._fit(X, labels, sample_weight, classify=True)

    def predict_proba(self, X: Any) -> Array:
        """Shape (n, classes): a softmax of the fitted indicators, calibrated by leave-one-out."""
        rows, fitted = self._rows(X), self._fitted
        indicators = fitted.preparation.coding.indicators(fitted.blend.outputs(rows))
        return special.softmax(fitted.calibration["sharpness"] * indicators, axis=1)

    def predict(self, X: Any) -> Array:
        probabilities = self.predict_proba(X)
        return self.classes_[probabilities.argmax(axis=1)]

    def _adopt(self, fitted: Fitted, study: optuna.Study | None) -> None:
        super()._adopt(fitted, study)
        assert fitted.preparation.coding.classes is not None
        self.classes_ = fitted.preparation.coding.classes

    def _calibrate(
        self, preparation: Preparation, data: Dataset, blended: Blended, sample: Sample
    ) -> tuple[float, dict[str, Array]]:
        truth = preparation.coding.indicators(data.target.y)
        held_out = preparation.coding.indicators(blended.held_out)
        wrong = held_out.argmax(axis=1) != truth.argmax(axis=1)
        # One imagined mistake keeps the probabilities from 0 and 1 when the classes separate.
        softened = (data.n * truth + 1 / truth.shape[1]) / (data.n + 1)

        def surprise(log_sharpness: float) -> float:
            logs = special.log_softmax(np.exp(log_sharpness) * held_out, axis=1)
            return float(-data.weights @ np.sum(softened * logs, axis=1))

        best, _ = minimize_on_grid(surprise, np.linspace(-1, 4, 6), 1e-3)
        error = min(blended.optimism**2 * np.average(wrong, weights=data.weights), 1.0)
        return float(error), {"sharpness": np.array(np.exp(best))}
