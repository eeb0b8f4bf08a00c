"""Shuffled parts of a table: the few splits of a large one, and the rows that a fit stops on."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import is_classifier

from ..common.types import Array
from .splits import FOLDS, Split

_ENOUGH = 1500  # test rows, by their worth, that can tell apart settings which differ usefully
LARGE = FOLDS * _ENOUGH  # rows from which a search without ``cv`` may take fewer than five splits
STOPPING_PARTS = 10  # of a fit's training rows, one of which is held back to stop on


@dataclass(frozen=True, eq=False)
class Strata:
    """Each row's class and group as codes from 0, shape (n,). Either is None if there are none."""

    classes: Array | None
    groups: Array | None

    @classmethod
    def of(cls, estimator: Any, y: Any, groups: Any, n: int) -> "Strata":
        classes = None
        with suppress(AttributeError, TypeError, ValueError):  # only the estimator need read y
            if is_classifier(estimator) and np.size(y) == n:
                classes = _codes(y)
        return cls(classes, None if groups is None else _codes(groups))

    def parts(self, rows: Array, count: int) -> Array:
        """For each of ``rows``, one of ``count`` parts that have whole groups and even classes.

        The groups, or else the rows, are shuffled, sorted by their mean class, and dealt in turn.
        """
        units = np.arange(len(rows))
        if self.groups is not None and np.ptp(self.groups[rows]):
            units = _codes(self.groups[rows])
        order = np.random.default_rng(0).permutation(units.max() + 1)
        if self.classes is not None:
            means = np.bincount(units, self.classes[rows]) / np.bincount(units)
            order = order[np.argsort(means[order], kind="stable")]
        return np.argsort(order)[units] % count

    def worth(self, rows: Array, weights: Array | None) -> float:
        """The number of independent rows, in even classes, whose mean score is as precise.

        That is (Σw)²/Σw² for weights, and K²/Σ(1/count) for K classes. A group counts as one row,
        since its rows may err together.
        """
        worth = float(len(rows))
        if self.classes is not None:
            counts = np.bincount(self.classes[rows], minlength=self.classes.max() + 1)
            worth = len(counts) ** 2 / np.sum(1 / np.maximum(counts, 1))
        if weights is not None:
            squares = np.mean(weights[rows] ** 2)
            worth *= np.mean(weights[rows]) ** 2 / squares if squares else 0
        return worth if self.groups is None else min(worth, len(np.unique(self.groups[rows])))


def needed_splits(strata: Strata, n: int, weights: Any) -> list[Split] | None:
    """As few of five shuffled folds as hold enough test rows. None if it takes all five."""
    rows = np.arange(n)
    parts = strata.parts(rows, FOLDS)
    weights = np.asarray(weights, dtype=float) if np.shape(weights) == (n,) else None
    for count in range(1, FOLDS):
        if strata.worth(rows[parts < count], weights) >= _ENOUGH:
            return [Split(rows[parts != part], rows[parts == part]) for part in range(count)]
    return None


def stopping_split(strata: Strata, rows: Array) -> Split:
    """Training rows, cut into those to fit and a tenth to stop on. The fit keeps every class."""
    parts = strata.parts(rows, STOPPING_PARTS)
    classes = np.zeros(len(rows)) if strata.classes is None else strata.classes[rows]
    for part in range(parts.max(), -1, -1):
        held = parts == part
        if np.isin(classes[held], classes[~held]).all():
            return Split(rows[~held], rows[held])
    raise ValueError(
        f"None of {len(rows)} training rows can be held back for early stopping without losing a "
        "class. Turn early stopping off, or pass the rows to stop on to fit."
    )


def _codes(values: Any) -> Array:
    return pd.factorize(np.ravel(values), use_na_sentinel=False)[0]
