"""The prepared data that families see."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import linalg

from ..common.errors import ImpossibleCandidate
from ..common.types import Array
from .arrays import digest
from .cache import Cache
from .layout import Layout
from .schedule import Block, schedule
from .target import Target

T = TypeVar("T")

DEFAULT_MEMORY = 2e9
CACHE_SHARE = 0.15
MOST_EFFECTS = 3000  # labels with an effect of their own, whose cost grows as the cube of this
_LABEL_JITTER = 0.14  # a tenth of the distance between two classes


@dataclass(frozen=True, eq=False)
class Rows:
    """Feature rows, in two forms.

    Attributes:
        X: Shape (n, p). Standardised, without constant or repeated columns.
        raw: Shape (n, P). Every encoded column, in the user's units.

    Example:
        >>> import numpy as np
        >>> Rows(X=np.zeros((5, 2)), raw=np.ones((5, 2))).n
        5
    """

    X: Array
    raw: Array

    @property
    def n(self) -> int:
        return len(self.X)

    @property
    def p(self) -> int:
        return self.X.shape[1]


@dataclass(frozen=True, eq=False)
class Dataset(Rows):
    """Training rows with their targets.

    Attributes:
        y: Shape (n,), or (n, q) for several outputs or for the :func:`class_codes` of labels.
        weights: Shape (n,), relative precisions whose geometric mean is 1.
        names: The user's name for each input column, or its position if it has none.
        sources: Shape (P,). For each column of ``raw``, its place in ``names``.
        kept: Shape (p,). For each column of ``X``, its place in ``raw``.
        resolution: Distances in ``X`` that differ by less than this are tied.
        classes: Whether ``y`` encodes class labels.
        memory: The budget in bytes.
        order: Shape (n,). Samples take the rows with the lowest values. Random by default.
        counts: Shape (n,). How many of the user's rows each stands for, if copies were merged.
        coded: The columns of ``raw`` that number the labels of a column with many. They are not in
            ``X``: the host fits their effects.
        groups, time: Shape (n,), if rows depend on each other. Codes; those of time ascend.
        group_place: The column of ``raw`` that numbers the groups. It is not in ``X``.
        clock: The column of ``X`` that holds the time, if one does.
        weight_unit: Times ``weights``, the user's own. For a count's rate they are its exposure.
        places: Shape (n,). Each row's position in the user's table.
        layout: Where the user's columns lie in ``raw``, unless it is all numbers.
        drive: The :class:`FitLoss` that a family without a hat is to minimise. None stands for
            squared error.
        monotonic: Shape (P,), or None without constraints. Predictions of ``y`` may only rise with
            a column of ``raw`` that has 1, and only fall with one that has −1. For two classes that
            is the code in ``y``, which falls as the second class becomes likelier.
        keep_rows: Whether a fitted state may hold training rows.
        effort: "quick", "default" or "thorough": how much time the user wants spent.

    Example:
        >>> import numpy as np
        >>> data = Dataset.of(np.arange(4.0)[:, None], np.array([1.0, 3, 2, 6]))
        >>> data.n, data.p
        (4, 1)
    """

    y: Array
    weights: Array
    names: tuple[str | int, ...]
    sources: Array
    kept: Array
    resolution: float = 1e-9
    classes: bool = False
    memory: float = DEFAULT_MEMORY
    order: Array | None = None
    cache: Cache = field(default_factory=lambda: Cache(CACHE_SHARE * DEFAULT_MEMORY), repr=False)
    counts: Array | None = None
    coded: tuple[int, ...] = ()
    groups: Array | None = None
    time: Array | None = None
    group_place: int | None = None
    clock: int | None = None
    weight_unit: float = 1.0
    places: Array | None = None
    layout: Layout | None = None
    drive: Any = None
    monotonic: Array | None = None
    keep_rows: bool = True
    effort: str = "default"

    @classmethod
    def of(cls, X: Array, y: Array, weights: Array | None = None) -> "Dataset":
        """Arrays taken as they are, with no standardisation."""
        columns = np.arange(X.shape[1])
        data = cls(X, X, y, np.ones(len(X)), tuple(columns.tolist()), columns, columns)
        return data if weights is None else data.reweighted(weights)

    @cached_property
    def target(self) -> Target:
        """y in shape (n, q), with its weights and its mean."""
        y, jitter = self.y.reshape(self.n, -1), _LABEL_JITTER * self.classes
        return Target(y, self.weights, True, jitter, self.weight_unit)

    @cached_property
    def rows_key(self) -> str:
        """Identifies the features and weights."""
        return digest(self.X, self.weights)

    @cached_property
    def key(self) -> str:
        """Identifies the features, weights and targets."""
        return self.rows_key + digest(self.y)

    @property
    def dependent(self) -> bool:
        return self.groups is not None or self.time is not None

    @property
    def units(self) -> Array | None:
        """Shape (n,). The times or else the groups, which no fold may split. None without them."""
        return self.groups if self.time is None else self.time

    @cached_property
    def orders(self) -> list[list[Block]]:
        """Splits that respect groups and time, for each of a few orders of the rows; in time, one.

        Each split has the positions ``rows`` to predict, and the positions ``earlier`` to fit on.
        """
        return schedule(self.n, groups=self.groups, time=self.time)

    @cached_property
    def judged(self) -> Array:
        """The positions of the rows that have held-out predictions: in time, not the earliest."""
        if self.time is None:
            return np.arange(self.n)
        return np.sort(np.concatenate([block.rows for block in self.orders[0]]))

    def judged_rows(self, size: int) -> Array:
        """At most ``size`` of those, as samples take them."""
        if self.time is None:
            return self.sample_rows(size)
        return self.judged[np.sort(np.argsort(self._order[self.judged])[:size])]

    def cached(self, key: Hashable, compute: Callable[[], T]) -> T:
        """``compute()``, kept across trials. Put ``data.key`` in the key if it depends on y."""
        return self.cache.get((self.rows_key, key), compute, (self, self.X, self.raw))

    def holds(self, key: Hashable) -> bool:
        """Whether :meth:`cached` has this key now."""
        return (self.rows_key, key) in self.cache

    def require(self, size: float, purpose: str) -> None:
        """Skip the candidate unless ``size`` bytes fit the memory budget."""
        if size > self.memory:
            raise ImpossibleCandidate(
                f"{purpose} needs {size / 1e9:,.2f} GB for {self.n:,} rows, and the budget is "
                f"{self.memory / 1e9:,.2f} GB. Raise max_memory, fit fewer rows, or use a family "
                "with a sparse or low-rank hat"
            )

    def reweighted(self, weights: Array) -> "Dataset":
        """With other weights, which are given on the scale of the present ones."""
        relative = unit_weights(weights)
        unit = self.weight_unit * float(weights[0] / relative[0])
        return replace(self, weights=relative, weight_unit=unit)

    def take(self, rows: Array) -> "Dataset":
        """The rows at these positions."""
        return replace(
            self.reweighted(self.weights[rows]),
            X=self.X[rows],
            raw=self.raw[rows],
            y=self.y[rows],
            places=None if self.places is None else self.places[rows],
            order=self._order[rows],
            counts=None,
            groups=None if self.groups is None else self.groups[rows],
            time=None if self.time is None else self.time[rows],
        )

    def sample(self, size: int) -> "Dataset":
        """At most ``size`` rows, always the same ones. Smaller samples lie within larger ones."""
        if size >= self.n:
            return self
        return self.take(self.sample_rows(size))

    def sample_rows(self, size: int) -> Array:
        """The positions of the rows in :meth:`sample`."""
        if size >= self.n:
            return np.arange(self.n)
        return np.sort(np.argpartition(self._order, size)[:size])

    def shuffled_rows(self) -> Array:
        """All the positions, in the order in which samples take them."""
        return np.argsort(self._order)

    @cached_property
    def _order(self) -> Array:
        return np.random.default_rng(0).permutation(self.n) if self.order is None else self.order


def class_codes(count: int) -> Array:
    """Shape (count, count − 1): the row of ``data.y`` that stands for each of ``count`` classes.

    A row's class is ``(data.y @ codes.T).argmax(axis=1)``. Probabilities of shape (k, count) are
    predicted as ``probabilities @ codes``.

    Example:
        >>> codes = class_codes(3)
        >>> (codes[[2, 0]] @ codes.T).argmax(axis=1).tolist()
        [2, 0]
    """
    return linalg.helmert(count).T


def unit_weights(weights: Array) -> Array:
    """Weights with a geometric mean of 1, so that weighting changes no volume."""
    relative = weights / weights.max()
    return relative / np.exp(np.mean(np.log(relative)))
