"""Carrying out any plan on a study: claiming its trials, and sending them to the workers."""

import queue
import time
from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any

import optuna

from ..common.quiet import quiet_optuna
from ..common.types import Params
from .ledger import Ledger
from .options import Options
from .storage import Store
from .task import Key, Request, Result, Steps, Task, key_of
from .workers import Workers, open_workers

_POLL_SECONDS = 0.05
_ATTEMPTS = 3  # times that a trial is sent out before lost workers are blamed on it


@dataclass(frozen=True)
class Run:
    """``results`` is keyed by trial number; ``stopped`` says why the plan was cut short."""

    study: optuna.Study
    results: dict[int, Any]
    stopped: str | None


def deadline_of(options: Options) -> float:
    return inf if options.timeout is None else time.monotonic() + options.timeout


def join_study(store: Store, name: str, attribute: str, record: Params) -> Params | None:
    """The record that the study was begun with, or None if it is new and now has this one."""
    with store.lock, quiet_optuna():
        study = optuna.create_study(storage=store.backend, study_name=name, load_if_exists=True)
        attributes = study.user_attrs
        if attribute in attributes:
            return attributes[attribute]
        if any(key.startswith("lorp_opt") for key in attributes):
            raise ValueError(f"The study {name!r} is another kind of search. Choose another name.")
        if study.get_trials(deepcopy=False):
            raise ValueError(f"The study {name!r} was not made by lorp-opt. Choose another name.")
        if study.directions != [optuna.study.StudyDirection.MINIMIZE]:
            raise ValueError(f"The study {name!r} does not minimise. Choose another name.")
        study.set_user_attr(attribute, record)
        return None


def carry_out(
    task: Task,
    plan: Callable[[int], Steps],
    store: Store,
    name: str,
    n_jobs: int | None,
    deadline: float,
    n_trials: int | None = None,
    notify: Callable[[Any], None] = lambda result: None,
) -> Run:
    """Follow ``plan(number of workers)`` to its end, the deadline, ``n_trials`` or Ctrl-C."""
    ledger = Ledger(store, name, task, n_trials)
    dispatcher = _Dispatcher(task, ledger, deadline, notify)
    stopped = None
    try:
        with open_workers(task, n_jobs) as workers:
            dispatcher.follow(plan(workers.size), workers)
    except KeyboardInterrupt:
        if not dispatcher.has_result():
            raise
        stopped = "was interrupted"
    except _OutOfTime:
        stopped = "ran out of time"
    finally:
        ledger.release()
    ledger.refresh()
    results = _finished(task, ledger)
    return Run(optuna.load_study(study_name=name, storage=store.backend), results, stopped)


def _finished(task: Task, ledger: Ledger) -> dict[int, Result]:
    """The results by trial number. If none used all the rows, the leader is ranked on them."""
    results = {ledger.numbers[key]: result for key, result in ledger.outcomes.items()}
    ranked = [result for result in results.values() if result.problem is None]
    if all(result.rows < task.rows for result in ranked):
        failed = {result.candidate.key for result in results.values() if result.failed}
        for leader in sorted(ranked, key=lambda result: (-result.rows, result.score)):
            if leader.candidate.key not in failed:
                [last] = task.attempt([leader.candidate], task.rows)
                results[ledger.append(last)] = last
                break
    return dict(sorted(results.items()))


class _OutOfTime(Exception):
    pass


class _Dispatcher:
    def __init__(
        self, task: Task, ledger: Ledger, deadline: float, notify: Callable[[Any], None]
    ) -> None:
        self.task, self.ledger, self.deadline, self.notify = task, ledger, deadline, notify
        self.done: queue.SimpleQueue[tuple[list[Request], Any]] = queue.SimpleQueue()
        # Both are keyed by a bundle's first request.
        self.losses: dict[Key, int] = {}
        self.flying: dict[Key, Any] = {}  # Dask cancels a future that nobody holds

    def has_result(self) -> bool:
        return any(result.problem is None for result in self.ledger.outcomes.values())

    def follow(self, steps: Steps, workers: Workers) -> None:
        results = None
        while True:
            try:
                batch = next(steps) if results is None else steps.send(results)
            except StopIteration:
                return
            if (results := self._run(batch, workers)) is None:
                return

    def _run(self, batch: list[Request], workers: Workers) -> list[Result] | None:
        """The batch's results, whoever computes them, or None when the trials are spent."""
        known, waiting = self.ledger.outcomes, {key_of(request): request for request in batch}
        while (waiting := {k: v for k, v in waiting.items() if k not in known}) or self.flying:
            if time.monotonic() > self.deadline and self.has_result():
                raise _OutOfTime
            if waiting and len(self.flying) < workers.size and (got := self.ledger.claim(waiting)):
                self._send(got, workers)
            elif not self.flying and self.ledger.spent:
                return None
            elif self.flying or not waiting.keys() <= known.keys():
                self._receive(workers)
                continue
            if not self.done.empty():
                self._receive(workers)
        return [known[key_of(request)] for request in batch]

    def _send(self, bundle: list[Request], workers: Workers) -> None:
        future = workers.submit([candidate for candidate, _ in bundle], bundle[0][1])
        self.flying[key_of(bundle[0])] = future
        future.add_done_callback(lambda finished: self.done.put((bundle, finished)))

    def _receive(self, workers: Workers) -> None:
        try:
            bundle, future = self.done.get(timeout=_POLL_SECONDS)
        except queue.Empty:
            return
        key = key_of(bundle[0])
        try:
            results = future.result()
        except Exception as error:  # a trial's own errors are results, so a worker was lost
            self.losses[key] = self.losses.get(key, 0) + 1
            if self.losses[key] < _ATTEMPTS:
                self._send(bundle, workers)
                return
            reason = f"its worker was lost ({type(error).__name__}: {str(error)[:200]})"
            results = [self.task.failure(candidate, rows, reason) for candidate, rows in bundle]
        del self.flying[key]
        for result in results:
            self.ledger.finish(result)
            self.notify(result)
