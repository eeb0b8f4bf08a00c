"""The study as a ledger that processes share: who runs which trial, and what each found."""

import os
import socket
import time
from collections.abc import Mapping
from math import inf
from typing import Any

import optuna
import psutil
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial, TrialState

from ..common.quiet import quiet_optuna
from ..common.types import Params
from .storage import Store
from .task import Candidate, Key, Request, Result, Task

# Another machine's trial is run again after this long, or ten times the slowest trial if longer.
STALE_SECONDS = 30.0


class Dictated(optuna.samplers.RandomSampler):
    """Gives a trial the values that the plan chose."""

    values: Params

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, name: str, distribution: BaseDistribution
    ) -> Any:
        if name in self.values:
            return self.values[name]
        return super().sample_independent(study, trial, name, distribution)


class Ledger:
    """Claims trials under the store's lock, so that no two processes run the same one."""

    def __init__(self, store: Store, name: str, task: Task, n_trials: int | None) -> None:
        self._sampler = Dictated()
        self.study = optuna.load_study(
            study_name=name, storage=store.backend, sampler=self._sampler
        )
        self._store, self._task, self._n_trials = store, task, n_trials
        self.outcomes: dict[Key, Result] = {}
        self.numbers: dict[Key, int] = {}
        self._running: dict[Key, FrozenTrial] = {}
        self._mine: dict[Key, optuna.Trial] = {}
        self._read: set[int] = set()
        self._first_seen: dict[int, float] = {}
        self._worker = [socket.gethostname(), os.getpid(), psutil.Process().create_time()]

    def refresh(self) -> None:
        self._running = {}
        for trial in self.study.get_trials(deepcopy=False):
            if trial.number in self._read:
                continue
            if trial.state.is_finished():
                self._read.add(trial.number)
                if outcome := self._task.read(trial):
                    self._note(outcome, trial.number)
            elif trial.state == TrialState.RUNNING:
                candidate = self._task.candidate(trial.params)
                key = (
                    candidate.key if candidate else "",
                    trial.user_attrs.get("rows", -trial.number),
                )
                self._running[key] = trial

    def _note(self, outcome: Result, number: int) -> None:
        key = outcome.candidate.key, outcome.rows
        self.outcomes[key], self.numbers[key] = outcome, number

    @property
    def spent(self) -> bool:
        return self._n_trials is not None and len(self.outcomes) >= self._n_trials

    def claim(self, requests: Mapping[Key, Request]) -> list[Request]:
        """Start the first of these that nobody has run or is running, with its bundle."""
        with self._store.lock:
            self.refresh()
            self._bury_abandoned()
            room = (self._n_trials or inf) - len(self.outcomes) - len(self._running)
            free = [
                request
                for key, request in requests.items()
                if key not in self.outcomes and key not in self._running and key not in self._mine
            ]
            if not free:
                return []
            bundle, rows = self._task.bundle(free[0][0]), free[0][1]
            claimed: list[Request] = []
            for candidate, own in free:
                if len(claimed) < room and own == rows and self._task.bundle(candidate) == bundle:
                    claimed.append((self._open(candidate, rows), rows))
            return claimed

    def _open(self, candidate: Candidate, rows: int) -> Candidate:
        """Start a trial. Optuna hands out one that the user has queued first, if there is any."""
        self._sampler.values = self._task.trial_params(candidate)
        trial = self.study.ask()
        trial.set_user_attr("worker", self._worker)
        trial.set_user_attr("rows", rows)
        suggested = self._task.suggest(trial)
        self._mine[suggested.key, rows] = trial
        return candidate if suggested.key == candidate.key else suggested

    def append(self, outcome: Result) -> int:
        """Add an outcome that was computed without a claim, and return its trial's number."""
        with self._store.lock:
            while self._open(outcome.candidate, outcome.rows).key != outcome.candidate.key:
                self.release()
        self.finish(outcome)
        return self.numbers[outcome.candidate.key, outcome.rows]

    def finish(self, outcome: Result) -> None:
        key = outcome.candidate.key, outcome.rows
        trial = self._mine[key]
        try:
            outcome.record(trial)
            with quiet_optuna():
                if outcome.problem is not None:
                    state = TrialState.FAIL if outcome.failed else TrialState.PRUNED
                    self.study.tell(trial, state=state)
                elif outcome.rows < self._task.rows:
                    trial.report(outcome.score, step=outcome.rows)
                    self.study.tell(trial, state=TrialState.PRUNED)
                else:
                    self.study.tell(trial, outcome.score)
        except optuna.exceptions.UpdateFinishedTrialError:
            pass  # another process took this one for dead; its result is still good here
        del self._mine[key]
        self._read.add(trial.number)
        self._note(outcome, trial.number)

    def release(self) -> None:
        """Give up the trials in progress, so that others need not wait for them."""
        while self._mine:
            _, trial = self._mine.popitem()
            self.study.tell(trial, state=TrialState.FAIL, skip_if_finished=True)

    def _bury_abandoned(self) -> None:
        for key, trial in list(self._running.items()):
            if key not in self._mine and self._abandoned(trial):
                self.study.tell(trial.number, state=TrialState.FAIL, skip_if_finished=True)
                del self._running[key]

    def _abandoned(self, trial: FrozenTrial) -> bool:
        host, pid, born = trial.user_attrs.get("worker", (None, 0, 0))
        if host == self._worker[0]:
            try:
                process = psutil.Process(pid)
                reused = abs(process.create_time() - born) > 2
                return reused or process.status() == psutil.STATUS_ZOMBIE
            except psutil.NoSuchProcess:
                return True
            except psutil.AccessDenied:
                pass
        # Clocks differ between machines, so the wait is timed here. Each burial doubles it, so
        # that a slow trial is not taken back and forth for ever.
        waited = time.monotonic() - self._first_seen.setdefault(trial.number, time.monotonic())
        slowest = max((outcome.seconds for outcome in self.outcomes.values()), default=0.0)
        attempts = sum(
            each.params == trial.params for each in self.study.get_trials(deepcopy=False)
        )
        return waited > max(STALE_SECONDS, 10 * slowest) * 2 ** (attempts - 1)
