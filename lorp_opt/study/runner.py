"""Carrying out the plan on a study."""

import queue
import time
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any

import optuna

from ..common.quiet import quiet_optuna
from ..data.dataset import Dataset
from ..search.outcome import Outcome
from ..search.plan import Plan, Request
from ..search.problem import Problem
from ..search.space import SearchSpace
from . import record
from .ledger import Key, Ledger
from .storage import Store, open_store
from .workers import Workers, open_workers

DEFAULT_STUDY = "lorp-opt"
_POLL_SECONDS = 0.05
_ATTEMPTS = 3  # times that a trial is sent out before lost workers are blamed on it


@dataclass(frozen=True)
class Options:
    families: Any = None
    losses: Any = None
    n_trials: int | None = None
    timeout: float | None = None
    storage: Any = None
    study_name: str | None = None
    n_jobs: int | None = None
    seed: int = 0


@dataclass(frozen=True)
class Search:
    """A finished search. ``outcomes`` is keyed by trial number; ``stopped`` says why it was cut."""

    problem: Problem
    study: optuna.Study
    outcomes: dict[int, Outcome]
    stopped: str | None


def run_search(
    data: Dataset, log_unit: float, options: Options, notify: Callable[[Outcome], None]
) -> Search:
    deadline = inf if options.timeout is None else time.monotonic() + options.timeout
    name = options.study_name or DEFAULT_STUDY
    with open_store(options.storage) as store:
        problem = Problem(_open_study(store, name, data, options), data, log_unit)
        ledger = Ledger(store, name, problem, options.n_trials)
        runner = _Runner(ledger, deadline, notify)
        stopped = None
        try:
            with open_workers(problem, options.n_jobs) as workers:
                runner.follow(
                    Plan(problem, options.n_trials, options.seed, max(4, workers.size)), workers
                )
        except KeyboardInterrupt:
            if not runner.has_result():
                raise
            stopped = "was interrupted"
        except _OutOfTime:
            stopped = "ran out of time"
        finally:
            ledger.release()
        ledger.refresh()
        outcomes = _finished(problem, ledger)
        return Search(
            problem, optuna.load_study(study_name=name, storage=store.backend), outcomes, stopped
        )


def _open_study(store: Store, name: str, data: Dataset, options: Options) -> SearchSpace:
    space = SearchSpace(data, options.families, options.losses)
    with store.lock, quiet_optuna():
        study = optuna.create_study(storage=store.backend, study_name=name, load_if_exists=True)
        stored = study.user_attrs.get(record.ATTRIBUTE)
        if stored is None and study.get_trials(deepcopy=False):
            raise ValueError(f"The study {name!r} was not made by lorp-opt. Choose another name.")
        if stored is None:
            study.set_user_attr(record.ATTRIBUTE, record.describe(space, data))
            return space
    return record.restore(stored, data, options.families, options.losses, name)


def _finished(problem: Problem, ledger: Ledger) -> dict[int, Outcome]:
    """The outcomes by trial number. If none used all the rows, the leader is ranked on them."""
    outcomes = {ledger.numbers[key]: outcome for key, outcome in ledger.outcomes.items()}
    ranked = [outcome for outcome in outcomes.values() if outcome.problem is None]
    if ranked and all(outcome.rows < problem.data.n for outcome in ranked):
        leader = min(ranked, key=lambda outcome: (-outcome.rows, outcome.score))
        last = problem.attempt(leader.candidate, problem.data.n)
        outcomes[ledger.append(last)] = last
    return dict(sorted(outcomes.items()))


class _OutOfTime(Exception):
    pass


class _Runner:
    def __init__(self, ledger: Ledger, deadline: float, notify: Callable[[Outcome], None]) -> None:
        self.ledger, self.deadline, self.notify = ledger, deadline, notify
        self.done: queue.SimpleQueue[tuple[Request, Any]] = queue.SimpleQueue()
        self.losses: dict[Key, int] = {}
        self.flying: dict[Key, Any] = {}  # Dask cancels a future that nobody holds

    def has_result(self) -> bool:
        return any(outcome.problem is None for outcome in self.ledger.outcomes.values())

    def follow(self, plan: Plan, workers: Workers) -> None:
        steps, outcomes = plan.steps(), None
        while True:
            try:
                batch = next(steps) if outcomes is None else steps.send(outcomes)
            except StopIteration:
                return
            if (outcomes := self._run(batch, workers)) is None:
                return

    def _run(self, batch: list[Request], workers: Workers) -> list[Outcome] | None:
        """The batch's outcomes, whoever computes them, or None when the trials are spent."""
        known = self.ledger.outcomes
        while self.flying or any((c.key, rows) not in known for c, rows in batch):
            if time.monotonic() > self.deadline and self.has_result():
                raise _OutOfTime
            taken = known.keys() | self.flying.keys()
            waiting = [(c, rows) for c, rows in batch if (c.key, rows) not in taken]
            if (
                waiting
                and len(self.flying) < workers.size
                and (request := self.ledger.claim(waiting))
            ):
                self._send(request, workers)
            elif not self.flying and self.ledger.spent:
                return None
            elif self.flying or any((c.key, rows) not in known for c, rows in batch):
                self._receive(workers)
                continue
            if not self.done.empty():
                self._receive(workers)
        return [known[candidate.key, rows] for candidate, rows in batch]

    def _send(self, request: Request, workers: Workers) -> None:
        self.flying[request[0].key, request[1]] = future = workers.submit(*request)
        future.add_done_callback(lambda finished: self.done.put((request, finished)))

    def _receive(self, workers: Workers) -> None:
        try:
            (candidate, rows), future = self.done.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            return
        key = candidate.key, rows
        try:
            outcome = future.result()
        except Exception as error:  # a trial's own errors are outcomes, so a worker was lost
            self.losses[key] = self.losses.get(key, 0) + 1
            if self.losses[key] < _ATTEMPTS:
                self._send((candidate, rows), workers)
                return
            reason = f"its worker was lost ({type(error).__name__}: {str(error)[:200]})"
            outcome = Outcome(candidate, rows, problem=reason, failed=True)
        del self.flying[key]
        self.ledger.finish(outcome)
        self.notify(outcome)
