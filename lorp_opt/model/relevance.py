"""How much predictions change when one column is shuffled, from a bounded number of them."""

from collections.abc import Callable

import numpy as np

from ..common.types import Array

_ROWS = 200  # on which a leading column is measured
_LEADERS = 10
_SCREEN_ROWS = 1200  # shared among all the columns, to find the leaders
_LEAST_ROWS = 8  # for each column, however many there are
_BATCH = 64  # columns in one call, which bounds the memory of a wide table
_WIDE = 300  # columns, above which a quarter are kept by shuffling them in sets
_ROUNDING = 1e-20  # a squared change below this share of the squared predictions is none


def relevance(predict: Callable[[Array], Array], raw: Array, sources: Array, count: int) -> Array:
    """The shares of ``count`` input columns. ``sources`` gives each encoded column's own."""
    raw = raw[np.linspace(0, len(raw) - 1, min(len(raw), _ROWS)).astype(int)]
    base, shuffled = predict(raw), raw[np.random.default_rng(0).permutation(len(raw))]
    changes = np.zeros(count)

    def measure(columns: Array, draws: int, together: int = 1) -> None:
        """Columns that are shuffled together share their change evenly."""
        sets = [columns[start : start + together] for start in range(0, len(columns), together)]
        for start in range(0, len(sets), _BATCH):
            batch = sets[start : start + _BATCH]
            masks = np.array([np.isin(sources, each) for each in batch])
            picks = [_picks(shuffled[:, mask] - raw[:, mask], draws) for mask in masks]
            rows, weights = (np.concatenate(parts) for parts in zip(*picks, strict=True))
            owners = np.repeat(np.arange(len(batch)), [len(own) for own, _ in picks])
            moved = np.where(masks[owners], shuffled[rows], raw[rows])
            squares = np.mean((predict(moved) - base[rows]) ** 2, axis=1)
            for each, total in zip(batch, np.bincount(owners, weights * squares), strict=True):
                changes[each] = total / len(raw) / len(each)

    columns = np.unique(sources[(shuffled != raw).any(axis=0)])
    while len(columns) > _WIDE:
        measure(columns, _LEAST_ROWS, -(-len(columns) // _BATCH))
        columns = columns[np.argsort(-changes[columns], kind="stable")[: len(columns) // 4]]
    if len(columns) > _LEADERS:
        measure(columns, max(_SCREEN_ROWS // len(columns), _LEAST_ROWS))
        columns = columns[np.argsort(-changes[columns])[:_LEADERS]]
        columns = columns[changes[columns] > 0]
    measure(columns, len(raw))
    total = changes.sum()
    return changes / total if total > _ROUNDING * np.mean(base**2) else 0 * changes


def _picks(moves: Array, draws: int) -> tuple[Array, Array]:
    """Rows that a shuffle moves, and how many rows each stands for.

    Half of a row's chance follows its squared move, so that neither a rare label nor a long tail
    is missed by a few draws.
    """
    sizes = np.sum((moves / np.abs(moves).max()) ** 2, axis=1)
    rows = np.argsort(sizes)[np.sum(sizes == 0) :]
    if len(rows) <= draws:
        return rows, np.ones(len(rows))
    chances = (1 / len(rows) + sizes[rows] / sizes.sum()) / 2
    drawn = np.searchsorted(np.cumsum(chances), (np.arange(draws) + 0.5) / draws)
    return rows[drawn], 1 / (draws * chances[drawn])
