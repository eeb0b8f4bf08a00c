"""The orders and blocks in which rows are predicted from earlier rows."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..common.types import Array

ORDERS = 3  # rotations of one shuffle, so that each row is late in one of them
_GROWTH = 1.5  # each block multiplies the rows that have been seen by this
_BLOCKS = 3  # predicted blocks in an order, which leaves 30% of the rows in the first
_LEAST_ROWS = 2  # to fit on


@dataclass(frozen=True, eq=False)
class Block:
    """The positions of some rows, and of all those before them. Both ascend."""

    earlier: Array
    rows: Array


def schedule(n: int, seed: int = 0) -> list[list[Block]]:
    """For each order, the blocks that are predicted.

    An order's opening rows, the first block's ``earlier``, have nothing before them. The result
    depends on n and the seed alone, so that rivals are ranked on the same blocks.
    """
    if n <= _LEAST_ROWS:
        raise ValueError(f"At least {_LEAST_ROWS + 1} rows are needed, but got n_samples={n}.")
    ends = sorted({max(round(n / _GROWTH**power), _LEAST_ROWS) for power in range(_BLOCKS + 1)})
    shuffled = np.random.default_rng(seed).permutation(n)
    orders = [np.roll(shuffled, turn * n // ORDERS) for turn in range(ORDERS)]
    return [
        [Block(np.sort(order[:a]), np.sort(order[a:b])) for a, b in pairwise(ends)]
        for order in orders
    ]
