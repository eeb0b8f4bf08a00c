"""Which encoded columns become features, and the centre and scale of each."""

import numpy as np

from ..common.types import Array
from .columns import Column

EPS = np.finfo(float).eps
_COLUMNS_A_TEXT = 8  # a text varies as much as this many standardised columns


def learn_scaling(columns: list[Column], raw: Array, weights: Array) -> tuple[Array, Array, Array]:
    """The features' places in ``raw``, their centres and their scales."""
    ends = list(zip(columns, np.cumsum([column.width for column in columns]).tolist(), strict=True))
    kept, center, scale = _scaling(raw, weights, tuple(end - 1 for c, end in ends if c.coded))
    for column, end in ends:
        if column.text and (own := (kept > end - column.width) & (kept < end)).any():
            # The components share one scale, so that the many weak ones do not drown the rest.
            scale[own] = np.sqrt(np.sum(scale[own] ** 2) / min(_COLUMNS_A_TEXT, own.sum()))
    return kept, center, scale


def _scaling(raw: Array, weights: Array, coded: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """The columns that vary, repeat no other and are not codes, with their centres and scales."""
    lows, highs = raw.min(axis=0), raw.max(axis=0)
    spans = highs - lows
    spans[list(coded)] = 0
    varying = np.flatnonzero(spans > 4 * EPS * np.maximum(-lows, highs))
    if not len(varying):
        return np.array([0]), raw[0, :1].copy(), np.maximum(np.abs(raw[0, :1]), 1)
    probe = np.random.default_rng(0).standard_normal(len(raw))
    kept: list[int] = []
    centers: list[float] = []
    marks: dict[int, list[int]] = {}  # equal columns have about the same product with the probe
    scales, total = [], weights.sum()
    for index in varying.tolist():
        column = np.ascontiguousarray(raw[:, index])
        center = column[0] + ((column - column[0]) * weights).sum() / total
        relative = (column - center) / spans[index]
        spread = np.sqrt((relative**2 * weights).sum() / total)
        mark = int(abs(relative @ probe) / spread / (1e-6 * np.sqrt(len(raw))))
        near = [j for each in (mark - 1, mark, mark + 1) for j in marks.get(each, [])]
        if any(_same(relative, (raw[:, kept[j]] - centers[j]) / spans[kept[j]]) for j in near):
            continue
        # By its own deviation, a rare label would lie far from every other row.
        two_valued = ((column == lows[index]) | (column == highs[index])).all()
        kept.append(index)
        centers.append(center)
        scales.append(spans[index] * (0.5 if two_valued else spread))
        marks.setdefault(mark, []).append(len(kept) - 1)
    return np.array(kept), np.array(centers), np.array(scales)


def _same(first: Array, second: Array) -> bool:
    return min(np.abs(first - second).max(), np.abs(first + second).max()) < 1e-12
