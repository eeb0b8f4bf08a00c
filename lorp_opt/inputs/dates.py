"""Dates, however they are written, with their order of day and month and their time zone."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api import types

from ..common.types import Array
from .notices import Notify, ignore
from .zones import offsets_of, split_zone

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
_SHORT_YEAR = re.compile(rf"(?i)(\d\d?[ ./-](?:\d\d?|{_MONTH})[ ./-])(\d\d)((?:[ ,T].*)?)")
_FULL_YEAR = re.compile(r"(?<![\d.:])\d{4}(?![\d:])")
_EARLY_YEAR = re.compile(r"(?<![\d.:])00(?=\d\d(?![\d:]))")
_BELOW_MICROSECONDS = re.compile(r"(?<=\d\d[.,]\d{6})\d+")
_NANOSECOND_YEARS = range(1678, 2262)  # that 64 bits of nanoseconds can hold
_TWO_MILLENNIA = np.timedelta64(5 * 146_097 * 86_400, "s")  # the calendar repeats every 400 years
_LATEST_YEAR = 2049  # that two digits stand for, with nothing else to go by
_SERIAL = r"\d{5}(?:[.,]\d+)?"  # days since 1900, as spreadsheets count them: 1927 to 2173


@dataclass(frozen=True)
class Dates:
    """A column of dates.

    Attributes:
        moments: In UTC, which is also assumed where no zone is given.
        offsets: Shape (n,). Each one's seconds east of UTC, or NaN if it gave no zone.
        day_first: The order in dates like 03/04/2025, if there are any.
    """

    moments: pd.Series
    offsets: Array
    day_first: bool | None = None

    @property
    def zoned(self) -> Array:
        return ~np.isnan(self.offsets)

    @property
    def first_year(self) -> int:
        """The start of the hundred years that have these dates in their middle."""
        years = self.moments.dt.year
        return _centred(int(years.min()), int(years.max()))

    @property
    def seconds(self) -> Array:
        elapsed = self.moments - pd.Timestamp(0, unit="s", tz="UTC")
        return elapsed.dt.total_seconds().to_numpy(float, na_value=np.nan)


def read_dates(
    name: str | int,
    values: pd.Series,
    notify: Notify = ignore,
    day_first: bool | None = None,
    first_year: int | None = None,
) -> Dates:
    """Unless ``day_first`` is given, the values must settle it.

    A year of two digits lies in the hundred years from ``first_year``, if that is given.
    """
    if types.is_numeric_dtype(values) and values.notna().any():
        raise _not_a_date(name, str(values.dropna().iloc[0]), None)
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    if types.is_datetime64_any_dtype(values):
        offsets = np.full(len(values), np.nan) if values.dt.tz is None else offsets_of(values)
        return Dates(pd.to_datetime(values, utc=True), offsets)
    codes, distinct = pd.factorize(values.astype(object).map(str, na_action="ignore"))
    # The code of a gap, −1, picks the empty text at the end.
    written = pd.Series([*(" ".join(each.split()) for each in distinct), ""], dtype=object)
    # pandas would drop a zone that it does not know, and read UTC+2 as two hours west.
    clocks, east, unknown = zip(*map(split_zone, written), strict=True)
    text, offsets = pd.Series(clocks, dtype=object), np.array(east)
    day_first = _order(name, text) if day_first is None else day_first
    text, centuries = _with_centuries(name, text, first_year)
    if any(map(_has_far_year, text)):  # pandas gives a whole column the unit of its finest time
        text = text.str.replace(_BELOW_MICROSECONDS, "", regex=True)
    moments = _parse(text, day_first).sort_index()
    for bad in written[moments.isna() & ~text.str.lower().isin(["", "nan", "nat"])][:1]:
        raise _not_a_date(name, bad, day_first)
    if centuries:
        notify(centuries)
    if zone := next(filter(None, unknown), None):
        notify(
            f"Column {name!r} names the time zone {zone!r}, whose offset is not certain, so those "
            "times are read as if they had none. Write it like +05:30."
        )
    moments -= pd.to_timedelta(np.nan_to_num(offsets).astype("timedelta64[s]"))
    moments = moments.iloc[codes].set_axis(values.index)
    return Dates(moments, offsets[codes], day_first)


def _with_centuries(
    name: str | int, text: pd.Series, first_year: int | None
) -> tuple[pd.Series, str | None]:
    """Years in full, and a notice. pandas' own cut between centuries moves with today's date."""
    short = {place: found for place, each in text.items() if (found := _SHORT_YEAR.fullmatch(each))}
    if not short:
        return text, None
    digits = np.array([int(found[2]) for found in short.values()])
    full = [int(year[0]) for year in map(_FULL_YEAR.search, text.drop(list(short))) if year]
    start = first_year or (_centred(min(full), max(full)) if full else _shortest_span(digits))
    years, text = start + (digits - start) % 100, text.copy()
    text[list(short)] = [f"{f[1]}{y:04}{f[3]}" for f, y in zip(short.values(), years, strict=True)]
    span = " to ".join(map(str, sorted({years.min(), years.max()})))
    notice = f"Column {name!r} has years of two digits, which are read as {span}."
    return text, None if first_year else notice


def _has_far_year(text: str) -> bool:
    year = _FULL_YEAR.search(text)
    return year is not None and int(year[0]) not in _NANOSECOND_YEARS


def _centred(first: int, last: int) -> int:
    return (first + last + 1) // 2 - 50


def _shortest_span(digits: Array) -> int:
    """The first of a hundred years in which these lie closest together."""
    distinct = np.unique(digits)
    gaps = np.diff(distinct, append=distinct[0] + 100)
    last = distinct[len(gaps) - 1 - gaps[::-1].argmax()]
    return int(_LATEST_YEAR - (_LATEST_YEAR - last) % 100 - 99)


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
    # pandas takes the year 0020 for one of two digits, so it is read as 2020 and moved back.
    later = named.map(lambda each: _EARLY_YEAR.sub("20", each), na_action="ignore")
    found = pd.to_datetime(later, utc=True, format="mixed", errors="coerce")
    if (early := found.notna() & (later != named)).any():
        moved = pd.NaT if found.dt.unit == "ns" else found[early] - _TWO_MILLENNIA
        found = found.mask(early, moved)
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
    elif _has_far_year(text) and re.fullmatch(f"{WRITTEN_DATE}|{ISO_DATE}", text):
        reason = f"{reason} Years outside 1678 to 2261 need pandas 3."
    elif day_first is not None and _YEAR_LAST.fullmatch(text):
        reason = f"Its dates have the {'day' if day_first else 'month'} first. {reason}"
    return ValueError(f"Column {name!r} should hold dates, but it has {text!r}. {reason}")
