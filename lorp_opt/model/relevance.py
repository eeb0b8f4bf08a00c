"""How much predictions change when one column is shuffled, from a bounded number of them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..common.types import Array

_ROWS = 200  # on which a leading column is measured
_LEADERS = 10
_SCREEN_ROWS = 1200  # shared among all the columns, to find the leaders
_LEAST_ROWS = 8  # for each column, however many there are
_BATCH = 64  # columns in one call, which bounds the memory of a wide table
_WIDE = 300  # columns, above which a quarter are kept by shuffling them in sets
_ROUNDING = 1e-20  # a squared change below this share of the squared predictions is none
_SUSPECTS = 40  # the leading columns, among which twins are sought
_COLLINEAR = 0.9  # R², at the customary variance inflation factor of 10
_PARTNERS = 3  # the most columns that may explain another together, as parts do their total
_CANCELLED = 0.5  # twins keep less than this share of their separate changes when moved together
_SLIGHT = 0.01  # a squared change below this share of another is an effect under a tenth of it


@dataclass(frozen=True, eq=False)
class Relevance:
    """What shuffling the columns shows.

    Attributes:
        shares: Each input column's share of the squared change in the predictions.
        twins: Sets of nearly collinear columns whose effects cancel. Shuffling one alone makes
            rows unlike any real one, and overstates it. So a set is shuffled as a whole, and its
            first and strongest column holds the share of them all.
    """

    shares: Array
    twins: list[list[int]]


def measure_relevance(
    predict: Callable[[Array], Array], sample: Array, sources: Array, count: int
) -> Relevance:
    raw = sample[np.linspace(0, len(sample) - 1, min(len(sample), _ROWS)).astype(int)]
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

    suspects = np.argsort(-changes, kind="stable")[: min(_SUSPECTS, np.count_nonzero(changes))]
    # The first encoded column is the number itself, the time, or the commonest label.
    collinear = _collinear_sets(sample[:, np.searchsorted(sources, suspects)])
    sets = [suspects[places] for places in collinear]
    twins, others = [], changes.sum() - sum(changes[each].sum() for each in sets)
    for each in sets:
        members = each[changes[each] >= _SLIGHT * changes[each[0]]]
        apart = changes[members].sum()
        if len(members) > 1 and apart >= _SLIGHT * others:
            moved = np.where(np.isin(sources, members), shuffled, raw)
            if (joint := np.mean((predict(moved) - base) ** 2)) < _CANCELLED * apart:
                changes[members], changes[members[0]] = 0, joint
                twins.append(members.tolist())
    total = changes.sum()
    if total <= _ROUNDING * np.mean(base**2):
        return Relevance(0 * changes, [])
    return Relevance(changes / total, twins)


def _collinear_sets(values: Array) -> list[Array]:
    """The places of the columns that are linked, by one being nearly a sum of a few others."""
    if values.shape[1] < 2:
        return []
    centred = values - values[0]
    centred = centred / np.maximum(np.abs(centred).max(axis=0), np.finfo(float).tiny)
    centred -= centred.mean(axis=0)
    units = centred / np.maximum(np.linalg.norm(centred, axis=0), np.finfo(float).tiny)
    correlations = units.T @ units
    links = correlations**2 >= _COLLINEAR
    for column in np.flatnonzero(links.sum(axis=1) == 1).tolist():
        links[column, _partners(correlations, column)] = True
    count, labels = connected_components(links, directed=False)
    return [places for label in range(count) if len(places := np.flatnonzero(labels == label)) > 1]


def _partners(correlations: Array, column: int) -> list[int]:
    """The few columns that explain this one, by forward selection, or none."""
    left, chosen = correlations.copy(), []
    for _ in range(_PARTNERS):
        free = left.diagonal() > np.sqrt(np.finfo(float).eps)  # not spanned by those chosen
        free[column] = False
        gains = left[column] ** 2 / np.where(free, left.diagonal(), np.inf)
        if not gains[best := int(gains.argmax())]:
            break
        chosen.append(best)
        left -= np.outer(left[best], left[best]) / left[best, best]
        if left[column, column] <= 1 - _COLLINEAR:
            return chosen
    return []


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
