"""Noticing rows that belong together, or that follow each other, where the fit was not told.

A model takes up what such rows share through that very column, and leaves no trace of it in its
residuals. So the column's own part is put back before neighbouring residuals are compared.
"""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from ..common.types import Array
from ..data.arrays import distinct_rows
from ..inputs.column_kinds import is_identifier_name
from ..inputs.columns import Column
from ..model.model import Model
from .words import column_title

_LEAST_LABELS = 8  # fewer are kinds that new rows will have too, more often than groups
_CLEAR, _SURE = 0.15, 4.0  # the least correlation, and its least size in standard errors
_MOST_COLUMNS = 10  # that are examined, since each costs a prediction


def unasked(fitted: Model) -> Iterator[str]:
    """Advice on the column of labels, and on that of dates, whose rows are most alike."""
    columns, told = fitted.preparation.columns, fitted.search.dependence
    labels = [
        place
        for place, column in enumerate(columns)
        if _may_be_groups(column) and _keys(fitted, place).max() >= _LEAST_LABELS - 1
    ]
    dates = [place for place, column in enumerate(columns) if column.kind == "date"]
    if not told and (found := _most_alike(fitted, labels)):
        yield (
            f"Rows with the same {found[0]!r} are alike beyond what the other columns explain "
            f"(their residuals correlate by {found[1]:.2f}). For rows of a new one, the expected "
            f"error is too low: {_remedy('groups', found[2])}."
        )
    if "time" not in told and (found := _most_alike(fitted, dates)):
        yield (
            f"Rows that are close in {found[0]!r} are alike beyond what the other columns explain "
            f"(their residuals correlate by {found[1]:.2f}). For later rows, the expected error "
            f"may be too low: {_remedy('time', found[2])}."
        )


def _may_be_groups(column: Column) -> bool:
    if column.kind == "number":
        return is_identifier_name(column.name)
    return column.kind == "label" and not column.ordered


def _remedy(option: str, name: str | int) -> str:
    if isinstance(name, str):
        return f"fit with {option}={name!r} (--{option} on the command line)"
    return f"pass that column as {option}="


def _most_alike(fitted: Model, places: list[int]) -> tuple[str, float, str | int] | None:
    """The column's title, the correlation, and its name."""
    places = sorted(places, key=lambda place: -fitted.relevance[place])[:_MOST_COLUMNS]
    found = {place: _correlation(fitted, place) for place in places}
    if not found or max(found.values()) < _CLEAR:
        return None
    name = fitted.preparation.columns[max(found, key=found.__getitem__)].name
    return column_title(name), max(found.values()), name


def _keys(fitted: Model, place: int) -> Array:
    """Each sampled row's label or date, numbered from 0. Dates are in order."""
    encoded = fitted.raw[:, fitted.preparation.sources == place]
    if fitted.preparation.columns[place].kind == "date":
        return np.unique(encoded[:, 0], return_inverse=True)[1]
    return distinct_rows(encoded)[1]


def _correlation(fitted: Model, place: int) -> float:
    """Of the ranks of the residuals of neighbours in that column, or 0 if it may be chance."""
    rng, raw, own = np.random.default_rng(0), fitted.raw, fitted.preparation.sources == place
    mixed = np.where(own, raw[rng.permutation(len(raw))], raw)
    part = fitted.probe(raw) - fitted.probe(mixed)
    ranks = stats.rankdata(fitted.kind.observed(fitted.y) - fitted.accuracy.held_out + part, axis=0)
    keys = _keys(fitted, place)
    order = np.lexsort([rng.permutation(len(raw)), keys])
    ranks = (ranks - ranks.mean(axis=0))[order]
    paired = (np.diff(keys[order]) == 0) | (fitted.preparation.columns[place].kind == "date")
    if not (paired.any() and ranks.any()):
        return 0.0
    correlation = float(np.mean((ranks[1:] * ranks[:-1])[paired]) / np.mean(ranks**2))
    return min(correlation, 1.0) * (correlation * np.sqrt(paired.sum()) > _SURE)
