"""The guard against rows that are present twice, in X and y."""

from math import prod

import numpy as np

from ..common.types import Array
from ..data.arrays import distinct_rows
from .columns import Column

_VISITS = 5  # of each x on average, above which repeats are more than a few copies


def find_copies(X: Array, y: Array) -> Array:
    """For each row, the row that it is a copy of, or itself.

    A copy looks like a replicate without noise, and rewards a smoother for interpolating. True
    replicates must all count, so rows are merged only where chance does not explain their
    agreement: the value of y is rare, nearly every repeated x agrees, or every row is repeated.
    """
    n = len(X)
    X, y = _snap_near_copies(X, y)
    sites, site = distinct_rows(X)
    if len(sites) == n:
        return np.arange(n)
    value = distinct_rows(y.reshape(n, -1))[1]
    first, pair = distinct_rows(np.column_stack([site, value]))
    copies, visits = np.bincount(pair), np.bincount(site)
    agrees = copies == visits[site[first]]
    repeated = np.sum(visits > 1)
    varied = (len(sites) >= 8 and n <= _VISITS * len(sites)) or len(sites) >= 30
    if varied and (np.gcd.reduce(copies) > 1 or np.sum(agrees & (copies > 1)) >= 0.9 * repeated):
        merged = np.ones(len(first), dtype=bool)
    else:
        others = np.bincount(value)[value[first]] - copies
        merged = (others <= 0.05 * n) & (len(sites) >= 8)
        merged &= agrees | (np.unique(value).size > n / 4 and _mostly_copies(copies, visits))
    return np.where(merged[pair], first[pair], np.arange(n))


def is_lookup(raw: Array, columns: list[Column]) -> bool:
    """Whether columns of so few values fix x that its rows are bound to repeat.

    New rows then repeat them too. Merged, each would be alone of its kind, and teach nothing.
    """
    used = [column for column in columns if column.width]
    parts = np.split(raw, np.cumsum([column.width for column in used])[:-1], axis=1)
    labels = [part for part, column in zip(parts, used, strict=True) if column.kind == "label"]
    keys, sites = [part for part in parts if not (part % 1).any()] or parts, _count(raw)
    if _count(np.hstack(keys)) < sites:
        return False
    possible = sites if sites in map(_count, labels) else prod(map(_count, keys))
    return possible * (1 if len(labels) == len(parts) else _VISITS) < len(raw)


def _count(rows: Array) -> int:
    return len(distinct_rows(rows)[0])


def _snap_near_copies(X: Array, y: Array) -> tuple[Array, Array]:
    """Makes copies exact where they differ by rounding, as when one was kept in single precision.

    Rows count as such if their y agree to single precision, and far more closely than y's spacing
    explains, if their X nearly agree, and if many do.
    """
    key = y.reshape(len(y), -1)[:, 0]
    order = np.argsort(key)
    gaps = np.diff(key[order])
    rounding = np.finfo(np.float32).eps * np.abs(key[order][1:])
    tied = np.flatnonzero(gaps <= np.minimum(rounding, 0.002 * np.ptp(key) / len(key)))
    earlier, later = order[tied], order[tied + 1]
    unit = np.maximum(X.max(axis=0), -X.min(axis=0)).clip(min=np.finfo(float).tiny)
    spreads = (X[:10_000] / unit).std(axis=0)  # in this unit, squares cannot overflow or vanish
    near = np.arange(len(tied))
    for column, size, spread in zip(X.T, unit, spreads, strict=True):
        if not len(near):
            break
        apart = np.abs(column[later[near]] / size - column[earlier[near]] / size)
        near = near[apart <= 0.003 * spread]
    if len(near) < max(0.05 * len(key), len(tied) / 2):
        return X, y
    X, y = X.copy(), y.copy()
    for first, second in zip(earlier[near], later[near], strict=True):
        X[second], y[second] = X[first], y[first]
    return X, y


def _mostly_copies(copies: Array, visits: Array) -> bool:
    """Whether pairs of rows at one x share their y far more often than replicates would."""
    return bool(copies @ (copies - 1.0) > 0.2 * (visits @ (visits - 1.0)))
