"""Dates, however they are written, with their order of day and month and their time zone."""

import re
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api import types

from ..common.types import Array

_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_MONTH = rf"(?:{_MONTHS})[a-z]*\.?"
_YEAR = r"(?:\d{4}|\d\d)"
_DAYS = (
    r"\d{4}[./-]\d\d?[./-]\d\d?",
    rf"\d\d?[./-]\d\d?[./-]{_YEAR}",
    rf"\d\d?[ -]{_MONTH}[ -]{_YEAR}",
    rf"{_MONTH} \d\d?,? \d{{4}}",
)
ISO_DATE = r"\d{4}-(0[1-9]|1[0-2])(-\d\d([ T]\d\d:\d\d.*)?)?"
WRITTEN_DATE = rf"(?i)(?:{'|'.join(_DAYS)})(?:(?:,? |T)\d\d?:\d\d.*)?"
_YEAR_FIRST = re.compile(r"(\d{4})[./-](\d\d?)[./-](\d\d?)(.*)")
_YEAR_LAST = re.compile(r"(\d\d?)([./-])(\d\d?)[./-](\d+)(.*)")
_ZONE = r"(?i):\d\d.*(?:z|utc|gmt|[+-]\d\d?(?::?\d\d)?)$"
_SERIAL = r"\d{5}(?:[.,]\d+)?"  # days since 1900, as spreadsheets count them: 1927 to 2173


@dataclass(frozen=True)
class Dates:
    """A column of dates.

    Attributes:
        moments: In UTC, which is also assumed where no zone is given.
        zoned: Shape (n,). Whether each gave a zone.
        day_first: The order in dates like 03/04/2025, if there are any.
    """

    moments: pd.Series
    zoned: Array
    day_first: bool | None = None

    @property
    def seconds(self) -> Array:
        elapsed = self.moments - pd.Timestamp(0, unit="s", tz="UTC")
        return elapsed.dt.total_seconds().to_numpy(float, na_value=np.nan)


def read_dates(name: str | int, values: pd.Series, day_first: bool | None = None) -> Dates:
    """Unless ``day_first`` is given, the values must settle it."""
    if types.is_numeric_dtype(values) and values.notna().any():
        raise _not_a_date(name, str(values.dropna().iloc[0]), None)
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    if types.is_datetime64_any_dtype(values):
        zoned = values.notna().to_numpy() & (values.dt.tz is not None)
        return Dates(pd.to_datetime(values, utc=True), zoned)
    codes, distinct = pd.factorize(values.astype(object).map(str, na_action="ignore"))
    # The code of a gap, −1, picks the empty text at the end.
    text = pd.Series([*(" ".join(each.split()) for each in distinct), ""], dtype=object)
    day_first = _order(name, text) if day_first is None else day_first
    zoned = text.str.contains(_ZONE).to_numpy(bool)
    # Parsed together, a time without a zone may inherit that of the one before it.
    parts = [_parse(text[rows], day_first) for rows in (zoned, ~zoned) if rows.any()]
    moments = pd.concat(parts).sort_index()
    for bad in text[moments.isna() & ~text.str.lower().isin(["", "nan", "nat"])][:1]:
        raise _not_a_date(name, bad, day_first)
    return Dates(moments.iloc[codes].set_axis(values.index), zoned[codes], day_first)


def _order(name: str | int, text: pd.Series) -> bool | None:
    found = [each for each in map(_YEAR_LAST.fullmatch, text) if each]
    if not found:
        return None
    first, second = (np.array([int(each[group]) for each in found]) for group in (1, 3))
    if max(first.max(), second.max()) > 12:
        return bool(np.sum(first > 12) >= np.sum(second > 12))
    if found[0][2] == ".":  # no country writes the month first with points
        return True
    for place in np.flatnonzero(first != second)[:1]:
        raise ValueError(
            f"In column {name!r}, dates such as {found[place][0]!r} may have the day or the month "
            "first. Write them as YYYY-MM-DD."
        )
    return None


def _parse(text: pd.Series, day_first: bool | None) -> pd.Series:
    """NaT for what is not a date."""
    dated = text.str.match(r"\d{4}") & ~text.str.fullmatch(_SERIAL)
    moments = pd.to_datetime(text.where(dated), utc=True, format="ISO8601", errors="coerce")
    others = text[moments.isna() & text.str.fullmatch(WRITTEN_DATE)]
    if others.empty:
        return moments
    named = others.map(lambda each: _with_month_named(each, day_first))
    with warnings.catch_warnings(action="ignore"):  # of zones that pandas does not know
        found = pd.to_datetime(named, utc=True, format="mixed", errors="coerce")
    return pd.concat([moments.drop(others.index), found])


def _with_month_named(text: str, day_first: bool | None) -> str | None:
    """pandas takes an order as a hint, and silently swaps the dates that contradict it."""
    if found := _YEAR_FIRST.fullmatch(text):
        year, month, day, time = found.groups()
    elif found := _YEAR_LAST.fullmatch(text):
        month, _, day, year, time = found.groups()
        day, month = (month, day) if day_first else (day, month)
    else:
        return text
    if not (1 <= int(month) <= 12 and 1 <= int(day) <= 31):
        return None
    return f"{_MONTHS.split('|')[int(month) - 1]} {day} {year} {time.lstrip(',T')}"


def _not_a_date(name: str | int, text: str, day_first: bool | None) -> ValueError:
    reason = "Write dates as YYYY-MM-DD."
    if re.fullmatch(_SERIAL, text):
        reason = "That looks like a spreadsheet's serial number: format the column as dates."
    elif day_first is not None and _YEAR_LAST.fullmatch(text):
        reason = f"Its dates have the {'day' if day_first else 'month'} first. {reason}"
    return ValueError(f"Column {name!r} should hold dates, but it has {text!r}. {reason}")
