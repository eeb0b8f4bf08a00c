"""How many of a text's components to keep: as many as help a linear fit, which may be none.

The choice among five sizes looks at y, and so can flatter a loss rank by up to log 5 nats.
"""

from dataclasses import replace

import numpy as np

from ..common.types import Array
from ..data.arrays import distinct_rows
from .columns import Column
from .notices import Notify

_SHARES = (1 / 8, 1 / 4, 1 / 2, 1)  # of the components
_CLEAR = 2.0  # nats that a text must gain to be kept, and that more components must add
_ROWS = 5000
_RIDGES = np.geomspace(1e-4, 1e3, 22)  # to try, over the features' largest squared singular value


def trim_texts(
    columns: list[Column], raw: Array, y: Array, weights: Array, notify: Notify
) -> tuple[list[Column], Array]:
    """The columns and their encoding, with each text cut down or left out. ``y`` is encoded."""
    if not any(column.text for column in columns):
        return columns, raw
    sources = np.repeat(np.arange(len(columns)), [column.width for column in columns])
    rows = np.random.default_rng(0).permutation(len(raw))[:_ROWS]
    rows = rows[distinct_rows(np.column_stack([raw[rows], y[rows]]))[0]]  # a copy is no evidence
    columns, kept = list(columns), np.ones(len(sources), dtype=bool)
    for place, column in enumerate(columns):
        if not column.text:
            continue
        own = np.flatnonzero(sources == place)[: column.width - column.coded]
        others = raw[np.ix_(rows, kept & (sources != place))]
        size = _best_size(raw[np.ix_(rows, own)], others, y[rows], weights[rows])
        if size or column.coded or not others.size:
            basis = column.text["basis"][:, : size if size or others.size else None]
            columns[place] = replace(column, text=column.text | {"basis": basis})
        else:
            columns[place] = Column(column.name, "unused")
            notify(
                f"The text in column {column.name!r} adds nothing to a linear fit of the other "
                "columns, so it is left out."
            )
        kept[own[columns[place].width - column.coded :]] = False
    return columns, raw if kept.all() else raw[:, kept]


def _best_size(text: Array, others: Array, y: Array, weights: Array) -> int:
    """``text`` holds the length, and then the components from the strongest down."""
    root, n = np.sqrt(weights)[:, None], len(y)
    others = others[:, np.ptp(others, axis=0) > 0] if others.shape[1] < n / 2 else others[:, :0]
    known = root * np.column_stack([np.ones(n), (others - others[0]) / np.ptp(others, axis=0)])
    length = text[:, :1] * text[:, 1:].std(axis=0).max() / (text[:, 0].std() or 1)
    both = root * np.column_stack([length, text[:, 1:], y.reshape(n, -1)])
    slopes, _, rank, _ = np.linalg.lstsq(known, both)
    features, residuals = np.split(both - known @ slopes, [text.shape[1]], axis=1)
    sizes = [0, *(int(np.ceil(share * (text.shape[1] - 1))) for share in _SHARES)]
    gains = np.array([0, *(_gain(features[:, : 1 + k], residuals, n - rank) for k in sizes[1:])])
    return sizes[int(np.argmax(gains > gains.max() - _CLEAR))]


def _gain(features: Array, y: Array, dimensions: int) -> float:
    """The nats of restricted likelihood that the best ridge regression gains over none."""
    directions, sizes, _ = np.linalg.svd(features, full_matrices=False)
    if not (sizes[0] and y.any()):
        return 0.0
    strengths = np.outer(1 / _RIDGES, (sizes / sizes[0]) ** 2)
    explained = strengths / (1 + strengths) @ np.sum((directions.T @ y) ** 2, axis=1) / np.sum(y**2)
    costs = dimensions * np.log(np.maximum(1 - explained, 1e-12)) + np.log1p(strengths).sum(axis=1)
    return float(-y.shape[1] / 2 * costs.min())
