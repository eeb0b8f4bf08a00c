"""Columns as format 1 read them, for a study that began then and must see the same data."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..inputs.column_kinds import identifier_notice, is_identifier, kind_of, learn_column
from ..inputs.columns import MAX_LEVELS, Column
from ..inputs.dates import read_dates
from ..inputs.labels import spellings
from ..inputs.notices import Notify


def learn_literally(name: str | int, values: pd.Series, notify: Notify) -> Column:
    """Each spelling is a label. Dates have no local clock, and a cycle must fit in them twice."""
    present = values.dropna()
    if present.empty or kind_of(name, present) != "label":
        column = learn_column(name, values, notify)
        seconds = read_dates(name, values).seconds if column.cycles else [0.0]
        span = np.nanmax(seconds) - np.nanmin(seconds)
        cycles = [each for each in column.cycles if each <= span / 2]
        return replace(column, literal=True, cycles=cycles, zone=None, offsets=[])
    if is_identifier(name, "label", present):
        notify(identifier_notice(name, present))
        return Column(name, "unused", literal=True)
    counts = pd.Series(spellings(values)).value_counts().sort_index()
    if len(counts) > MAX_LEVELS:
        notify(
            f"Column {name!r} has {len(counts)} labels; all but the {MAX_LEVELS} most common are "
            "treated as one."
        )
    levels = sorted(counts.nlargest(MAX_LEVELS).index)
    return Column(name, "label", levels=levels, rare=list(counts.index.drop(levels)), literal=True)
