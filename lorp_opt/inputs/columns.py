"""How one column of a table becomes columns of numbers."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import repeat

import numpy as np
import pandas as pd
from pandas.api import types

from ..common.types import Array, State
from ..data.layout import Layout
from .dates import read_dates
from .labels import TRUTH, fold, match, spellings
from .notices import Notify, ignore
from .targets import first_non_number
from .text import encode_text
from .zones import HOUR, clock_changes

YEAR = 365.2425 * 24 * HOUR
MAX_LEVELS = 30  # with more labels, a column is coded, and each label gets a shrunken effect
DURATION = r"-?\d+ days?( \+?\d\d:\d\d:[\d.]+)?|\d\d?:\d\d:\d\d(\.\d+)?"
# What spreadsheets show in a cell whose formula failed, in the most common languages.
ERROR_CELL = re.compile(
    r"(?i)#(n/[adv]|nv|div/0!|(value|wert|valeur|¡?valor|¡?ref|bezug|¡?num|zahl|null|spill|calc)!"
    r"|¡div/0!|(name|nom|¿nombre)\?|error!)|err:5\d\d"
)


@dataclass(frozen=True)
class Column:
    """What was learned about a column.

    Attributes:
        name: The user's name for it, or its position.
        kind: "number", "date", "label", "text" or "unused".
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
        first_year: A year of two digits lies in the hundred years from this one.
        zone: The name of the times' zone, if their type had one.
        offsets: The times' seconds east of UTC, the commonest first, if they were of one place.
        text: What turns a free text into numbers. Texts that recur are also ``coded`` as labels.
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
    first_year: int | None = None
    zone: str | None = None
    offsets: list[float] = field(default_factory=list)
    text: State | None = None

    @property
    def width(self) -> int:
        if self.text:
            return 1 + self.text["basis"].shape[1] + self.coded
        if self.kind in ("label", "unused") and not self.ordered:
            return len(self.levels) + self.coded
        return 1 + self.gaps + 2 * len(self.cycles)

    def encode(self, values: pd.Series, notify: Notify = ignore) -> Array:
        """``notify`` is told of whatever the training rows did not have."""
        if self.text:
            if not values.notna().any():
                notify(f"Column {self.name!r} has only gaps. They are read as empty texts.")
            codes = [pd.Index(self.rare).get_indexer(spellings(values)) + 1] if self.coded else []
            return np.column_stack([encode_text(self.text, values), *codes])
        if self.kind == "label":
            return self._from_places(self._places(values, notify))
        values = without_errors(self.name, values, notify)
        if self.kind == "date":
            return self.from_numbers(*self._seconds(values, notify), notify=notify)
        return self.from_numbers(as_numbers(values, self.name), notify=notify)

    def from_numbers(self, numbers: Array, changes: Array | int = 0, *, notify: Notify) -> Array:
        """From finite numbers or NaN. For dates, ``changes`` are those of the local clock."""
        missing = np.isnan(numbers)
        if self.width == 1 and not self.clock and not missing.any():
            return numbers[:, None]
        if missing.any() and not self.gaps:
            notify(
                f"Column {self.name!r} has {missing.sum():,} gap(s), and had none in training. "
                "They are read as its median."
            )
        filled = np.where(missing, self.fill, numbers)
        # Habits follow the local clock, and a forecast finds its seasons in the time itself.
        local = filled + changes
        waves = [f(2 * np.pi * local / period) for period in self.cycles for f in (np.sin, np.cos)]
        first = local if self.clock else filled
        return np.column_stack([first, *waves, *([missing] if self.gaps else [])])

    def unknown(self, values: pd.Series) -> Array:
        """Shape (k,): whether each value is a label or a gap that training never had."""
        if self.kind == "label":
            return self._places(values, ignore) < 0
        if self.text:
            return values.isna().to_numpy()
        return (replace(self, gaps=True).encode(values)[:, -1] > 0) & (not self.gaps)

    def label_test(self) -> Callable[[str], bool]:
        """A test of whether a text is one of its labels."""
        if self.text:
            return bool
        if self.literal:
            return self.levels.__contains__
        known = {fold(label) for label in self.levels + self.rare}
        return lambda text: fold(text) in known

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

    def _places(self, values: pd.Series, notify: Notify) -> Array:
        """Each value's place in ``levels + rare``, or −1."""
        known = self.levels + self.rare
        labels = spellings(values) if self.literal else match(self.name, values, known)
        place_of = dict(zip(known, range(len(known)), strict=True))
        places = np.fromiter(map(place_of.get, labels, repeat(-1)), np.intp, len(labels))
        if not self.optional and len(new := labels[places < 0]):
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
        return places

    def _seconds(self, values: pd.Series, notify: Notify) -> tuple[Array, Array]:
        """Since 1970 in UTC, and those by which the local clock has been changed."""
        first_year = self.first_year or 1920 + int(self.fill // YEAR)  # or around the median
        dates = read_dates(self.name, values, notify, self.day_first, first_year)
        unlike = values[(dates.zoned != self.zoned) & dates.moments.notna().to_numpy()]
        if self.zoned is not None and len(unlike):
            now, then = ("without", "one") if self.zoned else ("with", "none")
            notify(
                f"Column {self.name!r} has {len(unlike):,} time(s) {now} a time zone, such as "
                f"'{unlike.iloc[0]}', and had {then} in training. Times without a zone are read "
                "as UTC, so these may be hours off."
            )
        if not self.offsets:
            return dates.seconds, np.zeros(len(values))
        changes = clock_changes(dates.moments, dates.offsets, self.zone, self.offsets)
        near = np.abs(dates.offsets - self.offsets[0]) == HOUR
        if not self.zone and len(self.offsets) == 1 and near.any():
            meaning = "a change of the local clock" if changes.any() else "another place's clock"
            notify(
                f"Column {self.name!r} had the offset UTC{self.offsets[0] / HOUR:+g} in training, "
                f"and now has times an hour from it. That is read as {meaning}. To settle it, fit "
                "on times with a named zone, such as Europe/London."
            )
        return dates.seconds, changes


def layout_of(columns: list[Column]) -> Layout:
    entries: list[tuple[str, str, int, int, int]] = []
    labels, start = list[str](), 0
    for column in filter(lambda each: each.width, columns):
        end, kind, own = start + column.width, column.kind, column.levels
        if column.text:
            entries += [("", "number", place, -1, 0) for place in range(start, end - column.coded)]
            if not column.coded:
                start = end
                continue
        gap = end - 1 if column.gaps and (kind != "label" or column.ordered) else -1
        if column.coded:
            kind, start, own = "coded", end - 1, column.levels + column.rare
        kind = "ordered" if column.ordered else kind
        entries.append((str(column.name), kind, start, gap, len(own)))
        entries += [("", "number", start + 1 + j, gap, 0) for j in range(2 * len(column.cycles))]
        labels, start = labels + own, end
    names, kinds, starts, gaps, counts = map(np.array, zip(*entries, strict=True))
    return Layout(names, kinds, starts, gaps, counts, np.array(labels, dtype=str))


def without_errors(name: str | int, values: pd.Series, notify: Notify) -> pd.Series:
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


def _parsed(values: pd.Series, name: str | int) -> pd.Series:
    """A column of another type than numbers, with durations, truth values and gaps made such."""
    if values.isna().all():  # of any type, as a column of NaT is
        return pd.Series(np.nan, values.index)
    if types.infer_dtype(values) in ("datetime64", "datetime", "date", "period"):
        raise ValueError(
            f"Column {name!r} should hold numbers, but it has dates, such as "
            f"'{values.dropna().iloc[0]}'."
        )
    if types.is_timedelta64_dtype(values):
        return values.dt.total_seconds()
    cells = values.astype(object).where(values.notna(), None)
    values = cells.map(
        lambda v: TRUTH.get(v.strip().lower(), v.strip() or None) if isinstance(v, str) else v
    )
    text = values.dropna().astype(str)
    if len(text) and text.str.fullmatch(DURATION).all():  # times of day too
        return pd.to_timedelta(values.map(str, na_action="ignore")).dt.total_seconds()
    return values


def as_numbers(values: pd.Series, name: str | int) -> Array:
    if not types.is_numeric_dtype(values):
        values = _parsed(values, name)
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
