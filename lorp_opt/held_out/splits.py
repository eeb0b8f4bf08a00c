"""Which rows are fitted and which are predicted."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from sklearn.model_selection import GroupKFold, StratifiedGroupKFold, StratifiedKFold, check_cv

from ..common.types import Array, Params
from ..data.schedule import Block, schedule

FOLDS = 5
_MANY_UNITS = 10_000  # rows or groups above which one order can tell close rivals apart


class Split(NamedTuple):
    """Positions of rows."""

    train: Array
    test: Array


def given_splits(cv: Any, X: Any, y: Any, classify: bool, params: Params) -> list[Split]:
    """The splits that scikit-learn makes of ``cv``. Without one, groups are kept whole too."""
    splitter = check_cv(cv, y, classifier=classify)
    if cv is None and (groups := params.get("groups")) is not None:
        kind = StratifiedGroupKFold if isinstance(splitter, StratifiedKFold) else GroupKFold
        splitter = kind(min(FOLDS, len(np.unique(groups))))
    expected = splitter.get_n_splits(X, y, **params)
    splits = [Split(*map(_positions, pair)) for pair in splitter.split(X, y, **params)]
    if len(splits) != expected:
        raise ValueError(
            "cv.split and cv.get_n_splits return inconsistent results. "
            f"Expected {expected} splits, got {len(splits)}"
        )
    if not splits:
        raise ValueError("No fits were performed. Was the CV iterator empty?")
    return splits


def sequential_orders(rows: Array, seed: int, keys: Mapping[str, Array]) -> list[list[Block]]:
    """The blocks of each order of ``rows``. ``keys`` may hold their ``groups`` and ``time``."""
    orders = schedule(len(rows), seed, **keys)
    if len(np.unique(keys.get("time", keys.get("groups", rows)))) > _MANY_UNITS:
        orders = orders[:1]
    return [[Block(rows[block.earlier], rows[block.rows]) for block in order] for order in orders]


def shuffled_splits(
    rows: Array, seed: int, keys: Mapping[str, Array], classes: Array | None
) -> list[Split]:
    """Folds of whole groups, or else with even shares of each class. In time, forward blocks."""
    if "time" in keys:
        return [Split(each.earlier, each.rows) for each in sequential_orders(rows, seed, keys)[0]]
    units = keys.get("groups", np.arange(len(rows)))
    order = np.random.default_rng(seed).permutation(units.max() + 1)
    if classes is not None and "groups" not in keys:
        order = order[np.argsort(classes[rows][order], kind="stable")]
    folds = np.argsort(order)[units] % FOLDS
    return [Split(rows[folds != fold], rows[folds == fold]) for fold in np.unique(folds)]


def _positions(rows: Any) -> Array:
    rows = np.asarray(rows)
    return np.flatnonzero(rows) if rows.dtype == bool else rows
