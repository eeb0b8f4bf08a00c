"""How one column of a table becomes columns of numbers."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from pandas.api import types

from ..common.types import Array
from ..data.dataset import MOST_EFFECTS
from .dates import ISO_DATE, WRITTEN_DATE, read_dates
from .labels import TRUTH, match, spellings, unify
from .targets import first_non_number

MAX_LEVELS = 30  # with more labels, a column is coded, and each label gets a shrunken effect
_COMMON = 0.05  # the share of rows at which such a label keeps an indicator, and so may interact
_DAY = 86_400.0
# Cycles that a date is also encoded by, once it spans one of them: a year, a week and a day.
_CYCLES = (365.2425 * _DAY, 7 * _DAY, _DAY)
_DURATION = r"-?\d+ days?( \+?\d\d:\d\d:[\d.]+)?|\d\d?:\d\d:\d\d(\.\d+)?"
_IDENTIFIER = re.compile(r"(?i:(.*[\W_])?(id|uuid|guid)|index|rownames?|unnamed: \d+)|.*[a-z]I[dD]")
# What spreadsheets show in a cell whose formula failed, in the most common languages.
ERROR_CELL = re.compile(
    r"(?i)#(n/[adv]|nv|div/0!|(value|wert|valeur|¡?valor|¡?ref|bezug|¡?num|zahl|null|spill|calc)!"
    r"|¡div/0!|(name|nom|¿nombre)\?|error!)|err:5\d\d"
)

Notify = Callable[[str], None]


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
        rare: The labels of the training rows that are not among ``levels``.
        day_first: Whether dates like 03/04/2025 had the day first, if there were any.
        zoned: Whether the times gave a zone, if that is known and was the same for all.
        literal: Whether it is read as in format 1, where each spelling is a label of its own.
        coded: Whether a last column numbers ``levels + rare`` from 1, with 0 for any other label.
        ordered: Whether ``levels`` are in order, and one column holds each label's place in them.
        optional: Whether it names each row's group, and new rows are expected to be of new ones.
        clock: Whether it is the fit's time, where a label that has no place cannot be guessed.
    """

    name: str | int
    kind: str
    fill: float = 0.0
    gaps: bool = False
    levels: list[str] = field(default_factory=list)
    cycles: list[float] = field(default_factory=list)
    rare: list[str] = field(default_factory=list)
    day_first: bool | None = None
    zoned: bool | None = None
    literal: bool = False
    coded: bool = False
    ordered: bool = False
    optional: bool = False
    clock: bool = False

    @property
    def width(self) -> int:
        if self.kind in ("label", "unused") and not self.ordered:
            return len(self.levels) + self.coded
        return 1 + self.gaps + 2 * len(self.cycles)

    def encode(self, values: pd.Series, notify: Notify = lambda text: None) -> Array:
        """``notify`` is told of whatever the training rows did not have."""
        if self.kind == "label":
            known = pd.Index(self.levels + self.rare)
            return self._from_places(known.get_indexer(self._labels(values, notify)))
        values = _without_errors(self.name, values, notify)
        numbers = (
            self._seconds(values, notify) if self.kind == "date" else _numbers(values, self.name)
        )
        missing = np.isnan(numbers)
        if missing.any() and not self.gaps:
            notify(
                f"Column {self.name!r} has {missing.sum():,} gap(s), and had none in training. "
                "They are read as its median."
            )
        filled = np.where(missing, self.fill, numbers)
        waves = [f(2 * np.pi * filled / period) for period in self.cycles for f in (np.sin, np.cos)]
        return np.column_stack([filled, *waves, *([missing] if self.gaps else [])])

    def examples(self) -> tuple[list[str], Array]:
        """The labels that a plot shows, and their encoded rows."""
        shown = (self.levels + self.rare)[:MAX_LEVELS] if self.coded else self.levels
        return shown, self._from_places(np.arange(len(shown)))

    def _from_places(self, places: Array) -> Array:
        """From each label's place in ``levels + rare``, which is −1 for an unknown one."""
        if self.ordered:
            gaps = places >= len(self.levels)
            filled = np.where(gaps | (places < 0), self.fill, places)
            return np.column_stack([filled, gaps][: self.width])
        indicators = (places[:, None] == np.arange(len(self.levels))).astype(float)
        return np.column_stack([indicators, places + 1]) if self.coded else indicators

    def _labels(self, values: pd.Series, notify: Notify) -> Array:
        known = self.levels + self.rare
        labels = spellings(values) if self.literal else match(self.name, values, known)
        if not self.optional and len(new := labels[~pd.Index(labels).isin(known)]):
            if self.clock:
                raise ValueError(
                    f"Column {self.name!r} is the time, and {new[0]!r} was not among its "
                    "categories in training. Declare later ones too, or use numbers or dates."
                )
            notify(
                f"Column {self.name!r} has {len(new):,} row(s) with a label that the model does "
                f"not know, such as {repr(new[0]) if new[0] else 'a gap'}. They are read as "
                f"{'its median' if self.ordered else 'none of its labels'}."
            )
        return labels

    def _seconds(self, values: pd.Series, notify: Notify) -> Array:
        dates = read_dates(self.name, values, self.day_first)
        unlike = values[(dates.zoned != self.zoned) & dates.moments.notna().to_numpy()]
        if self.zoned is not None and len(unlike):
            now, then = ("without", "one") if self.zoned else ("with", "none")
            notify(
                f"Column {self.name!r} has {len(unlike):,} time(s) {now} a time zone, such as "
                f"'{unlike.iloc[0]}', and had {then} in training. Times without a zone are read "
                "as UTC, so these may be hours off."
            )
        return dates.seconds


def learn_column(
    name: str | int, values: pd.Series, notify: Notify, literal: bool, clock: bool = False
) -> Column:
    """A column's encoding. ``notify`` is told of what the user should know."""
    errors: list[str] = []
    sound = values if literal else _without_errors(name, values, errors.append)
    present, column = sound.dropna(), Column(name, "unused", literal=literal, clock=clock)
    if present.empty:
        notify(f"Column {name!r} is empty, so it is left out.")
        return column
    kind = _kind(name, present)
    if kind == "label" and not literal and _spells_dates(name, present):
        kind = "date"
    if not clock and _is_identifier(name, kind, present):
        dated = re.match(r"\d+[./-]\d+[./-]\d+", str(present.iloc[0]))
        hint = " If it holds dates, convert it with pandas.to_datetime." if dated else ""
        notify(f"Column {name!r} looks like an identifier, so it is left out.{hint}")
        return column
    if kind == "label":
        return _learn_labels(column, values, notify)
    for notice in errors:
        notify(notice)
    if kind == "date":
        column, numbers = _learn_dates(column, sound, notify)
    else:
        numbers = _numbers(sound, name)
    known = numbers[~np.isnan(numbers)]
    if not len(known):
        notify(f"Column {name!r} is empty, so it is left out.")
        return column
    return replace(column, kind=kind, fill=float(np.median(known)), gaps=len(known) < len(numbers))


def _learn_dates(column: Column, values: pd.Series, notify: Notify) -> tuple[Column, Array]:
    dates = read_dates(column.name, values)
    seconds = dates.seconds
    known, zones = np.unique(seconds[~np.isnan(seconds)]), set(dates.zoned[~np.isnan(seconds)])
    if len(zones) > 1:
        notify(f"Only some times in column {column.name!r} have a zone. The rest are read as UTC.")
    if len(known) > 1:
        step, span = np.diff(known).min(), np.ptp(known)
        longest = span / 2 if column.literal else span + step
        column = replace(column, cycles=[each for each in _CYCLES if 2 * step < each <= longest])
    zoned = bool(zones.pop()) if len(zones) == 1 else None
    return replace(column, day_first=dates.day_first, zoned=zoned), seconds


def _spells_dates(name: str | int, present: pd.Series) -> bool:
    """Whether text is dates beyond doubt. Codes like 1.2.10 are not: the year must be in full."""
    if isinstance(present.dtype, pd.CategoricalDtype):
        return False
    text = pd.Series(present.astype(str).unique()).str.strip()
    text = text[text != ""]
    if text.str.fullmatch(WRITTEN_DATE).all() and text.str.contains(r"(?:19|20)\d\d|/").all():
        with suppress(ValueError):
            return bool(read_dates(name, text).moments.notna().all())
    return False


def _without_errors(name: str | int, values: pd.Series, notify: Notify) -> pd.Series:
    if not (values.dtype == object or isinstance(values.dtype, pd.StringDtype)):
        return values
    texts = {cell for cell in values.to_numpy(object) if isinstance(cell, str)}
    if not (errors := [text for text in texts if ERROR_CELL.fullmatch(text.strip())]):
        return values
    failed = values.isin(errors)
    notify(
        f"Column {name!r} has {failed.sum():,} error cell(s), such as {min(errors)!r}. They are "
        "read as gaps."
    )
    return values.mask(failed)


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
    if text.str.fullmatch(ISO_DATE).all():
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


def is_identifier_name(name: str | int) -> bool:
    return bool(_IDENTIFIER.fullmatch(str(name)))


def _is_identifier(name: str | int, kind: str, present: pd.Series) -> bool:
    if len(present) < 10:
        return False
    if kind == "label":
        return present.nunique() > 0.9 * len(present)
    if kind != "number" or not is_identifier_name(name):
        return False
    return present.is_unique and bool(np.all(_numbers(present, name) % 1 == 0))


def _learn_labels(column: Column, values: pd.Series, notify: Notify) -> Column:
    labels = spellings(values)
    if not column.literal and getattr(values.dtype, "ordered", False):
        levels = [
            each for each in dict.fromkeys(spellings(pd.Series(values.cat.categories))) if each
        ]
        places = pd.Index(levels).get_indexer(labels)
        if (places >= 0).any():
            gaps, fill = bool(places.min() < 0), float(np.median(places[places >= 0]))
            column = replace(column, kind="label", ordered=True, levels=levels, rare=[""] * gaps)
            return replace(column, gaps=gaps, fill=fill)
    # Categories are declared, and some differ by case alone, as the genotypes AA, Aa and aa do.
    if not column.literal:
        unified, notice = unify(column.name, labels)
        if notice and isinstance(values.dtype, pd.CategoricalDtype):
            notify(
                f"Column {column.name!r} has categories that differ only in letter case, spacing "
                "or Unicode form. They are kept apart, since it is declared categorical."
            )
        elif notice:
            labels = unified
            notify(f"{notice} A categorical column keeps them apart.")
    counts = pd.Series(labels).value_counts().sort_index()
    if len(counts) > MAX_LEVELS and not column.literal:
        return _coded(column, counts, notify)
    if len(counts) > MAX_LEVELS:
        notify(
            f"Column {column.name!r} has {len(counts)} labels; all but the {MAX_LEVELS} most "
            "common are treated as one."
        )
    levels = sorted(counts.nlargest(MAX_LEVELS).index)
    return replace(column, kind="label", levels=levels, rare=list(counts.index.drop(levels)))


def _coded(column: Column, counts: pd.Series, notify: Notify) -> Column:
    if len(counts) > MOST_EFFECTS:
        notify(
            f"Column {column.name!r} has {len(counts):,} labels; all but the {MOST_EFFECTS:,} most "
            "common are treated as one."
        )
    labels = list(counts.sort_values(ascending=False, kind="stable").index)
    # One indicator at least, so that X has a column even if the table has no other.
    common = max(int(np.sum(counts >= _COMMON * counts.sum())), 1)
    return replace(column, kind="label", coded=True, levels=labels[:common], rare=labels[common:])


def _numbers(values: pd.Series, name: str | int) -> Array:
    if types.is_timedelta64_dtype(values):
        values = values.dt.total_seconds()
    elif not types.is_numeric_dtype(values):
        values = values.astype(object).map(
            lambda v: TRUTH.get(v.strip().lower(), v.strip() or None) if isinstance(v, str) else v
        )
        text = values.dropna().astype(str)
        if len(text) and text.str.fullmatch(_DURATION).all():  # times of day too
            values = pd.to_timedelta(values.map(str, na_action="ignore")).dt.total_seconds()
    try:
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError):
        odd = first_non_number(values.dropna())
        raise ValueError(f"Column {name!r} should hold numbers, but it has {odd!r}.") from None
    if (infinite := np.flatnonzero(np.isinf(numbers))).size:
        raise ValueError(
            f"Column {name!r} has {infinite.size} infinite value(s), the first in row "
            f"{infinite[0]}. Replace them with numbers or gaps."
        )
    return numbers
