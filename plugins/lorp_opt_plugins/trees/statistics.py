"""For each label and each pair of labels: how many other rows share it, and their mean y.

Trees then split on those numbers, and so learn thousands of labels and their interactions. No row's
own y is in its numbers, nor that of a row which is held out.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from lorp_opt.plugin import Array, Layout, State

_COLUMNS = 10  # those with the most labels
_PRIOR = 1.0  # rows at the overall mean that each label is given
_SPAN = 2**31  # above any label's number


def described_columns(layout: Layout) -> Array:
    """Shape (k, 2): the pairs of columns, each with itself too. Empty if the labels are few."""
    counts = layout.counts * layout.labelled
    rich = [each for each in np.argsort(-counts, kind="stable")[:_COLUMNS] if counts[each] > 2]
    pairs = [*zip(rich, rich, strict=True), *combinations(rich, 2)]
    return np.array(pairs, dtype=int).reshape(-1, 2)


@dataclass(frozen=True, eq=False)
class Statistics:
    """Of some rows, for the k ``pairs`` of columns.

    Attributes:
        keys: Each pair's distinct values, ascending, one pair after another.
        places: Shape (n, k), each row's among them.
        totals: Shape (n, 1 + q): each row's weight, then that times its y's deviations.
    """

    pairs: Array
    keys: list[Array]
    places: Array
    totals: Array

    @classmethod
    def of(cls, pairs: Array, X: Array, y: Array, weights: Array) -> "Statistics":
        found = [np.unique(_keys(X, pair), return_inverse=True) for pair in pairs]
        weights = weights / weights.mean()
        totals = weights[:, None] * np.c_[np.ones(len(y)), y]
        return cls(
            pairs, [keys for keys, _ in found], np.array([own for _, own in found]).T, totals
        )

    def cross_fitted(self, fitted: Array, parts: Array) -> Array:
        """Every row's numbers, from the ``fitted`` rows that are not in its part."""
        totals, count = self._centred(fitted), parts.max() + 1
        columns = []
        for keys, own in zip(self.keys, self.places.T, strict=True):
            others = _sums(own[fitted], totals, len(keys))[own]
            cells = (own * count + parts)[fitted]  # a cell is one key in one part
            for column, values in zip(others.T, totals.T, strict=True):
                column[fitted] -= np.bincount(cells, values)[cells]
            columns += [np.bincount(own)[own, None] - 1.0, _means(others)]
        return np.hstack(columns, dtype=np.float32)

    def state(self) -> State:
        """What :func:`looked_up` needs, from all the rows."""
        totals = self._centred(np.arange(len(self.totals)))
        tables = [
            np.c_[np.bincount(own), _means(_sums(own, totals, len(keys)))]
            for keys, own in zip(self.keys, self.places.T, strict=True)
        ]
        return {
            "pairs": self.pairs,
            "keys": np.concatenate(self.keys),
            "ends": np.cumsum([len(keys) for keys in self.keys]),
            "statistics": np.vstack(tables, dtype=np.float32),
        }

    def _centred(self, rows: Array) -> Array:
        totals = self.totals[rows]
        totals[:, 1:] -= totals[:, :1] * totals[:, 1:].sum(axis=0) / totals[:, 0].sum()
        return totals


def looked_up(state: State, X: Array) -> Array:
    """The numbers of new rows. They are 0 for labels that no training row had."""
    columns = []
    for pair, start, end in zip(state["pairs"], [0, *state["ends"]], state["ends"], strict=False):
        keys = _keys(X, pair)
        places = np.minimum(start + np.searchsorted(state["keys"][start:end], keys), end - 1)
        columns.append(state["statistics"][places] * (state["keys"][places] == keys)[:, None])
    return np.hstack(columns)


def _keys(X: Array, pair: Array) -> Array:
    first, second = X[:, pair].astype(np.int64).T
    return first * _SPAN + second


def _sums(cells: Array, totals: Array, size: int) -> Array:
    return np.column_stack([np.bincount(cells, each, size) for each in totals.T])


def _means(sums: Array) -> Array:
    return sums[:, 1:] / (sums[:, :1] + _PRIOR)
