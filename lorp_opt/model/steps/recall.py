"""Predicting a row that is a copy of a training row, in a table where copies keep recurring.

Copies are merged before a search, so that no model is rewarded for interpolating. But where the
same record turns up again and again, a new row with the same features is most likely one more.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...common.types import Array
from ..held_out import HeldOut
from ..model import ModelStep, Request
from .training import ModelTraining

_LEAST_COPIED, _LEAST_SHARE = 50, 0.02  # the rows that must have copies, in number and as a share
# A table that was appended to itself has only pairs. Where records recur, the share of the copied
# rows that occur three times or more lies between these.
_TRIPLES = (0.03, 0.5)
_AGREEMENT = 0.8  # of the pairs of rows with equal features, the least share with equal y too


@dataclass(frozen=True, eq=False)
class Recall(ModelStep):
    """Moves the prediction for such a row towards the y that it had in training.

    Attributes:
        keys: The hashes of the training rows' features, ascending.
        means: Shape (keys, outputs), the mean y of the rows with each hash.
        chance: How often two rows with equal features have equal y.
    """

    name, title = "recall", "recall of recurring rows"
    learned_once = True

    keys: Array
    means: Array
    chance: float

    @classmethod
    def learn(cls, training: ModelTraining) -> tuple[Self, HeldOut] | None:
        data = training.held_out.data
        if (counts := data.counts) is None or data.monotonic is not None or not data.keep_rows:
            return None
        copied = np.count_nonzero(counts > 1)
        recurring = _TRIPLES[0] <= np.count_nonzero(counts > 2) / copied <= _TRIPLES[1]
        if copied < max(_LEAST_COPIED, _LEAST_SHARE * data.n) or not recurring:
            return None
        keys, sites = np.unique(_hashes(data.raw), return_inverse=True)
        visits = np.bincount(sites, counts)
        chance = float(counts @ (counts - 1) / max(visits @ (visits - 1), 1))
        if not _AGREEMENT <= chance <= 1:  # it is above 1 if copies differ by rounding
            return None
        sums = np.column_stack([np.bincount(sites, counts * each) for each in data.target.y.T])
        return cls(keys, sums / visits[:, None], chance), training.held_out

    def apply(self, values: Array, request: Request) -> Array:
        if request.made_up:
            return values
        keys = _hashes(request.raw)
        places = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        shares = self.chance * (self.keys[places] == keys)[:, None]
        return values + shares * (self.means[places] - values)


def _hashes(raw: Array) -> Array:
    """64 bits for each row. Model files hold them, so this must never change."""
    found = np.zeros(len(raw), dtype=np.uint64)
    for column in raw.T:
        found = (found ^ (column + 0.0).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        found ^= found >> np.uint64(29)
    return found
