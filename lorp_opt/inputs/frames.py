"""Any table, as a pandas frame."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from ..common.types import Array

# The key, in a frame's ``attrs``, of the order that each column's dates had as text.
DAY_FIRST = "lorp_opt.day_first"


def as_frame(X: Any) -> pd.DataFrame:
    """X with its column names as text, unless they are 0, 1, 2, … in any order."""
    if type(X).__module__.partition(".")[0] in ("polars", "pyarrow") and hasattr(X, "to_pandas"):
        X = X.to_pandas()
    if isinstance(X, list | tuple) and X and all(isinstance(row, pd.Series | dict) for row in X):
        X = pd.DataFrame([dict(row) for row in X])  # each row names its own columns
    if not isinstance(X, pd.DataFrame):
        if isinstance(X, list | tuple) and np.asarray(X).dtype.kind in "US":
            X = np.asarray(X, dtype=object)
        checked = check_array(X, dtype=None, ensure_all_finite=False, input_name="X")
        return pd.DataFrame(checked, copy=False)
    if 0 in X.shape:
        raise ValueError(f"X has {X.shape[0]} rows and {X.shape[1]} columns; both must be above 0.")
    X = without_arrow(X)
    names = X.columns.tolist()
    if set(names) == set(range(len(names))):
        return X.set_axis([int(name) for name in names], axis=1)
    if not all(type(name) is str for name in names):
        X = X.set_axis([str(name) for name in names], axis=1)
    if not X.columns.is_unique:
        repeated = X.columns[X.columns.duplicated(keep=False)]
        raise ValueError(f"X has more than one column named {repeated[0]!r}. Rename them.")
    return X


def without_arrow(table: Any) -> Any:
    """A frame or a series with pandas' own types for Arrow's dates, times, decimals and labels."""

    def foreign(kind: Any) -> bool:
        return isinstance(kind, pd.ArrowDtype) and kind.kind not in "iufbU"

    if isinstance(table, pd.Series):
        if not foreign(table.dtype):
            return table
        return table.array.__arrow_array__().to_pandas().set_axis(table.index).rename(table.name)
    if places := [place for place, kind in enumerate(table.dtypes) if foreign(kind)]:
        table = table.copy(deep=False)
    for place in places:
        table.isetitem(place, without_arrow(table.iloc[:, place]).array)
    return table


def has_names(frame: pd.DataFrame) -> bool:
    return all(isinstance(name, str) for name in frame.columns.tolist())


def plain_numbers(frame: pd.DataFrame, wanted: set[str | int]) -> dict[str | int, Array]:
    """The values of those ``wanted`` columns that need no parsing and have no infinite value.

    They are taken out together, since pandas takes longer over a column than a model over a row.
    """
    names = frame.columns.tolist()
    places = [
        place
        for place, kind in enumerate(frame.dtypes.tolist())
        if names[place] in wanted and isinstance(kind, np.dtype) and kind.kind in "biuf"
    ]
    values = (frame if len(places) == len(names) else frame.take(places, axis=1)).to_numpy(float)
    values = np.asfortranarray(values)  # so that each column lies together in memory
    infinite = np.isinf(values).any(axis=0).tolist()
    return {names[place]: values[:, j] for j, place in enumerate(places) if not infinite[j]}
