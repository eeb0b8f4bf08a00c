"""Making every tree exactly monotone in the constrained columns.

LightGBM's "intermediate" method fits far better than its "basic" one, but now and then leaves two
leaves in the wrong order, as it does beside labels, gaps or random thresholds. So the order is
established here. Two leaves must be in order if one row can reach both by changing a constrained
column alone: they lie on either side of a split on that column, and overlap in all the others.
"""

from dataclasses import dataclass, replace

import numpy as np

from lorp_opt.plugin import Array, blocks

from .forest import Forest


def in_order(forest: Forest, signs: Array) -> Forest:
    """With leaves that never move against ``signs``, which has −1, 0 or 1 for each column.

    The result is the mean of two repairs, one that only raises leaves and one that only lowers
    them. A tree whose pairs of leaves are all in order keeps its values.
    """
    leaves = forest.leaves.copy()
    nodes_a_tree = 2 * len(leaves) // len(forest.roots)
    for trees in blocks(len(forest.roots), nodes_a_tree * len(signs)):
        lower, upper = _Regions.of(forest, forest.roots[trees], len(signs)).ordered_leaves(signs)
        leaves = (_raised(leaves, lower, upper) - _raised(-leaves, upper, lower)) / 2
    return replace(forest, leaves=leaves)


def _raised(values: Array, lower: Array, upper: Array) -> Array:
    """The least values, from these upwards, with none in ``upper`` below its mate in ``lower``."""
    values = values.copy()
    while (wrong := values[lower] > values[upper]).any():
        np.maximum.at(values, upper[wrong], values[lower[wrong]])
    return values


@dataclass(frozen=True, eq=False)
class _Regions:
    """The rows that reach each of m splits and leaves, which are listed level by level.

    Splits by labels narrow no region. That can only add pairs of leaves, and never lose one.

    Attributes:
        nodes: Shape (m,), as the forest numbers them: below 0 for a leaf.
        left: Shape (m,). The place in this list of a split's left child. The right one follows it.
        low, high: Shape (m, columns). A value must be above the first, and at most the second.
        gaps: Shape (m, columns), whether a gap gets there.
    """

    forest: Forest
    nodes: Array
    left: Array
    low: Array
    high: Array
    gaps: Array

    @classmethod
    def of(cls, forest: Forest, roots: Array, width: int) -> "_Regions":
        high = np.full((len(roots), width), np.inf)
        levels = [(roots, -high, high, np.ones(high.shape, dtype=bool))]
        while len(splits := np.flatnonzero(levels[-1][0] >= 0)):
            parents = levels[-1][0][splits]
            low, high, gaps = (each[np.repeat(splits, 2)] for each in levels[-1][1:])
            numeric = np.flatnonzero(forest.spans[parents, 0] == forest.spans[parents, 1])
            own = parents[numeric]
            left, right = (2 * numeric, forest.columns[own]), (2 * numeric + 1, forest.columns[own])
            high[left] = np.minimum(high[left], forest.thresholds[own])
            low[right] = np.maximum(low[right], forest.thresholds[own])
            gaps[left] &= forest.gaps_left[own]
            gaps[right] &= ~forest.gaps_left[own]
            levels.append((forest.children[parents].ravel(), low, high, gaps))
        nodes, low, high, gaps = map(np.concatenate, zip(*levels, strict=True))
        return cls(forest, nodes, len(roots) + 2 * (np.cumsum(nodes >= 0) - 1), low, high, gaps)

    def ordered_leaves(self, signs: Array) -> tuple[Array, Array]:
        """Pairs of leaves, of which the first may not exceed the second.

        Each constrained split starts a pair of its children. A pair is replaced by those that
        the children of one of its splits form with the other member, until only leaves are left.
        """
        nodes, columns = self.nodes, self.forest.columns
        splits = np.flatnonzero(nodes >= 0)
        splits = splits[signs[columns[nodes[splits]]] != 0]
        moved = columns[nodes[splits]]
        pairs = self.left[splits, None] + np.where(signs[moved, None] > 0, [0, 1], [1, 0])
        found = [pairs[:0]]
        while len(pairs):
            done = (nodes[pairs] < 0).all(axis=1)
            found.append(pairs[done])
            pairs, moved = np.repeat(pairs[~done], 2, axis=0), np.repeat(moved[~done], 2)
            places = np.arange(len(pairs))
            member = places, (nodes[pairs[:, 0]] < 0).astype(int)
            column = columns[nodes[pairs[member]]]
            pairs[member] = self.left[pairs[member]] + places % 2
            kept = (column == moved) | self._overlap(pairs, column)
            pairs, moved = pairs[kept], moved[kept]
        lower, upper = ~nodes[np.concatenate(found)].T
        return lower, upper

    def _overlap(self, pairs: Array, column: Array) -> Array:
        """Whether some value of each pair's column, or a gap in it, lies in both regions."""
        first, second = (pairs[:, 0], column), (pairs[:, 1], column)
        low = np.maximum(self.low[first], self.low[second])
        high = np.minimum(self.high[first], self.high[second])
        return (low < high) | (self.gaps[first] & self.gaps[second])
