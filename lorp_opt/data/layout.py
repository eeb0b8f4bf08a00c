"""The way back from encoded columns to the user's, for a family that reads them itself."""

from dataclasses import dataclass, fields

import numpy as np
import pandas as pd

from ..common.types import Array, State


@dataclass(frozen=True, eq=False)
class Layout:
    """Where each of c columns lies in ``raw``. It is all arrays, so that a state can hold it.

    Attributes:
        names: Empty for a column that was derived from another, as a date's season is.
        kinds: "number", "date", "label" (an indicator for each), "coded" (numbered from 1) or
            "ordered" (numbered from 0).
        starts: The first place in ``raw``.
        gaps: The place that marks its gaps, or −1.
        counts: How many of ``labels`` are each column's.

    Example:
        >>> Layout.of_numbers(2).kinds.tolist()
        ['number', 'number']
    """

    names: Array
    kinds: Array
    starts: Array
    gaps: Array
    counts: Array
    labels: Array

    @classmethod
    def of_numbers(cls, count: int) -> "Layout":
        """For ``count`` columns that are all numbers."""
        places = np.arange(count)
        kinds, none = np.full(count, "number"), np.array([], dtype=str)
        return cls(places.astype(str), kinds, places, np.full(count, -1), 0 * places, none)

    def state(self) -> State:
        """Its arrays, to add to a family's state."""
        return {f"layout_{key}": value for key, value in vars(self).items()}

    @classmethod
    def from_state(cls, state: State) -> "Layout":
        """The inverse of :meth:`state`."""
        return cls(*(state[f"layout_{each.name}"] for each in fields(cls)))

    def without(self, start: int | None) -> "Layout":
        """Without the column that begins at this place in ``raw``."""
        kept = self.starts != start
        own = (each[kept] for each in (self.names, self.kinds, self.starts, self.gaps, self.counts))
        names, kinds, starts, gaps, counts = own
        return Layout(names, kinds, starts, gaps, counts, self.labels[np.repeat(kept, self.counts)])

    @property
    def labelled(self) -> Array:
        """Shape (c,): whether a column holds labels that have no order."""
        return np.isin(self.kinds, ("label", "coded"))

    def values(self, raw: Array) -> Array:
        """Shape (n, c), with NaN for a gap. Labels are numbered from 1, and 0 is an unknown one."""
        found = raw[:, self.starts]
        for place in np.flatnonzero(self.kinds == "label"):
            start, count = self.starts[place], self.counts[place]
            found[:, place] = raw[:, start : start + count] @ np.arange(1.0, count + 1)
        for place in np.flatnonzero(self.gaps >= 0):
            found[raw[:, self.gaps[place]] > 0.5, place] = np.nan
        return found

    def frame(self, raw: Array) -> pd.DataFrame:
        """The user's columns, under their names. Labels are text."""
        labels, columns = np.split(self.labels, np.cumsum(self.counts)[:-1]), {}
        for name, kind, values, own in zip(
            self.names.tolist(), self.kinds, self.values(raw).T, labels, strict=True
        ):
            if kind == "date":
                values = pd.to_datetime(values, unit="s")
            elif kind != "number":
                codes = np.nan_to_num(values + (kind == "ordered")).round().astype(int)
                by_code = np.array([np.nan, *(each or np.nan for each in own.tolist())], object)
                values = by_code[codes]
            columns[name] = values
        return pd.DataFrame({name: values for name, values in columns.items() if name})
