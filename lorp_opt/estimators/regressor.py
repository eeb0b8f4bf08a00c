"""``LossRankRegressor``."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from ..common.types import Array
from ..model import intervals
from ..model.quantiles import quantiles_at
from .base import LossRankEstimator


class LossRankRegressor(RegressorMixin, LossRankEstimator):
    __doc__ = LossRankEstimator.__doc__

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, time: Any = None
    ) -> Self:
        """Search and fit.

        Args:
            X: An array, or a pandas or Polars frame. It may have labels, dates and gaps.
            y: Shape (n,) or (n, outputs).
            sample_weight: Each row's relative precision. Zero drops the row.
            groups: A column's name, or each row's group. Errors then refer to unseen groups.
            time: A column's name, or each row's time. Errors then refer to later rows.
        """
        return self._fit(X, y, sample_weight, classify=False, groups=groups, time=time)

    def predict(self, X: Any) -> Array:
        rows = self._rows(X)
        return self._model.preparation.coding.decode(self._model.outputs(rows))

    def predict_interval(self, X: Any, *, coverage: float = 0.9) -> Array:
        """Bounds that hold about ``coverage`` of new targets: shape (n, 2) or (n, outputs, 2)."""
        return self._predict_with_quantiles(X, intervals.interval_reaches(coverage))[1]

    def predict_quantiles(self, X: Any, quantiles: Any) -> Array:
        """Values below which about these shares of new targets lie, such as [0.1, 0.5, 0.9].

        The shape is (n, quantiles) or (n, outputs, quantiles), in the order given. They never
        cross.
        """
        return self._predict_with_quantiles(X, intervals.quantile_reaches(quantiles))[1]

    def _predict_with_quantiles(self, X: Any, reaches: Array) -> tuple[Array, Array]:
        rows, model = self._rows(X), self._model
        middle = model.outputs(rows)
        values = quantiles_at(model, rows, middle, reaches)
        decode = model.preparation.coding.decode
        return decode(middle), np.stack([decode(each.T) for each in values.T], axis=-1)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
