"""``LossRankRegressor``."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from .._typing import Array
from ..data import Dataset
from ..inputs.preparation import Preparation
from ..search.blend import Blended
from . import intervals
from .base import LossRankEstimator
from .fitted import Sample


class LossRankRegressor(RegressorMixin, LossRankEstimator):
    __doc__ = LossRankEstimator.__doc__

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Search and fit.

        Args:
            X: An array, or a pandas or Polars frame. It may have labels, dates and gaps.
            y: Shape (n,) or (n, outputs).
            sample_weight: Each row's relative precision. Zero drops the row.
        """
        return self._fit(X, y, sample_weight, classify=False)

    def predict(self, X: Any) -> Array:
        rows = self._rows(X)
        return self._fitted.preparation.coding.decode(self._fitted.blend.outputs(rows))

    def predict_interval(self, X: Any, *, coverage: float = 0.9) -> Array:
        """Bounds that hold about ``coverage`` of new targets: shape (n, 2) or (n, outputs, 2)."""
        if not 0 < coverage < 1:
            raise ValueError(f"coverage must lie between 0 and 1, such as 0.9, not {coverage}.")
        rows, fitted = self._rows(X), self._fitted
        middle = fitted.blend.outputs(rows)
        reference = fitted.preparation.standardized(fitted.sample.raw).X
        half = intervals.half_widths(fitted.calibration, reference, rows.X, middle, coverage)
        decode = fitted.preparation.coding.decode
        return np.stack([decode(middle - half), decode(middle + half)], axis=-1)

    def _calibrate(
        self, preparation: Preparation, data: Dataset, blended: Blended, sample: Sample
    ) -> tuple[float, dict[str, Array]]:
        errors = preparation.coding.decode(data.target.y - blended.held_out)
        error = np.sqrt(np.mean(np.average(errors**2, axis=0, weights=data.weights)))
        X = preparation.standardized(sample.raw).X
        calibration = intervals.calibrate(X, sample.y, sample.held_out, blended.optimism)
        return float(blended.optimism * error), calibration

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
