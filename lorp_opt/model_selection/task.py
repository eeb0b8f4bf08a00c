"""An estimator, its settings and a table: all that a worker needs to rank a setting."""

import time
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from math import inf
from typing import Any

from optuna.trial import BaseTrial, FrozenTrial

from ..common.types import Params
from ..data.cache import Cache
from ..data.dataset import DEFAULT_MEMORY
from ..held_out.table import Fold, Table
from .grid import Grid, key
from .learners import Learner, configured, ranks, take_apart, transformed
from .paths import path_of

_KEPT_FOLDS = 12  # sliced or transformed folds that a process keeps: a few steps of one order


@dataclass(frozen=True, eq=False)
class Setting:
    """A point of the grid, and how far it has come.

    Attributes:
        labels: Its trial's parameters.
        ranks: Its rank on each of the blocks so far.
        stumbles: Its errors on those that had to be predicted without it.
    """

    labels: Params
    ranks: tuple[float, ...] = ()
    stumbles: tuple[str, ...] = ()

    @cached_property
    def key(self) -> str:
        return key(self.labels)


@dataclass(frozen=True)
class Lap:
    """A setting's result once ``rows`` rows have been predicted, counting each order's anew."""

    candidate: Setting
    rows: int
    problem: str | None = None
    seconds: float = 0.0

    @property
    def failed(self) -> bool:
        return self.problem is not None

    @property
    def score(self) -> float:
        return inf if self.failed else sum(self.candidate.ranks)

    def record(self, trial: BaseTrial) -> None:
        setting = self.candidate
        lap = {"ranks": setting.ranks, "stumbles": setting.stumbles, "seconds": self.seconds}
        trial.set_user_attr(*(("error", self.problem) if self.failed else ("lap", lap)))


class Contest:
    """The :class:`~lorp_opt.study.task.Task` of a ``LossRankSearch``.

    Attributes:
        ends: The number of rows that have been predicted after each block.
    """

    memory = DEFAULT_MEMORY

    def __init__(self, estimator: Any, grid: Grid, table: Table, seed: int) -> None:
        self.estimator, self.grid, self.table, self.seed = estimator, grid, table, seed
        self.ends = list(accumulate(len(block.rows) for block in table.blocks))
        self.rows = self.ends[-1]
        self._folds = Cache(self.memory, entries=_KEPT_FOLDS)
        self._learners: dict[str, tuple[Learner, Hashable]] = {}

    def trial_params(self, setting: Setting) -> Params:
        return setting.labels

    def suggest(self, trial: BaseTrial) -> Setting:
        return Setting(self.grid.suggest(trial))

    def candidate(self, trial_params: Params) -> Setting | None:
        return Setting(trial_params) if self.grid.complete(trial_params) else None

    def bundle(self, setting: Setting) -> Hashable:
        return self._learner(setting)[1]

    def preparation(self, setting: Setting) -> Hashable:
        """Equal for the settings of a pipeline whose leading steps are alike."""
        return tuple(key for key, _ in self._learner(setting)[0].transformers)

    def cheap(self, setting: Setting) -> bool:
        """Whether it is one of the values along a cheap path."""
        path = path_of(self._learner(setting)[0].final)
        return path is not None and path.cheap and self.bundle(setting) != setting.key

    def failure(self, setting: Setting, rows: int, reason: str) -> Lap:
        return Lap(setting, rows, reason)

    def read(self, trial: FrozenTrial) -> Lap | None:
        attributes, setting = trial.user_attrs, self.candidate(trial.params)
        if setting is not None and "error" in attributes:
            return Lap(setting, attributes["rows"], attributes["error"])
        if setting is None or (lap := attributes.get("lap")) is None:
            return None
        setting = Setting(setting.labels, tuple(lap["ranks"]), tuple(lap["stumbles"]))
        return Lap(setting, attributes["rows"], seconds=lap["seconds"])

    def attempt(self, settings: Sequence[Setting], rows: int) -> list[Lap]:
        """Take each setting through the blocks that it lacks, up to ``rows``."""
        bundles: dict[Hashable, list[Setting]] = {}  # several, if the user has queued a trial
        for setting in settings:
            bundles.setdefault(self.bundle(setting), []).append(setting)
        return [lap for bundle in bundles.values() for lap in self._run(bundle, rows)]

    def _run(self, settings: list[Setting], rows: int) -> list[Lap]:
        began, laps = time.perf_counter(), [Lap(setting, rows) for setting in settings]
        for step in range(self.ends.index(rows) + 1):
            due = [
                index
                for index, lap in enumerate(laps)
                if not lap.failed and len(lap.candidate.ranks) == step
            ]
            found = self._ranks([settings[index] for index in due], step) if due else []
            for index, (rank, error) in zip(due, found, strict=True):
                laps[index] = self._extended(laps[index], rank, error)
        seconds = (time.perf_counter() - began) / len(laps)
        return [replace(lap, seconds=seconds) for lap in laps]

    def _ranks(self, settings: list[Setting], step: int) -> list[tuple[float, Exception | None]]:
        learners = [self._learner(setting)[0] for setting in settings]

        def remember(key: Hashable, compute: Any) -> Fold:
            return self._folds.get((step, key), compute)

        try:
            fold = transformed(learners[0], remember(None, lambda: self.table.fold(step)), remember)
        except Exception as error:
            return [(self.table.rank(step, None), error)] * len(settings)
        return ranks([learner.final for learner in learners], fold, self.table, step)

    def _extended(self, lap: Lap, rank: float, error: Exception | None) -> Lap:
        old, step = lap.candidate, len(lap.candidate.ranks)
        if error is None:
            return Lap(Setting(old.labels, (*old.ranks, rank), old.stumbles), lap.rows)
        text = " ".join(f"{type(error).__name__}: {error}".split())
        if self.table.must_fit(step) or len(old.stumbles) + 1 == len(self.ends):
            return Lap(old, lap.rows, text)
        return Lap(Setting(old.labels, (*old.ranks, rank), (*old.stumbles, text)), lap.rows)

    def _learner(self, setting: Setting) -> tuple[Learner, Hashable]:
        """The unfitted estimator, and its setting without the parameter that a path serves."""
        if setting.key not in self._learners:
            identities = self.grid.identities(setting.labels)
            estimator = configured(self.estimator, self.grid.values(setting.labels), self.seed)
            learner, prefix = take_apart(estimator, identities)
            path = path_of(learner.final)
            along = identities.pop(prefix + path.parameter, None) if path else None
            bundle = setting.key if along is None else (along[0], *identities.items())
            self._learners[setting.key] = learner, bundle
        return self._learners[setting.key]
