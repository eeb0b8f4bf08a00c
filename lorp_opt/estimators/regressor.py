"""``LossRankRegressor``."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from ..common.public import public
from ..common.types import Array
from ..model import intervals
from .base import LossRankEstimator


@public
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
        return self._predict_with_interval(X, coverage)[1]

    def _predict_with_interval(self, X: Any, coverage: float) -> tuple[Array, Array]:
        if not 0 < coverage < 1:
            raise ValueError(f"coverage must lie between 0 and 1, such as 0.9, not {coverage}.")
        rows, model = self._rows(X), self._model
        middle = model.outputs(rows)
        reference = model.preparation.standardized(model.raw).X
        half = intervals.half_widths(model.calibration.arrays, reference, rows.X, middle, coverage)
        half += model.doubt(rows.raw, middle)
        decode = model.preparation.coding.decode
        lower = (
            middle - half if model.guard is None else np.maximum(middle - half, model.guard.floor)
        )
        return decode(middle), np.stack([decode(lower), decode(middle + half)], axis=-1)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
