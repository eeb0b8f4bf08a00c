"""Searching subsets of groups of columns for the least-squares fit with the lowest score."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lars_path

from lorp_opt.plugin import Array, check_time

# The score from the share of y left unexplained, the number of columns and the number of free
# groups, as numbers or arrays. It must not fall as the first two grow.
Score = Callable[[Any, Any, Any], Array]

EXACT_GROUPS = 60
_JITTER = 1e-11  # keeps collinear columns invertible, and is the least share left unexplained


@dataclass(frozen=True)
class Selection:
    """The chosen groups; whether none can score lower; and how many subsets' fits were computed."""

    groups: tuple[int, ...]
    exact: bool
    visited: int


class SubsetSearch:
    """Finds the best subset.

    Args:
        X: Centred columns of length 1.
        z: Shape (n, q), centred, of length 1.
        groups: The columns of each group.
        forced: The groups that every subset has.
        score: What is minimised.
        most: The most free groups that a subset may have.
    """

    def __init__(
        self,
        X: Array,
        z: Array,
        groups: Sequence[Array],
        forced: Sequence[int],
        score: Score,
        most: int,
    ) -> None:
        self.X, self.z, self.groups, self.forced, self.score = X, z, groups, list(forced), score
        self.most = most
        self.sizes = np.array([len(group) for group in groups])
        # Every group's columns in a row, and the group of each.
        self.columns = np.concatenate(groups)
        self.owners = np.repeat(np.arange(len(groups)), self.sizes)
        self.free = [index for index in range(len(groups)) if index not in self.forced]
        self.best: list[int] = []
        self.lowest = np.inf
        self.visited = 0

    def run(self, max_nodes: int) -> Selection:
        for path in (self._forward(), self._lasso()):
            for chosen in path:
                self._consider(chosen)
        self._improve()
        feasible = len(self.free) <= EXACT_GROUPS and self.X.shape[1] < len(self.X) - 1
        exact = feasible and self._branch_and_bound(max_nodes)
        return Selection(tuple(sorted(self.forced + self.best)), exact, self.visited)

    def _columns(self, chosen: Sequence[int]) -> Array:
        groups = [self.groups[index] for index in [*chosen, *self.forced]]
        return np.concatenate([np.zeros(0, int), *groups])

    def _consider(self, chosen: Sequence[int], left: float | None = None) -> None:
        check_time()
        columns = self._columns(chosen)
        if left is None:
            self.visited += 1
            left = float(np.sum(self._residual(columns, self.z) ** 2))
        value = self.score(max(left, _JITTER), len(columns), len(chosen))
        if value < self.lowest - 1e-9:
            self.best, self.lowest = list(chosen), float(value)

    def _residual(self, columns: Array, values: Array) -> Array:
        basis = self.X[:, columns]
        gram = basis.T @ basis + _JITTER * np.eye(len(columns))
        return values - basis @ np.linalg.solve(gram, basis.T @ values)

    def _best_addition(self, chosen: list[int]) -> int:
        """The free group that explains most, for each of its columns, of what is left."""
        rest = self._residual(self._columns(chosen), self.X)
        gains = np.sum((rest.T @ self.z) ** 2, axis=1) / (np.sum(rest**2, axis=0) + 1e-8)
        sums = np.bincount(self.owners, gains[self.columns], len(self.groups))
        others = np.setdiff1d(self.free, chosen)
        self.visited += len(others)
        return int(others[np.argmax((sums / np.maximum(self.sizes, 1))[others])])

    def _forward(self) -> Iterator[list[int]]:
        chosen: list[int] = []
        yield chosen
        # The score seldom recovers after a long run of useless additions.
        while len(chosen) < self.most and (
            np.isinf(self.lowest) or len(chosen) < 2 * len(self.best) + 15
        ):
            chosen = [*chosen, self._best_addition(chosen)]
            yield chosen

    def _lasso(self) -> Iterator[list[int]]:
        owners, columns, forced = self.owners, self.columns, self._columns([])
        rest, z = self._residual(forced, self.X[:, columns]), self._residual(forced, self.z)
        if not rest.size or not z.any():
            return
        leading = z @ np.linalg.svd(z, full_matrices=False)[2][0]
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            path = lars_path(rest, leading, method="lasso", max_iter=min(2 * self.most, 200))[2]
        for coefficients in path.T:
            chosen = sorted(set(owners[coefficients != 0].tolist()) - set(self.forced))
            if len(chosen) <= self.most:
                yield chosen
                yield from self._thinned(chosen)

    def _thinned(self, chosen: list[int]) -> Iterator[list[int]]:
        """Now and then, the stronger half of a set: the lasso lets false features in early."""
        if len(chosen) in (8, 16, 32):
            while len(chosen) > 1:
                _, costs = self._drop_costs(chosen, len(chosen))
                chosen = [group for place, group in enumerate(chosen) if place != costs.argmin()]
                yield chosen

    def _improve(self) -> None:
        """Add, drop or swap one group at a time, while that lowers the score."""
        before = np.inf
        while self.lowest < before:
            before, chosen = self.lowest, self.best
            for rest in [chosen, *([g for g in chosen if g != out] for out in chosen)]:
                self._consider(rest)
                if len(rest) < self.most:
                    self._consider([*rest, self._best_addition(rest)])

    def _drop_costs(self, chosen: list[int], count: int) -> tuple[float, Array]:
        """What a subset leaves unexplained, and what dropping each of its first groups adds."""
        columns = self._columns(chosen)
        if self.X.shape[1] < len(self.X):
            gram, moments = self._gram[np.ix_(columns, columns)], self._moments[columns]
        else:
            gram, moments = self.X[:, columns].T @ self.X[:, columns], self.X[:, columns].T @ self.z
        inverse = np.linalg.inv(gram + _JITTER * np.eye(len(columns)))
        slopes = inverse @ moments
        self.visited += 1 + count
        sizes = self.sizes[chosen[:count]]
        if np.all(sizes == 1):
            costs = np.sum(slopes[:count] ** 2, axis=1) / np.diag(inverse)[:count]
        else:
            spans = [slice(*ends) for ends in pairwise([0, *np.cumsum(sizes)])]
            costs = np.array(
                [np.vdot(slopes[s], np.linalg.solve(inverse[s, s], slopes[s])) for s in spans]
            )
        return float(np.sum(self.z**2) - np.vdot(slopes, moments)), costs

    @cached_property
    def _gram(self) -> Array:
        return self.X.T @ self.X

    @cached_property
    def _moments(self) -> Array:
        return self.X.T @ self.z

    def _branch_and_bound(self, max_nodes: int) -> bool:
        """Descend from the full set. Returns whether every subset was visited or ruled out.

        A node stands for its kept groups plus any of its open ones. Dropping k open groups costs
        at least the k-th smallest of their single costs, which bounds every subset of that size.
        """
        stack: list[tuple[list[int], list[int]]] = [([], self.free)]
        for _ in range(max_nodes):
            if not stack:
                return True
            kept, undecided = stack.pop()
            left, costs = self._drop_costs(undecided + kept, len(undecided))
            self._consider(undecided + kept, left)
            order = np.argsort(costs)
            undecided, costs = [undecided[place] for place in order], costs[order]
            width, count = len(self._columns(undecided + kept)), len(undecided) + len(kept)
            dropped = np.arange(1, len(undecided) + 1)
            # Child j drops the j-th cheapest group and keeps all that cost more.
            widths = width - np.cumsum(np.sort(self.sizes[undecided])[::-1])
            bounds = self.score(np.maximum(left + costs, _JITTER)[:, None], widths, count - dropped)
            hopeful = bounds.min(axis=1, where=dropped <= dropped[:, None], initial=np.inf)
            for place in np.flatnonzero(hopeful < self.lowest - 1e-9)[::-1]:
                stack.append((kept + undecided[place + 1 :], undecided[:place]))
        return not stack
