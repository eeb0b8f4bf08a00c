"""How one column of a table becomes columns of numbers."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ..common.types import Array

MAX_LEVELS = 30
_DAY = 86_400.0
# Cycles that a date is also encoded by, once it spans one of them: a year, a week and a day.
_CYCLES = (365.2425 * _DAY, 7 * _DAY, _DAY)
_ISO_DATE = r"\d{4}-(0[1-9]|1[0-2])(-\d\d([ T]\d\d:\d\d.*)?)?"
_DURATION = r"-?\d+ days?( \+?\d\d:\d\d:[\d.]+)?|\d\d?:\d\d:\d\d(\.\d+)?"
_IDENTIFIER = re.compile(r"(?i:(.*[\W_])?(id|uuid|guid)|index|rownames?|unnamed: \d+)|.*[a-z]I[dD]")


@dataclass(frozen=True)
class Column:
    """What was learned about a column.

    Attributes:
        name: The user's name for it, or its position.
        kind: "number", "date", "label" or "unused".
        fill: The number that stands in for a gap.
        gaps: Whether a column that marks the gaps is added.
        levels: The labels that get a column each. Any other label gets zeros.
        cycles: Periods in seconds, for each of which a date adds a sine and a cosine.
    """

    name: str | int
    kind: str
    fill: float = 0.0
    gaps: bool = False
    levels: list[str] = field(default_factory=list)
    cycles: list[float] = field(default_factory=list)

    @property
    def width(self) -> int:
        if self.kind in ("label", "unused"):
            return len(self.levels)
        return 1 + self.gaps + 2 * len(self.cycles)

    def encode(self, values: pd.Series) -> Array:
        if self.kind == "label":
            codes = pd.Index(self.levels).get_indexer(_labels(values))
            return (codes[:, None] == np.arange(self.width)).astype(float)
        numbers = (
            _seconds(values, self.name) if self.kind == "date" else _numbers(values, self.name)
        )
        missing = np.isnan(numbers)
        filled = np.where(missing, self.fill, numbers)
        waves = [f(2 * np.pi * filled / period) for period in self.cycles for f in (np.sin, np.cos)]
        return np.column_stack([filled, *waves, *([missing] if self.gaps else [])])


def learn_column(name: str | int, values: pd.Series) -> tuple[Column, str | None]:
    """A column's encoding, and a notice if the user should know of it."""
    present = values.dropna()
    if present.empty:
        return Column(name, "unused"), f"Column {name!r} is empty, so it is left out."
    kind = _kind(name, present)
    if _is_identifier(name, kind, present):
        dated = re.match(r"\d+[./-]\d+[./-]\d+", str(present.iloc[0]))
        hint = " If it holds dates, convert it with pandas.to_datetime." if dated else ""
        notice = f"Column {name!r} looks like an identifier, so it is left out.{hint}"
        return Column(name, "unused"), notice
    if kind == "label":
        return _learn_labels(name, values)
    numbers = _seconds(values, name) if kind == "date" else _numbers(values, name)
    known = numbers[~np.isnan(numbers)]
    if not len(known):
        return Column(name, "unused"), f"Column {name!r} is empty, so it is left out."
    cycles = []
    if kind == "date":
        step = np.diff(np.unique(known)).min(initial=np.inf)
        cycles = [period for period in _CYCLES if 2 * step < period <= np.ptp(known) + step]
    return Column(name, kind, float(np.median(known)), len(known) < len(numbers), [], cycles), None


def _kind(name: str | int, present: pd.Series) -> str:
    if isinstance(present.dtype, pd.CategoricalDtype):
        return "label"
    if types.is_complex_dtype(present):
        raise ValueError(f"Complex data not supported: column {name!r} holds complex numbers.")
    if types.is_numeric_dtype(present) or types.is_timedelta64_dtype(present):
        return "number"
    if types.infer_dtype(present) in ("datetime64", "datetime", "date", "period"):
        return "date"
    if present.dtype == object:
        for value in present:
            if isinstance(value, dict | list | set | np.ndarray):
                raise TypeError(
                    f"Column {name!r} holds a {type(value).__name__}. Each cell of the X argument "
                    "must be a string, a date or a real number."
                )
    counts = present.astype(str).value_counts(sort=False)
    text = pd.Series(counts.index.str.strip(), index=counts.to_numpy())
    text = text[text != ""]
    if text.str.fullmatch(_ISO_DATE).all():
        return "date"
    if text.str.fullmatch(_DURATION).all():
        return "number"
    readable = pd.to_numeric(text, errors="coerce").notna() | (text.str.lower() == "nan")
    mostly = np.average(readable, weights=text.index) > 0.8
    if not readable.all() and mostly and text[readable].nunique() > 10:
        raise ValueError(
            f"Column {name!r} holds numbers, but also {text[~readable].iloc[0]!r}. Replace such "
            "text with gaps, or make the column categorical."
        )
    return "number" if readable.all() else "label"


def _is_identifier(name: str | int, kind: str, present: pd.Series) -> bool:
    if len(present) < 10:
        return False
    if kind == "label":
        return present.nunique() > 0.9 * len(present)
    if kind != "number" or not _IDENTIFIER.fullmatch(str(name)):
        return False
    return present.is_unique and bool(np.all(_numbers(present, name) % 1 == 0))


def _learn_labels(name: str | int, values: pd.Series) -> tuple[Column, str | None]:
    counts = pd.Series(_labels(values)).value_counts().sort_index()
    notice = None
    if len(counts) > MAX_LEVELS:
        notice = (
            f"Column {name!r} has {len(counts)} labels; all but the {MAX_LEVELS} most common "
            "are treated as one."
        )
        counts = counts.nlargest(MAX_LEVELS)
    return Column(name, "label", levels=sorted(counts.index)), notice


def _labels(values: pd.Series) -> Array:
    """Text for each value, the same for 1 and 1.0, and empty for a gap."""

    def text(value: Any) -> str:
        whole = isinstance(value, float | np.floating) and float(value).is_integer()
        return str(int(value) if whole else value).strip()

    codes, distinct = pd.factorize(values)
    return np.array([*map(text, distinct), ""], dtype=object)[codes]


def _numbers(values: pd.Series, name: str | int) -> Array:
    if types.is_timedelta64_dtype(values):
        values = values.dt.total_seconds()
    elif not types.is_numeric_dtype(values):
        values = values.astype(object).map(
            lambda v: (v.strip() or None) if isinstance(v, str) else v
        )
        text = values.dropna().astype(str)
        if len(text) and text.str.fullmatch(_DURATION).all():  # times of day too
            values = pd.to_timedelta(values.map(str, na_action="ignore")).dt.total_seconds()
    try:
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"Column {name!r} should hold numbers: {error}.") from None
    if (infinite := np.flatnonzero(np.isinf(numbers))).size:
        raise ValueError(
            f"Column {name!r} has {infinite.size} infinite value(s), the first in row "
            f"{infinite[0]}. Replace them with numbers or gaps."
        )
    return numbers


def _seconds(values: pd.Series, name: str | int) -> Array:
    if types.is_numeric_dtype(values) and values.notna().any():
        raise ValueError(f"Column {name!r} should hold dates, but it holds numbers.")
    if isinstance(values.dtype, pd.PeriodDtype):
        values = values.dt.to_timestamp()
    try:
        dates = pd.to_datetime(values, utc=True, format="ISO8601")
    except (TypeError, ValueError) as error:
        reason = str(error).splitlines()[0]
        raise ValueError(f"Column {name!r} should hold dates: {reason}") from None
    return (dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy(float, na_value=np.nan)
