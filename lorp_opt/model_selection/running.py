"""Running a race on a study: with its storage, workers, progress, deadline and Ctrl-C."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from math import inf, isfinite

import optuna

from ..common.types import Params
from ..explain.progress import Progress
from ..study.dispatch import Dispatcher, follow, lost
from ..study.options import Options
from ..study.store import Lost, Store
from ..study.task import Request
from ..study.workers import off_cluster
from .grid import Listed
from .job import Job
from .ledger import SearchLedger
from .race import standing_order
from .task import Setting, SettingsTask, StepResult


@dataclass(frozen=True)
class Leader:
    """A setting as the progress display sees it: ``rows`` counts its splits."""

    values: Params
    rows: int
    score: float
    problem: str | None

    def __str__(self) -> str:
        return ", ".join(f"{name}={value}" for name, value in self.values.items())


class Runner:
    """Carries out a job's race, and writes its trials.

    Attributes:
        ledger: The caller closes it.
        stopped: Why the race was cut short, if it was.
    """

    def __init__(self, job: Job, store: Store, options: Options, progress: Progress) -> None:
        self._job, self._race, self._store = job, job.race, store
        self._n_jobs, self._progress = options.n_jobs, progress
        self.ledger = SearchLedger(store, options.name, job.race.task, options.storage is not None)
        self.stopped: str | None = None
        self._written = 0

    def run(self) -> optuna.Study:
        """Returns the study with every trial. The race has a winner, unless all settings failed."""
        job, race, store = self._job, self._race, self._store
        dispatcher = Dispatcher(race.task, self.ledger, store.deadline, self._notify)
        plan = partial(job.plan, self._write_trials)
        self.stopped = follow(dispatcher, plan, store, self._n_jobs)
        with off_cluster():
            if self.stopped:
                self._complete_a_leader()
            job.finish(self.ledger.trials)
        self._write_trials()
        if self.stopped is None and store.lost:
            self.stopped = lost(Lost(store.lost))
        unfinished = [each for each in race.standing()[race.finished :] if each.scores]
        return self.ledger.final_study(job.trials(unfinished))

    def _notify(self, result: StepResult) -> None:
        self._job.see(result)
        self._race.take(result)
        entrant = self._race.entrants[result.candidate.key]
        failing, _, loss = standing_order(entrant)
        values, problem = self._race.values(entrant), "failed" if failing else None
        # A booster's variants with fewer rounds are one trial, and so count as one setting.
        tried = len({each.trial for each in self._race.entrants.values() if each.scores})
        # A grid's settings are all tried early on. From then, the splits show how far it has come.
        splits = len(entrant.splits)
        detail = f", {splits}/{len(self._race.steps)} splits"
        self._progress.notify(Leader(values, splits, loss, problem), tried, detail)

    def _write_trials(self) -> None:
        """Those of the batches that have ended since the last call."""
        race = self._race
        self.ledger.publish(self._job.trials(race.standing()[self._written : race.finished]))
        self._written = race.finished

    def _complete_a_leader(self) -> None:
        """Give a race that was cut short a winner: score its best setting on every split."""
        race = self._race
        for result in self.ledger.outcomes.values():
            race.take(result)
        for entrant in sorted(race.entrants.values(), key=standing_order):
            if race.winner() is not None or not entrant.scores:
                return
            for result in attempt_here(race.task, race.requests([entrant], race.steps)):
                self.ledger.add([result])
                self._notify(result)


def total_settings(job: Job) -> int | None:
    """How many settings the job will try, unless only its timeout limits them."""
    if isinstance(job.space, Listed):
        return len({Setting(labels).key for labels in job.space}) or None
    most = min(job.count, getattr(job.space, "size", inf))
    return int(most) if isfinite(most) else None


def attempt_here(task: SettingsTask, requests: Sequence[Request]) -> list[StepResult]:
    """The results of the requests of one setting, computed in this process."""
    return [task.attempt([setting], step)[0] for setting, step in requests]
