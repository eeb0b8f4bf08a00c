"""How rows depend on each other: their groups and times, from a column's name or an array."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..common.errors import unknown
from ..common.types import Array
from .column_kinds import learn_column
from .columns import Column
from .frames import without_arrow
from .labels import commonest_first, spellings, unify
from .notices import Notify, ignore


def named_or_given(X: Any, option: str, value: Any, n: int) -> pd.Series | None:
    """The values of ``groups`` or ``time``. The series has a name only if it is a column of X."""
    if value is None:
        return None
    names = [name for name in getattr(X, "columns", ()) if isinstance(name, str)]
    if isinstance(value, str):
        if not names:
            raise ValueError(
                f"{option}={value!r} names a column, but X has no column names. Pass the values."
            )
        if value not in names:
            raise unknown(f"column for {option}", value, names)
        return _series(X[value]).rename(value)
    if np.ndim(value) != 1 or len(value) != n:
        raise ValueError(
            f"{option} takes a column's name or one value for each of the {n} rows, not "
            f"{f'shape {np.shape(value)}' if np.ndim(value) else repr(value)}."
        )
    values = _series(value)
    own = values.name in names and values.equals(_series(X[values.name]))
    return values if own else values.rename(None)


def _series(values: Any) -> pd.Series:
    values = values.to_pandas() if hasattr(values, "to_pandas") else values
    return without_arrow(pd.Series(values)).reset_index(drop=True)


def _group_labels(values: pd.Series, notify: Notify) -> Array:
    """Text for each row's group, the same however it is spelt."""
    labels = spellings(values)
    _refuse_gaps("groups", values, labels == "")
    if isinstance(values.dtype, pd.CategoricalDtype):
        return labels
    labels, notice = unify(str(values.name or "groups"), labels)
    if notice:
        notify(f"{notice} A categorical column keeps them apart.")
    return labels


def group_codes(values: pd.Series, notify: Notify = ignore) -> Array:
    """Numbered by first appearance, so that renaming the groups changes nothing."""
    return pd.factorize(_group_labels(values, notify))[0]


def time_codes(values: pd.Series) -> Array:
    """Each row's place among the distinct times."""
    values = _plain_times(values)
    if values.dtype.kind in "iufmM" or isinstance(values.dtype, pd.CategoricalDtype):
        return pd.factorize(values, sort=True)[0]
    column = time_column(values, ignore)
    if column.kind not in ("number", "date"):
        raise ValueError(
            f"time must hold numbers, dates or ordered categories, but it has {values.iloc[0]!r}."
        )
    encoded = replace(column, offsets=[]).encode(values)  # the local clock may repeat an hour
    _refuse_gaps("time", values, encoded[:, -1] * column.gaps > 0)
    return np.unique(encoded[:, 0], return_inverse=True)[1]


def time_column(values: pd.Series, notify: Notify) -> Column:
    return learn_column(str(values.name or "time"), _plain_times(values), notify, clock=True)


def _plain_times(values: pd.Series) -> pd.Series:
    """Categories stay so only if their order says what their values do not."""
    _refuse_gaps("time", values, values.isna().to_numpy())
    if isinstance(values.dtype, pd.CategoricalDtype):
        kinds = values.cat.categories
        in_natural_order = kinds.dtype.kind in "iufmM" and kinds.is_monotonic_increasing
        if in_natural_order or not values.cat.ordered:
            return values.astype(kinds.dtype)
    return values


def clock_column(X: Array, time: Array, named: Array) -> int | None:
    """The first column that rises with the time and only then, or else the ``named`` one."""
    order = np.argsort(time)
    later = np.diff(time[order]) > 0
    rising = (np.array_equal(np.sign(np.diff(column[order])), later) for column in X.T)
    places = (place for place, found in enumerate(rising) if found)
    return next(places, int(named[0]) if len(named) else None)


def dependence_marks(keys: Mapping[str, Array | None]) -> list[Array]:
    """What a hash of the data must include. The same codes differ as groups and as times."""
    signs = {"groups": 1.0, "time": -1.0}
    return [signs[name] * (codes + 1) for name, codes in keys.items() if codes is not None]


def group_column(values: pd.Series, optional: bool) -> Column:
    """Each group gets a level and no indicator, which an unseen group would lack."""
    labels = pd.Series(_group_labels(values, ignore)).value_counts(sort=False)
    rare = commonest_first(labels)
    return Column(str(values.name), "label", rare=rare, coded=True, optional=optional)


def _refuse_gaps(option: str, values: pd.Series, gaps: Array) -> None:
    if gaps.any():
        where = "" if values.name is None else f" in column {values.name!r}"
        raise ValueError(
            f"{option} has {gaps.sum()} gap(s){where}, the first at row {values.index[gaps][0]} "
            "(counting from 0). Drop or fill them."
        )
