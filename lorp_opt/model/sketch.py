"""A summary of a table, from which rows are made up for a model that may keep no real one.

It is a Gaussian copula: each column's quantiles, and a few factors for how the columns' ranks move
together. The encoded columns of one input, such as a label's indicators, stay together.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats
from sklearn.utils.extmath import randomized_svd

from ..common.types import Array
from ..inputs.encoding import Preparation

CROWD = 4  # at most one quantile, or one mean of errors, is stored for this many training rows
_MOST_QUANTILES = 200
_MOST_FACTORS, _ROWS_A_FACTOR = 16, 20


@dataclass(frozen=True, eq=False)
class Sketch:
    """Of P encoded columns in B blocks. A block is an input column, or one component of a text.

    Attributes:
        blocks: Shape (P,), each encoded column's.
        quantiles: Shape (P, K). Each block was sorted by itself.
        loadings: Shape (B, factors), of the normal scores of the blocks' ranks.
        count: The rows to make up.
    """

    blocks: Array
    quantiles: Array
    loadings: Array
    count: int

    @classmethod
    def of(cls, raw: Array, preparation: Preparation) -> "Sketch":
        n, sources = len(raw), preparation.sources
        texts = np.array([bool(column.text) for column in preparation.columns])[sources]
        blocks = np.cumsum((np.diff(sources, prepend=-1) != 0) | texts) - 1
        size = int(np.clip(n // CROWD, 1, _MOST_QUANTILES))
        picked = ((np.arange(size) + 0.5) * n / size).astype(int)
        quantiles, scores = [], []
        starts = np.flatnonzero(np.diff(blocks, prepend=-1))
        for block, source in zip(np.split(raw, starts[1:], axis=1), sources[starts], strict=True):
            order = np.lexsort(block.T)
            own = block[order[picked]].T
            if preparation.columns[source].kind != "label":
                own[0] = _midpoints(block[:, 0], own[0])
            quantiles.append(own)
            values = np.empty(n)
            values[order] = np.r_[0, np.diff(block[order], axis=0).any(axis=1).cumsum()]
            score = special.ndtri(stats.rankdata(values) / (n + 1))
            scores.append((score - score.mean()) / (np.sqrt(n) * score.std() or 1))
        factors = int(np.clip(n // _ROWS_A_FACTOR, 1, min(_MOST_FACTORS, len(scores))))
        directions, sizes, _ = randomized_svd(np.array(scores), factors, random_state=0)
        return cls(blocks, np.vstack(quantiles), directions * sizes, n)

    def rows(self) -> Array:
        """Shape (count, P). They are the same on every machine and in every release."""
        rng = np.random.RandomState(0)  # unlike a Generator's, its draws will never change
        shared = rng.standard_normal((self.count, self.loadings.shape[1])) @ self.loadings.T
        own_variance = np.maximum(1 - np.sum(self.loadings**2, axis=1), 0)
        scores = shared + np.sqrt(own_variance) * rng.standard_normal(shared.shape)
        places = scores.argsort(axis=0).argsort(axis=0) * self.quantiles.shape[1] // self.count
        return self.quantiles[np.arange(len(self.blocks)), places[:, self.blocks]]


def _midpoints(column: Array, values: Array) -> Array:
    """Each of ``values`` that only one row has, moved halfway to the next value in ``column``.

    Where all columns rise together, their exact quantiles would be real rows.
    """
    distinct, counts = np.unique(column, return_counts=True)
    places = np.searchsorted(distinct, values)
    beside = distinct[np.where(places + 1 < len(distinct), places + 1, places - 1)]
    return np.where(counts[places] == 1, (values + beside) / 2, values)


def blurred(ascending: Array) -> Array:
    """Sorted errors in bins of ``CROWD`` or more, with each replaced by the mean of its bin."""
    runs = np.array_split(ascending, max(len(ascending) // CROWD, 1))
    return np.concatenate([np.broadcast_to(run.mean(axis=0), run.shape) for run in runs])
