"""Trees as plain arrays, and their predictions. Neither needs LightGBM."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from lorp_opt.plugin import Array, State, blocks, compiled, derived, side_by_side

_LABELS, _GAPS_LEFT, _KNOWS_GAPS = 1, 2, 8  # bits of LightGBM's decision_type
_TASK_ROWS = 1024  # for one thread at a time
_CACHED_ROWS = 256  # that stay in the processor's cache while the trees pass
_COMPILED_VISITS = 1e7  # rows times trees, from which the compiler is worth its wait


@dataclass(frozen=True, eq=False)
class Forest:
    """T trees with N splits in all. A child c below 0 is the leaf number ~c.

    Attributes:
        roots, outputs: Shape (T,). Each tree's first node, and the column that it adds to.
        columns, thresholds: Shape (N,). A value up to the threshold goes left.
        children: Shape (N, 2), the left one first.
        gaps_left: Shape (N,).
        spans: Shape (N, 2). For a split by labels, where its words of ``sets`` start and stop.
        sets: Bit sets in words of 32 bits. Bit c is set if the label with code c goes left. Codes
            are never negative or NaN, as a missing label has a code of its own.
    """

    roots: Array
    outputs: Array
    columns: Array
    thresholds: Array
    children: Array
    gaps_left: Array
    spans: Array
    sets: Array
    leaves: Array

    @classmethod
    def parse(cls, model: str, outputs: Sequence[int], share: float) -> "Forest":
        """From LightGBM's text. Its trees add to the ``outputs`` in turn; ``share`` scales them."""
        lines = defaultdict(list)
        for line in model.split("\n"):
            key, _, values = line.partition("=")
            lines[key].append(values)

        def read(key: str, kind: type) -> Array:
            return np.array(" ".join(lines[key]).split(), dtype=kind)

        sizes, sets = read("num_leaves", int), read("num_cat", int)
        first_nodes, first_leaves = _starts(sizes - 1), _starts(sizes)
        owners = np.repeat(np.arange(len(sizes)), sizes - 1)
        children = np.column_stack([read("left_child", int), read("right_child", int)])
        children += np.where(children < 0, -first_leaves[owners, None], first_nodes[owners, None])
        kinds, thresholds = read("decision_type", int), read("threshold", float)
        # Each tree numbers its sets from 0, and lists where they start among its own words.
        edges, listed = read("cat_boundaries", int), sets + (sets > 0)
        words = np.zeros(len(sizes), dtype=int)
        words[sets > 0] = edges[np.cumsum(listed)[sets > 0] - 1]
        spans, own = np.zeros((len(kinds), 2), dtype=np.int32), kinds & _LABELS > 0
        places = _starts(listed)[owners[own]] + thresholds[own].astype(int)
        spans[own] = edges[places[:, None] + [0, 1]] + _starts(words)[owners[own], None]
        return cls(
            np.where(sizes > 1, first_nodes, ~first_leaves).astype(np.int32),
            np.resize(np.array(outputs, dtype=np.int32), len(sizes)),
            read("split_feature", np.int32),
            thresholds,
            children.astype(np.int32),
            # A split that has seen no gap reads one as 0.
            np.where(kinds & _KNOWS_GAPS, kinds & _GAPS_LEFT > 0, thresholds >= 0),
            spans,
            read("cat_threshold", np.uint32),
            share * read("leaf_value", float),
        )

    @classmethod
    def joined(cls, forests: Sequence["Forest"]) -> "Forest":
        parts, nodes, leaves, words = [], 0, 0, 0
        for each in forests:
            moved = {
                key: np.where(own < 0, own - leaves, own + nodes)
                for key, own in (("roots", each.roots), ("children", each.children))
            }
            parts.append(vars(each) | moved | {"spans": each.spans + words})
            nodes, leaves = nodes + len(each.columns), leaves + len(each.leaves)
            words += len(each.sets)
        return cls(*(np.concatenate([part[key] for part in parts]) for key in parts[0]))

    @classmethod
    def from_state(cls, state: State) -> "Forest":
        return cls(*(state[each.name] for each in fields(cls)))

    def sums(self, X: Array, width: int, patient: bool = False) -> Array:
        """Shape (n, width): the sum of each row's leaves. If ``patient``, the compiler is used."""
        derived(_check, vars(self), X.shape[1], width)
        if not patient and len(X) * len(self.roots) < _COMPILED_VISITS:
            return self.plain_sums(X, width)
        X, found = np.ascontiguousarray(X, dtype=float), np.zeros((len(X), width))

        def add(start: int) -> None:
            rows = slice(start, start + _TASK_ROWS)
            compiled(_add_leaves)(X[rows], found[rows], *vars(self).values())

        side_by_side(add, range(0, len(X), _TASK_ROWS))
        return found

    def plain_sums(self, X: Array, width: int) -> Array:
        """The same in NumPy, a level at a time."""
        found, owners = np.zeros((len(X), width)), np.eye(width)[self.outputs]
        for rows in blocks(len(X), 16 * len(self.roots)):
            part = X[rows]
            nodes = np.tile(self.roots, len(part))
            going = np.flatnonzero(nodes >= 0)
            while len(going):
                own = nodes[going]
                values = part[going // len(self.roots), self.columns[own]]
                nodes[going] = self.children[own, 1 - self._goes_left(own, values)]
                going = going[nodes[going] >= 0]
            found[rows] = self.leaves[~nodes].reshape(len(part), -1) @ owners
        return found

    def _goes_left(self, nodes: Array, values: Array) -> Array:
        left = np.where(np.isnan(values), self.gaps_left[nodes], values <= self.thresholds[nodes])
        if len(self.sets):
            start, stop = self.spans[nodes].T
            own = np.flatnonzero(start < stop)
            codes = np.clip(np.nan_to_num(values[own]), 0, 2**30).astype(int)
            words = start[own] + codes // 32
            bits = self.sets[np.minimum(words, stop[own] - 1)] >> codes % 32
            left[own] = (words < stop[own]) & (bits & 1 > 0)
        return left


def _check(state: State, columns: int, width: int) -> None:
    """Compiled code checks no index, and a model file may be damaged."""
    own = Forest.from_state(state)
    count, links = len(own.columns), np.r_[own.roots, own.children.ravel()]
    onwards = (own.children < 0) | (own.children > np.arange(count)[:, None])
    ranges = (own.columns, columns), (own.outputs, width), (own.spans, len(own.sets) + 1)
    if not (
        len(own.thresholds) == len(own.gaps_left) == count
        and own.spans.shape == own.children.shape == (count, 2)
        and len(own.outputs) == len(own.roots)
        and all(each.dtype.kind == "i" for each in (links, own.columns, own.outputs, own.spans))
        and onwards.all()
        and np.all((-len(own.leaves) <= links) & (links < count))
        and all(np.all((values >= 0) & (values < stop)) for values, stop in ranges)
    ):
        raise ValueError("its trees are damaged")


def _starts(sizes: Array) -> Array:
    return np.cumsum(sizes) - sizes


def _add_leaves(
    X: Array,
    found: Array,
    roots: Array,
    outputs: Array,
    columns: Array,
    thresholds: Array,
    children: Array,
    gaps_left: Array,
    spans: Array,
    sets: Array,
    leaves: Array,
) -> None:
    """For the compiler. Rows go down a tree together, a level at a time.

    Which way a row goes cannot be foreseen, so that is arithmetic and not a branch.
    """
    going, nodes = np.empty(_CACHED_ROWS, np.uint32), np.empty(_CACHED_ROWS, np.int32)
    labelled = len(sets) > 0
    for first in range(0, len(X), _CACHED_ROWS):
        part, sums = X[first : first + _CACHED_ROWS], found[first : first + _CACHED_ROWS]
        for tree in range(len(roots)):
            for row in range(len(part)):
                going[row], nodes[row] = row, roots[tree]
            count = len(part) if roots[tree] >= 0 else 0
            while count:
                kept = 0
                for place in range(count):
                    own = going[place]
                    node = np.uint32(nodes[own])
                    value = part[own, np.uint32(columns[node])]
                    left = (value <= thresholds[node]) | ((value != value) & (gaps_left[node] != 0))
                    if labelled and spans[node, 0] < spans[node, 1]:
                        code = int(min(value, 2.0**30)) if value > 0 else 0
                        word = spans[node, 0] + code // 32
                        left = word < spans[node, 1] and (sets[word] >> code % 32) & 1 > 0
                    child = children[node, np.uint32(not left)]
                    nodes[own], going[np.uint32(kept)] = child, own
                    kept += child >= 0
                count = kept
            output = np.uint32(outputs[tree])
            for row in range(len(part)):
                sums[row, output] += leaves[np.uint32(~nodes[row])]
