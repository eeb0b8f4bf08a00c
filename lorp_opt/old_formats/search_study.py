"""A ``LossRankSearch`` that continues a study of format 1, as the release that began it would.

Such a study has a trial for each stage that a setting reached in a race on the sequential blocks.
"""

import json
import time
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate
from math import inf
from typing import Any

from optuna.trial import BaseTrial, FrozenTrial

from ..common.types import Params
from ..held_out.predictions import Score
from ..held_out.ranks import RankJudge
from ..held_out.splits import count_units
from ..model_selection.grid import Grid
from ..model_selection.rank import block_ranks, sequential_task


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
        return json.dumps(self.labels, sort_keys=True)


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

    def __str__(self) -> str:
        return ", ".join(f"{name}={label}" for name, label in self.candidate.labels.items())

    def record(self, trial: BaseTrial) -> None:
        setting = self.candidate
        lap = {"ranks": setting.ranks, "stumbles": setting.stumbles, "seconds": self.seconds}
        trial.set_user_attr(*(("error", self.problem) if self.failed else ("lap", lap)))


class Contest:
    """The :class:`~lorp_opt.study.task.TrialTask` of such a search.

    Attributes:
        ends: The number of rows that have been predicted after each block.
        unit_rows: The mean number of rows that share a time, or else a group.
    """

    def __init__(self, estimator: Any, grid: Grid, judge: RankJudge, seed: int) -> None:
        self.grid, self.judge, self.seed = grid, judge, seed
        self._task: Any = sequential_task(estimator, grid.values, judge, seed)
        self.ends = list(accumulate(len(split.test) for split in self._task.splits))
        self.rows = self.ends[-1]
        self.unit_rows = len(judge.kept) / count_units(judge.kept, judge.keys)

    def trial_params(self, setting: Setting) -> Params:
        return setting.labels

    def suggest(self, trial: BaseTrial) -> Setting:
        return Setting(self.grid.suggest(trial))

    def candidate(self, trial_params: Params) -> Setting | None:
        return Setting(trial_params) if self.grid.complete(trial_params) else None

    def bundle(self, setting: Setting) -> Hashable:
        return self._task.bundle(setting)

    def cheap(self, setting: Setting) -> bool:
        path = self._task.learner(setting).path
        return path is not None and path.provider.cheap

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
            bundle = [settings[index] for index in due]
            found = block_ranks(self._task, self.judge, bundle, step) if due else []  # type: ignore[arg-type]
            for index, (rank, score) in zip(due, found, strict=True):
                laps[index] = self._extended(laps[index], rank, score)
        seconds = (time.perf_counter() - began) / len(laps)
        return [replace(lap, seconds=seconds) for lap in laps]

    def _extended(self, lap: Lap, rank: float, score: Score) -> Lap:
        old = lap.candidate
        stumbles = (*old.stumbles, score.note) if score.note else old.stumbles
        if score.error or len(stumbles) == len(self.ends):
            return Lap(old, lap.rows, score.error or score.note)
        return Lap(Setting(old.labels, (*old.ranks, rank), stumbles), lap.rows)


def results(contest: Contest, laps: Iterable[Lap]) -> list[Params]:
    """A row for each setting: those that came furthest first, then by score; failures last."""
    seconds: Counter[str] = Counter()
    last = {}
    for lap in sorted(laps, key=lambda lap: (lap.failed, lap.rows)):
        seconds[lap.candidate.key] += lap.seconds  # type: ignore[assignment]
        last[lap.candidate.key] = lap
    ordered = sorted(last.values(), key=lambda lap: (lap.failed, -lap.rows, lap.score))
    winner = ordered[0].candidate.ranks
    return [
        {
            "params": contest.grid.values(lap.candidate.labels),
            "loss_rank": lap.score if lap.rows == contest.rows and not lap.failed else None,
            "blocks": None if lap.failed else len(lap.candidate.ranks),
            "behind": None if lap.failed else lap.score - sum(winner[: len(lap.candidate.ranks)]),
            "seconds": seconds[lap.candidate.key],
            "problem": lap.problem,
            "note": next(iter(lap.candidate.stumbles), None),
        }
        for lap in ordered
    ]
