"""The settings that a user's ``params`` allow, in a form that a sampler can draw."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import inf, isfinite, prod
from typing import Any

import numpy as np
from optuna import distributions as optuna_kinds
from optuna.trial import BaseTrial

from ..common.described import described
from ..common.types import Params
from ..parameters.kinds import Choice, Float

GRID = "grid"  # the trial's parameter that says which of several grids it is from
_TAIL = 1e-6  # the share left off each end of a SciPy distribution, whose ends may be infinite


@dataclass(frozen=True)
class Axis:
    """One parameter of the estimator.

    Attributes:
        name: Its name in ``set_params``.
        distribution: Of its label, which is what a study can store.
        value: From a label to the estimator's value.
        text: Describes it, in the same way in every process.
    """

    name: str
    distribution: optuna_kinds.BaseDistribution
    value: Callable[[Any], Any]
    text: str

    def labels(self) -> Sequence[Any] | None:
        """Every label, or None for a continuum."""
        kind = self.distribution
        if isinstance(kind, optuna_kinds.CategoricalDistribution):
            return kind.choices
        if isinstance(kind, optuna_kinds.IntDistribution):
            return range(kind.low, kind.high + 1, kind.step)
        return None

    def first(self) -> Any:
        kind: Any = self.distribution
        return kind.low if (labels := self.labels()) is None else labels[0]


def suggest(trial: BaseTrial, name: str, kind: Any) -> Any:
    if isinstance(kind, optuna_kinds.CategoricalDistribution):
        return trial.suggest_categorical(name, kind.choices)
    whole = isinstance(kind, optuna_kinds.IntDistribution)
    ask: Any = trial.suggest_int if whole else trial.suggest_float
    return ask(name, kind.low, kind.high, step=kind.step, log=kind.log)


class Grid:
    """The user's ``params``. A setting is known by its labels, which a study can store."""

    def __init__(self, params: Any) -> None:
        grids = [params] if isinstance(params, Mapping) else params
        if not (
            isinstance(grids, Sequence) and grids and all(isinstance(g, Mapping) for g in grids)
        ):
            raise TypeError(
                f"params is a dict from names to values, or a list of such dicts, not {params!r}."
            )
        # Optuna holds a name to one distribution, so each of several grids has names of its own.
        self._several = len(grids) > 1
        self._grids = [
            {
                f"{name}[{index}]" if self._several else name: axis_for(name, grid[name])
                for name in sorted(grid)
            }
            for index, grid in enumerate(grids)
        ]

    @property
    def listed(self) -> bool:
        """Whether it holds only lists."""
        kinds = (axis.distribution for grid in self._grids for axis in grid.values())
        return all(isinstance(kind, optuna_kinds.CategoricalDistribution) for kind in kinds)

    @property
    def size(self) -> float:
        return sum(
            prod(inf if (each := axis.labels()) is None else len(each) for axis in grid.values())
            for grid in self._grids
        )

    def __iter__(self) -> Iterator[Params]:
        """Every setting of a finite grid, in the order of scikit-learn's ``ParameterGrid``."""
        for index, grid in enumerate(self._grids):
            for labels in product(*(axis.labels() or () for axis in grid.values())):
                yield self._head(index) | dict(zip(grid, labels, strict=True))

    def suggest(self, trial: BaseTrial) -> Params:
        index = trial.suggest_categorical(GRID, range(len(self._grids))) if self._several else 0
        axes = self._grids[index].items()
        return self._head(index) | {
            name: suggest(trial, name, axis.distribution) for name, axis in axes
        }

    def distributions(self, labels: Params) -> dict[str, optuna_kinds.BaseDistribution]:
        """What each of a setting's labels is drawn from."""
        grids = optuna_kinds.CategoricalDistribution(range(len(self._grids)))
        axes = {label: axis.distribution for label, axis in self._axes(labels).items()}
        return {GRID: grids} | axes if self._several else axes

    def values(self, labels: Params) -> Params:
        """The setting, for ``set_params``."""
        return {axis.name: axis.value(labels[key]) for key, axis in self._axes(labels).items()}

    def describe(self) -> list[dict[str, str]]:
        return [{axis.name: axis.text for axis in grid.values()} for grid in self._grids]

    def firsts(self) -> list[Params]:
        """One setting from each grid."""
        return [
            self._head(index) | {name: axis.first() for name, axis in grid.items()}
            for index, grid in enumerate(self._grids)
        ]

    def axis_of(self, labels: Params, name: str) -> tuple[str, optuna_kinds.BaseDistribution]:
        """The label of the estimator's parameter ``name`` in this setting, and its distribution."""
        axes = self._axes(labels).items()
        return next((label, axis.distribution) for label, axis in axes if axis.name == name)

    def _head(self, index: int) -> Params:
        """The label that says which grid a setting is from, if there are several."""
        return {GRID: index} if self._several else {}

    def _axes(self, labels: Params) -> dict[str, Axis]:
        return self._grids[labels[GRID] if self._several else 0]


class Listed:
    """Settings that are given one by one. Each is labelled by its text, so repeats are alike."""

    def __init__(self, settings: Sequence[Params]) -> None:
        self._values: dict[str, Params] = {}
        self._labels = [self.add(values) for values in settings]

    def __iter__(self) -> Iterator[Params]:
        return iter(self._labels)

    def values(self, labels: Params) -> Params:
        return self._values[labels["setting"]]

    def add(self, values: Params) -> Params:
        """Return the setting's labels. Primes tell apart objects of one text, as two lambdas."""
        text = described(values)
        while not _same_values(self._values.setdefault(text, values), values):
            text += "'"
        return {"setting": text}


def _same_values(one: Params, other: Params) -> bool:
    return all(value is other[name] or np.isscalar(value) for name, value in one.items())


def axis_for(name: str, given: Any) -> Axis:
    """From a list or any kind of distribution. A SciPy distribution's label is a quantile."""
    if getattr(getattr(given, "dist", None), "name", None) == "randint":
        low, high = map(int, given.support())
        given = optuna_kinds.IntDistribution(low, high)  # two quantiles may give one number
    if isinstance(given, Choice | Float):
        given = given.distribution()
    if isinstance(given, optuna_kinds.CategoricalDistribution):
        given = given.choices
    if isinstance(given, optuna_kinds.IntDistribution | optuna_kinds.FloatDistribution):
        return Axis(name, given, _same, repr(given))
    if hasattr(given, "ppf") and hasattr(given, "dist"):
        text = f"quantile of {given.dist.name}({described([given.args, given.kwds])})"
        shares = optuna_kinds.FloatDistribution(_TAIL, 1 - _TAIL)
        return Axis(name, shares, partial(_quantile, given), text)
    if isinstance(given, str) or not isinstance(given, Sequence | np.ndarray) or not len(given):
        raise ValueError(
            f"params[{name!r}] is {given!r}. Give a list of one value or more, an Optuna or SciPy "
            "distribution, or lorp_opt.Int, Float or Choice."
        )
    values = [plain(each) for each in given]
    labels = [each if storable(each) else described(each) for each in values]
    # Optuna finds a choice by ==, and max_features=1 is not max_features=1.0.
    alike = Counter(labels)
    labels = [each if alike[each] == 1 else f"{each} #{i}" for i, each in enumerate(labels)]
    kind = optuna_kinds.CategoricalDistribution(labels)
    return Axis(name, kind, dict(zip(labels, values, strict=True)).__getitem__, described(values))


def _quantile(distribution: Any, share: float) -> float:
    value = float(distribution.ppf(share))
    return int(value) if hasattr(distribution, "pmf") else value


def _same(label: Any) -> Any:
    return label


def plain(value: Any) -> Any:
    """A NumPy scalar as Python's own, since a storage writes JSON. Any other value as it is."""
    return value.item() if isinstance(value, np.generic) else value


def storable(value: Any) -> bool:
    """Whether a study can hold it as it is."""
    return isinstance(value, str | int | None) or (isinstance(value, float) and isfinite(value))
