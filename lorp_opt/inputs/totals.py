"""Rows that sum up other rows, and so are not data."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd
from pandas.api import types

from ..common.types import Array

_TOTAL = r"totals?|totale|totaal|sum|summe|suma|gesamt|итого|合計|合计"
_GRAND = re.compile(rf"(?i)\W*({_TOTAL}|average|mean)\W*")
_ANY = re.compile(rf"(?i)\b(sub)?({_TOTAL}|average|mean)\b")
_ROUNDING = 1e-3  # a total may be of the figures before they were rounded for display
_STANDS_OUT = 3  # times any other row's, for a total without a label; a doubling series has 2
_GLANCE = 10  # rows at each end, by which most tables are seen to have no such total


def total_rows(table: pd.DataFrame, numbers: Callable[[pd.Series], Array]) -> Array:
    """Shape (n,): whether a row is labelled as a total and holds the sums or means of others.

    The first or last row needs no label if its sums are beyond doubt. ``numbers`` reads a column,
    with NaN for whatever is not a number.
    """
    totals = _labelled_totals(table, numbers)
    if not totals.any() and len(table) > _STANDS_OUT + 1:
        for end in (0, -1):
            totals[end] = _sums_the_rest(table if end == 0 else table.iloc[::-1], numbers)
    return totals


def _values(table: pd.DataFrame, numbers: Callable[[pd.Series], Array]) -> Array:
    """On a wide table pandas' work for each column would take most of the time, so it is spared."""
    if len(table) > table.shape[1]:
        return np.column_stack([numbers(column) for _, column in table.items()])
    values = np.empty(table.shape)
    for place, cells in enumerate(table.to_numpy(object).T):
        try:
            values[:, place] = cells.astype(float)
        except (TypeError, ValueError):
            values[:, place] = numbers(table.iloc[:, place])
    return np.where(np.isinf(values), np.nan, values)


def _sums_the_rest(table: pd.DataFrame, numbers: Callable[[pd.Series], Array]) -> bool:
    """Whether the first row stands out as the sum of the others, in two columns or more."""

    def standing_out(rows: pd.DataFrame) -> tuple[Array, Array]:
        values = _values(rows, numbers)
        largest = np.fmax.reduce(np.abs(values[1:]), axis=0)
        return values, np.abs(values[0]) / _STANDS_OUT > largest

    if (candidates := standing_out(table.iloc[:_GLANCE])[1]).sum() < 2:
        return False
    values, large = standing_out(table.iloc[:, candidates])
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(np.sum(large & _agree(values[0], np.nansum(values[1:], axis=0))) >= 2)


def _labelled_totals(table: pd.DataFrame, numbers: Callable[[pd.Series], Array]) -> Array:
    words: dict[int, str] = {}
    for place, kind in enumerate(table.dtypes):
        if not types.is_numeric_dtype(kind) and not types.is_datetime64_any_dtype(kind):
            words |= _marks(table.iloc[:, place].to_numpy(object))
    totals = np.zeros(len(table), dtype=bool)
    # A word on most rows is a label like any other.
    if not words or len(words) > len(table) / 3:
        return totals
    values = _values(table, numbers)
    data, start = np.delete(values, list(words), axis=0), 0
    grand, count = np.nansum(data, axis=0), np.maximum(np.isfinite(data).sum(axis=0), 1)
    largest = np.fmax.reduce(np.abs(data), axis=0)
    for place, word in sorted(words.items()):
        row, group, start = values[place], values[start:place], place + 1
        stated = np.isfinite(row) & (row != 0)
        most = max(stated.sum() / 2, 1)
        # One column may agree with a mean or with a few rows by chance, but not with a grand total.
        if re.search("(?i)average|mean", word):
            totals[place] = np.sum(stated & _agree(row, grand / count)) >= most and len(words) <= 3
        elif len(group) > 1 and not _GRAND.fullmatch(word):
            totals[place] = np.sum(stated & _agree(row, np.nansum(group, axis=0))) >= most
        sums = stated & _agree(row, grand)
        totals[place] |= (sums & (np.abs(row) > largest)).any() or sums.sum() > most
    return totals


def ends_in_a_total(table: pd.DataFrame) -> bool:
    """Whether the last row, and no other, is labelled as a total, whatever it holds."""
    return any(
        isinstance(cell, str) and _GRAND.fullmatch(cell) and table[name].isin([cell]).sum() == 1
        for name, cell in table.iloc[-1].items()
    )


def _marks(cells: Array) -> dict[int, str]:
    texts = {cell for cell in cells if isinstance(cell, str)}
    if not _ANY.search("\n".join(texts)):
        return {}
    found = {text for text in texts if _ANY.search(text)}
    return {i: cell for i, cell in enumerate(cells) if isinstance(cell, str) and cell in found}


def _agree(stated: Array, computed: Array) -> Array:
    return np.isclose(stated, computed, rtol=_ROUNDING, atol=0)
