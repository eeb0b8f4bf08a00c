"""The sequential rank: how its orders, opening rows and blocks add up.

Each order of the rows is cut into blocks, and each block is predicted from all the rows before it.
The opening rows have none before them, and are ranked without a model. An order's rank is the sum
over its opening rows and its blocks, and the sequential rank is the mean over the orders.
"""

from collections.abc import Callable, Sequence

from ..common.types import Array
from ..data.schedule import Block


class SequentialRank:
    """``rank_opening`` gives the rank of an order's opening rows, from their positions."""

    def __init__(
        self, orders: Sequence[Sequence[Block]], rank_opening: Callable[[Array], float]
    ) -> None:
        self._orders, self._rank_opening = orders, rank_opening
        self.blocks = [block for order in orders for block in order]

    def of_each_order(self, rank_block: Callable[[Block], float]) -> list[float]:
        return [sum(self._term(each, rank_block(each)) for each in order) for order in self._orders]

    def share(self, block: Block, rank: float) -> float:
        """What a block of this rank adds to the mean, for a caller that goes block by block."""
        return self._term(block, rank) / len(self._orders)

    def _term(self, block: Block, rank: float) -> float:
        """An order's first block also pays for the opening rows."""
        is_first = any(block is order[0] for order in self._orders)
        return self._rank_opening(block.earlier) + rank if is_first else rank
