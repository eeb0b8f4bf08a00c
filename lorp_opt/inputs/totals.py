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


def total_rows(table: pd.DataFrame, numbers: Callable[[pd.Series], Array]) -> Array:
    """Shape (n,): whether a row is labelled as a total and holds the sums or means of others.

    ``numbers`` reads a column, with NaN for whatever is not a number.
    """
    words: dict[int, str] = {}
    for _, column in table.items():
        if not types.is_numeric_dtype(column) and not types.is_datetime64_any_dtype(column):
            words |= _marks(column.to_numpy(object))
    totals = np.zeros(len(table), dtype=bool)
    # A word on most rows is a label like any other.
    if not words or len(words) > len(table) / 3:
        return totals
    values = np.column_stack([numbers(column) for _, column in table.items()])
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
