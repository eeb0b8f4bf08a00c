"""Each input column's contribution to each prediction."""

from dataclasses import dataclass, field
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from pandas.api import types

from ..common.types import Array
from ..model.model import Model
from .shapley import Sampler
from .words import column_title

# A sampler takes a few thousand predictions to set up, so it is kept while its model lives.
_SAMPLERS: WeakKeyDictionary[Model, Sampler] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False, kw_only=True)
class Reasons:
    """Shapley values of the input columns, in the units of the predictions.

    For two classes they explain the second's probability. For more classes, or several outputs,
    ``values`` and ``base_values`` have a last axis for those.

    Attributes:
        values: Shape (rows, columns).
        base_values: Shape (rows,), the mean prediction for the training rows. With the sum of a
            row's ``values`` it gives that row's prediction.
        feature_names: The columns, in the order of the training table.
    """

    values: Array
    base_values: Array
    feature_names: list[str]
    _cells: pd.DataFrame = field(repr=False)
    _outputs: list[Any] = field(repr=False)

    def to_frame(self) -> pd.DataFrame:
        """``values`` under X's index. With a last axis, the columns are (class or output, name)."""
        if self.values.ndim == 2:
            return pd.DataFrame(self.values, self._cells.index, self.feature_names, copy=True)
        columns = pd.MultiIndex.from_product([self._outputs, self.feature_names])
        return pd.DataFrame(
            np.hstack([*np.moveaxis(self.values, 2, 0)]), self._cells.index, columns
        )

    def to_shap(self) -> Any:
        """A ``shap.Explanation`` for shap's plots, with X's own cells as its data."""
        try:
            import shap
        except ImportError as error:
            raise ImportError(
                "to_shap() needs the shap package: pip install 'lorp-opt[shap]'. "
                "to_frame() works without it."
            ) from error
        return shap.Explanation(
            self.values.copy(),
            base_values=self.base_values.copy(),
            data=_plotted(self._cells),
            feature_names=list(self.feature_names),
            output_names=[str(each) for each in self._outputs] if self.values.ndim > 2 else None,
        )


def reasons_for(model: Model, raw: Array, X: Any) -> Reasons:
    """The reasons for the rows of X, whose encoding is ``raw``."""
    if (sampler := _SAMPLERS.get(model)) is None:
        sampler = _SAMPLERS[model] = Sampler.of(model)
    values, base = sampler.values(model, raw), np.tile(sampler.base, (len(raw), 1))
    # Decoding only scales each output, so it applies to the parts of a prediction as to the whole.
    base = model.kind.decode(base)
    values = model.kind.decode(values.reshape(-1, values.shape[2]))
    values = values.reshape(len(raw), -1, *base.shape[1:])
    classes, names = model.kind.coding.classes, model.preparation.names
    if classes is not None and len(classes) == 2:
        values, base = values[..., 1], base[:, 1]
    return Reasons(
        values=values,
        base_values=base,
        feature_names=[column_title(name) for name in names],
        _cells=model.preparation.named(X, "the model").reindex(columns=list(names)).copy(),
        _outputs=list(range(len(sampler.base))) if classes is None else classes.tolist(),
    )


def _plotted(cells: pd.DataFrame) -> Array:
    """The cells as shap's plots can take them: numbers as floats, and all else as text."""

    def column(values: pd.Series) -> Array:
        values = values.infer_objects()
        if types.is_numeric_dtype(values):
            return values.to_numpy(float, na_value=np.nan)
        return np.array([str(cell) for cell in values], dtype=object)

    return np.column_stack([column(values) for _, values in cells.items()])
