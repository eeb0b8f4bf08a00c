"""Deciding from the training rows how a column is to be read."""

import re
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from pandas.api import types

from ..common.types import Array
from ..data.dataset import MOST_EFFECTS
from .columns import DURATION, MAX_LEVELS, YEAR, Column, as_numbers, without_errors
from .dates import ISO_DATE, WRITTEN_DATE, read_dates
from .frames import plain_numbers
from .labels import commonest_first, near_miss, spellings, unify
from .notices import Notify
from .text import is_text, learn_text
from .zones import HOUR, local_offsets, zone_name

_COMMON = 0.05  # the share of rows at which such a label keeps an indicator, and so may interact
_LONGEST_LABEL = 200  # characters
# Cycles that a date is also encoded by, once it spans one of them: a year, a week and a day.
_CYCLES = (YEAR, 7 * 24 * HOUR, 24 * HOUR)
_IDENTIFIER = re.compile(r"(?i:(.*[\W_])?(id|uuid|guid)|index|rownames?|unnamed: \d+)|.*[a-z]I[dD]")


def learn_column(
    name: str | int, values: pd.Series, notify: Notify, *, clock: bool = False, text: bool = False
) -> Column:
    """A column's encoding. ``notify`` is told of what the user should know.

    Without ``text``, no column is taken for free text.
    """
    errors: list[str] = []
    sound = without_errors(name, values, errors.append)
    present, column = sound.dropna(), Column(name, "unused", clock=clock)
    if present.empty:
        notify(f"Column {name!r} is empty, so it is left out.")
        return column
    kind = kind_of(name, present)
    if kind == "label" and _spells_dates(name, present):
        kind = "date"
    if text and kind == "label" and not is_identifier_name(name) and is_text(present, MAX_LEVELS):
        return _learn_text(column, values, recurs=not is_identifier(name, kind, present))
    if not clock and is_identifier(name, kind, present):
        notify(identifier_notice(name, present))
        return column
    if kind == "label":
        return learn_labels(column, values, notify)
    for notice in errors:
        notify(notice)
    if kind == "date":
        column, numbers = _learn_dates(column, sound, notify)
    else:
        numbers = as_numbers(sound, name)
    known = numbers[~np.isnan(numbers)]
    if not len(known):
        notify(f"Column {name!r} is empty, so it is left out.")
        return column
    return replace(column, kind=kind, fill=float(np.median(known)), gaps=len(known) < len(numbers))


def learn_plain_columns(frame: pd.DataFrame) -> dict[str | int, Column]:
    """:func:`learn_column` of each column of finite numbers that is not named like an identifier.

    They are learned together, since pandas' work for each would take seconds on a wide table.
    """
    numbers = plain_numbers(frame, {name for name in frame if not is_identifier_name(name)})
    low, high = (len(frame) - 1) // 2, len(frame) // 2
    return {
        name: Column(name, "number", fill=float(ordered[low] / 2 + ordered[high] / 2))
        for name, ordered in zip(numbers, map(np.sort, numbers.values()), strict=True)
        if not np.isnan(ordered[-1])
    }


def _learn_text(column: Column, values: pd.Series, recurs: bool) -> Column:
    """Where whole texts recur, as titles do, each also gets an effect of its own."""
    counts = (
        pd.Series(spellings(values) if recurs else [], dtype=object).value_counts().sort_index()
    )
    by_count = commonest_first(counts)
    labels = [each for each in by_count if len(each) <= _LONGEST_LABEL][:MOST_EFFECTS]
    return replace(column, kind="text", text=learn_text(values), coded=bool(labels), rare=labels)


def _learn_dates(column: Column, values: pd.Series, notify: Notify) -> tuple[Column, Array]:
    dates = read_dates(column.name, values, notify)
    seconds = dates.seconds
    known, zones = np.unique(seconds[~np.isnan(seconds)]), set(dates.zoned[~np.isnan(seconds)])
    if len(zones) > 1:
        notify(f"Only some times in column {column.name!r} have a zone. The rest are read as UTC.")
    if len(known) > 1:
        step, span = np.diff(known).min(), np.ptp(known)
        cycles = [each for each in _CYCLES if 2 * step < each <= span + step]
        column = replace(column, cycles=cycles)
    zoned = bool(zones.pop()) if len(zones) == 1 else None
    if zoned:
        zone = zone_name(values)
        usual = pd.Series(dates.offsets).mode().tolist()
        column = replace(column, zone=zone, offsets=usual if zone else local_offsets(dates.offsets))
    first_year = dates.first_year if len(known) else None
    return replace(column, day_first=dates.day_first, zoned=zoned, first_year=first_year), seconds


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


def kind_of(name: str | int, present: pd.Series) -> str:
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
    if text.str.fullmatch(DURATION).all():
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


def is_identifier(name: str | int, kind: str, present: pd.Series) -> bool:
    if len(present) < 10:
        return False
    if kind == "label":
        return present.nunique() > 0.9 * len(present)
    if kind != "number" or not is_identifier_name(name):
        return False
    return present.is_unique and bool(np.all(as_numbers(present, name) % 1 == 0))


def identifier_notice(name: str | int, present: pd.Series) -> str:
    dated = re.match(r"\d+[./-]\d+[./-]\d+", str(present.iloc[0]))
    hint = " If it holds dates, convert it with pandas.to_datetime." if dated else ""
    return f"Column {name!r} looks like an identifier, so it is left out.{hint}"


def learn_labels(column: Column, values: pd.Series, notify: Notify) -> Column:
    column, labels = replace(column, kind="label"), spellings(values)
    if getattr(values.dtype, "ordered", False):
        declared = spellings(pd.Series(values.cat.categories))
        levels = [each for each in dict.fromkeys(declared) if each]
        places = pd.Index(levels).get_indexer(labels)
        if (places >= 0).any():
            gaps, fill = bool(places.min() < 0), float(np.median(places[places >= 0]))
            rare = [""] if gaps else []
            return replace(column, ordered=True, levels=levels, rare=rare, gaps=gaps, fill=fill)
    unified, notice = unify(column.name, labels)
    # Categories are declared, and some differ by case alone, as the genotypes AA, Aa and aa do.
    if notice and isinstance(values.dtype, pd.CategoricalDtype):
        notify(
            f"Column {column.name!r} has categories that differ only in letter case, spacing "
            "or Unicode form. They are kept apart, since it is declared categorical."
        )
    elif notice:
        labels = unified
        notify(f"{notice} A categorical column keeps them apart.")
    counts = pd.Series(labels).value_counts().sort_index()
    if alike := near_miss(counts):
        notify(
            f"Column {column.name!r} has the labels {alike[0]!r} and {alike[1]!r}, which differ "
            "only in punctuation. They are kept apart; if they are one label, spell them alike."
        )
    if len(counts) <= MAX_LEVELS:
        return replace(column, levels=list(counts.index))
    if len(counts) > MOST_EFFECTS:
        notify(
            f"Column {column.name!r} has {len(counts):,} labels; all but the {MOST_EFFECTS:,} most "
            "common are treated as one."
        )
    by_count = commonest_first(counts)
    # One indicator at least, so that X has a column even if the table has no other.
    common = max(int(np.sum(counts >= _COMMON * counts.sum())), 1)
    return replace(column, coded=True, levels=by_count[:common], rare=by_count[common:])
