"""The study as a ledger that processes share: which trials are free, and what each found."""

import warnings
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from typing import Any

import optuna
from optuna.distributions import BaseDistribution
from optuna.exceptions import UpdateFinishedTrialError
from optuna.trial import FrozenTrial, TrialState

from ..common.quiet import quiet_optuna
from ..common.types import Params
from .shared_results import SharedResults
from .store import Lost, Store
from .stored_study import StoredStudy, study_in_memory
from .task import Candidate, Key, Result, TrialResult, TrialTask


class Dictated(optuna.samplers.RandomSampler):
    """Gives a trial the values that the plan chose."""

    values: Params

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, name: str, distribution: BaseDistribution
    ) -> Any:
        if name in self.values:
            return self.values[name]
        return super().sample_independent(study, trial, name, distribution)


class Ledger(SharedResults):
    """A trial is drafted in memory, and enters the study finished, in one write.

    So nothing is left half done by a process that dies, and a write can be tried again. The
    exception is a trial that the user has queued, which is in the study already.
    """

    def __init__(self, store: Store, name: str, task: TrialTask, n_trials: int | None) -> None:
        super().__init__(store, name, task, n_trials)
        self._task = task
        self._sampler = Dictated()
        kind = StoredStudy if self.stored else optuna.Study
        self._study = store.call(lambda: kind(name, store.backend, self._sampler))
        self._attributes = store.call(lambda: self._study.user_attrs)
        with quiet_optuna():
            self._drafts = optuna.create_study(sampler=self._sampler)
        self.numbers: dict[Key, int] = {}
        self._unsaved: dict[Key, tuple[FrozenTrial, optuna.Trial | None]] = {}
        self._trials = store.call(self._fetch)
        self._left_running = [t for t in self._trials if t.state == TrialState.RUNNING]
        # Earlier failures are passed over, and so tried once more: their cause may be mended.
        self._read = {trial.number for trial in self._trials if trial.state == TrialState.FAIL}
        self._look()

    def add(self, outcomes: Iterable[Any]) -> None:
        for outcome in outcomes:
            key = outcome.candidate.key, outcome.rows
            opened = self._mine.pop(key, None)
            self._sampler.values = self._task.trial_params(outcome.candidate)
            queued = opened if opened and opened.study is self._study else None
            draft = self._drafts.ask() if opened is None or queued else opened
            self._task.suggest(draft)
            draft.set_user_attr("rows", outcome.rows)
            finished = self._tell(draft, outcome)
            finished.datetime_start = datetime.now() - timedelta(seconds=outcome.seconds)
            finished.datetime_complete = datetime.now()
            self._unsaved[key], self.outcomes[key] = (finished, queued), outcome

    def save(self) -> None:
        for key, (finished, queued) in list(self._unsaved.items()):
            if queued:
                with suppress(UpdateFinishedTrialError):  # by a first attempt that seemed to fail
                    self._store.call(partial(self._tell, queued, self.outcomes[key]))
                self.numbers[key] = queued.number
            elif key not in self.numbers:
                self._take_in(self._store.call(partial(self._append, key, finished)))
                self.numbers.setdefault(key, self._trials[-1].number)
            del self._unsaved[key]

    def close(self) -> None:
        """Write what is left, if the storage is still there, and give up the trials in progress."""
        try:
            with suppress(Lost):
                self.save()
                self._look()
                alive = self._claims.alive
                dropped = [t.number for t in self._mine.values() if t.study is self._study] + [
                    trial.number
                    for trial in self._left_running
                    if "worker" in trial.user_attrs and trial.user_attrs["worker"] not in alive
                ]
                fail = partial(self._study.tell, state=TrialState.FAIL, skip_if_finished=True)
                for number in dropped:
                    with suppress(UpdateFinishedTrialError):
                        self._store.call(partial(fail, number))
        finally:
            self._claims.close()
        unnumbered = [key for key in self._unsaved if key not in self.numbers]
        for key in unnumbered:
            self.numbers[key] = len(self._trials)
            self._trials.append(self._unsaved[key][0])

    def final_study(self) -> optuna.Study:
        """The stored study, or a copy with the unsaved trials too if its storage was lost."""
        if self._store.lost:
            return study_in_memory(self._study.study_name, self._attributes, self._trials)
        self._study.sampler = optuna.samplers.TPESampler()  # as on any study that is loaded
        if isinstance(self._study, StoredStudy):
            self._study.last_seen = self._attributes, self._trials
        return self._study

    def _fetch(self) -> list[FrozenTrial]:
        return list(self._study.get_trials(deepcopy=False))

    def _read_others(self) -> None:
        self._take_in(self._store.call(self._fetch))

    def _take_in(self, trials: list[FrozenTrial]) -> None:
        self._trials = trials
        for key, number, outcome in self._news(trials):
            self.outcomes.setdefault(key, outcome)
            self.numbers.setdefault(key, number)
        self._read.update(trial.number for trial in trials if trial.state.is_finished())

    def _news(self, trials: list[FrozenTrial]) -> list[tuple[Key, int, Result]]:
        return [
            ((outcome.candidate.key, outcome.rows), trial.number, outcome)
            for trial in trials
            if trial.number not in self._read
            and trial.state.is_finished()
            and (outcome := self._task.read(trial))
        ]

    def _append(self, key: Key, finished: FrozenTrial) -> list[FrozenTrial]:
        """Add a trial, unless another process or an attempt that seemed to fail has done so."""
        if all(key != known for known, _, _ in self._news(self._fetch())):
            self._study.add_trial(finished)
        return self._fetch()

    def _open(self, candidate: Candidate, rows: int) -> Candidate:
        """Start a trial. One that the user has queued takes the candidate's place."""
        self._sampler.values = self._task.trial_params(candidate)

        def ask(study: optuna.Study) -> tuple[optuna.Trial, Candidate]:
            trial = study.ask()
            trial.set_user_attr("worker", self._claims.owner)
            trial.set_user_attr("rows", rows)
            return trial, self._task.suggest(trial)

        if any(trial.state == TrialState.WAITING for trial in self._trials):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Heartbeat of storage")  # claims have their own
                trial, suggested = self._store.call(partial(ask, self._study))
            self._take_in(self._store.call(self._fetch))
        else:
            trial, suggested = ask(self._drafts)
        self._mine[suggested.key, rows] = trial
        return candidate if suggested.key == candidate.key else suggested

    def _tell(self, trial: optuna.Trial, outcome: TrialResult) -> FrozenTrial:
        outcome.record(trial)
        with quiet_optuna():
            if outcome.problem is not None:
                state = TrialState.FAIL if outcome.failed else TrialState.PRUNED
                return trial.study.tell(trial, state=state)
            if outcome.rows < self._task.rows:
                trial.report(outcome.score, step=outcome.rows)
                return trial.study.tell(trial, state=TrialState.PRUNED)
            return trial.study.tell(trial, outcome.score)
