"""The orders and blocks in which rows are predicted from earlier rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..common.types import Array

ORDERS = 3  # rotations of one shuffle, so that each row is late in one of them
_GROWTH = 1.5  # each block multiplies the rows that have been seen by this
_BLOCKS = 3  # predicted blocks in an order, which leaves 30% of the rows in the first
_LEAST_UNITS = 2  # rows, groups or times to fit on
# In time there is one order, so it has more blocks, each about as long as a usual forecast.
_TIME_GROWTH, _TIME_BLOCKS = 1.25, 4


@dataclass(frozen=True, eq=False)
class Block:
    """The positions of some rows, and of all those before them. Both ascend."""

    earlier: Array
    rows: Array


def schedule(
    n: int, seed: int = 0, groups: Array | None = None, time: Array | None = None
) -> list[list[Block]]:
    """For each order, the blocks that are predicted.

    An order's opening rows, the first block's ``earlier``, have nothing before them. The result
    does not depend on X or y, so that rivals are ranked on the same blocks. No block splits a group
    or a time. Where both are given, time alone sets the order: groups go on into the future.
    """
    keys = time if time is not None else groups
    units = np.arange(n) if keys is None else np.unique(keys, return_inverse=True)[1]
    count = int(units.max(initial=-1)) + 1
    if count <= _LEAST_UNITS:
        what = "distinct times" if time is not None else "rows" if keys is None else "groups"
        got = f"n_samples={n}" if keys is None else count
        raise ValueError(f"At least {_LEAST_UNITS + 1} {what} are needed, but got {got}.")
    if time is not None:
        # Cut by rows, so that a few early times with few rows do not make a block.
        wanted = n / _TIME_GROWTH ** np.arange(1, _TIME_BLOCKS + 1)
        ends = np.searchsorted(np.cumsum(np.bincount(units)), wanted) + 1
        return [_blocks(units, [*np.clip(ends, _LEAST_UNITS, count - 1), count])]
    cuts = [max(round(count / _GROWTH**power), _LEAST_UNITS) for power in range(_BLOCKS + 1)]
    places = np.argsort(np.random.default_rng(seed).permutation(count))[units]
    return [_blocks((places + turn * count // ORDERS) % count, cuts) for turn in range(ORDERS)]


def _blocks(places: Array, cuts: Sequence[int]) -> list[Block]:
    return [
        Block(np.flatnonzero(places < start), np.flatnonzero((start <= places) & (places < stop)))
        for start, stop in pairwise(sorted(set(cuts)))
    ]
