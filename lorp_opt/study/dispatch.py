"""Carrying out any plan on a study: claiming its trials, and sending them to the workers."""

import queue
import random
import time
from collections.abc import Callable, Iterable
from contextlib import closing
from dataclasses import dataclass
from math import inf
from typing import Any

import optuna

from ..common.quiet import quiet_optuna
from ..common.types import Params
from .claims import Claims
from .ledger import Ledger
from .options import Options
from .store import Lost, Store
from .task import Key, Request, Result, Steps, Task, key_of
from .workers import Workers, off_cluster, open_workers

_POLL_SECONDS = 0.05  # on average, between looks at what others have done
_RECORD = ("record", 0)  # claimed as a trial is, by whoever writes a new study's record
_ATTEMPTS = 3  # times that a trial is sent out before lost workers are blamed on it
# A trial's time grows as about this power of its rows: less than 1, as part of it is fixed.
_COST_GROWTH = 0.8
_FITTING = 2  # ranking on all the rows and then fitting take about this many times the ranking
_SLIGHT_SECONDS = 1.0  # an overrun that is not worth a worse model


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

    def stored() -> Params | None:
        used = study.get_trials(deepcopy=False)  # read first, as trials come after the record
        attributes = study.user_attrs
        if study.directions != [optuna.study.StudyDirection.MINIMIZE]:
            raise ValueError(f"The study {name!r} does not minimise. Choose another name.")
        if attribute in attributes:
            return attributes[attribute]
        if any(key.startswith("lorp_opt") for key in attributes):
            raise ValueError(f"The study {name!r} is another kind of search. Choose another name.")
        if used:
            raise ValueError(f"The study {name!r} was not made by lorp-opt. Choose another name.")
        return None

    with quiet_optuna():
        study = store.call(
            lambda: optuna.create_study(storage=store.backend, study_name=name, load_if_exists=True)
        )
    # Under a claim, or two searches on different data could both take the study for theirs.
    with closing(Claims(store, name)) as claims:
        while (found := store.call(stored)) is None:
            claims.announce([_RECORD])
            if _RECORD not in claims.of_others() and store.call(stored) is None:
                store.call(lambda: study.set_user_attr(attribute, record))
                break
            claims.announce([])
            time.sleep(_pause())
    return found


def _pause() -> float:
    """Random, so that processes that have collided do not collide again."""
    return random.SystemRandom().uniform(0, 2 * _POLL_SECONDS)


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
    """Follow ``plan(number of workers)`` to its end, the deadline, ``n_trials`` or Ctrl-C.

    If the storage or the cluster is lost, the results so far are returned, if there are any.
    """
    stopped = None
    with closing(Ledger(store, name, task, n_trials)) as ledger:
        dispatcher = _Dispatcher(task, ledger, deadline, notify)
        try:
            with open_workers(task, n_jobs, deadline) as workers:
                dispatcher.follow(plan(workers.size), workers)
        except (KeyboardInterrupt, Lost) as error:
            store.deadline = -inf  # what is left to write gets the shortest wait
            if not dispatcher.has_result():
                raise
            stopped = _lost(error) if isinstance(error, Lost) else "was interrupted"
        except _OutOfTime:
            stopped = "ran out of time"
        with off_cluster():
            _complete_leader(task, ledger, deadline)
    if stopped is None and store.lost:
        stopped = _lost(Lost(store.lost))
    # In the plan's order, so that ties do not go to whichever worker was quicker.
    keys = dict.fromkeys([*dispatcher.asked, *ledger.outcomes])
    results = {ledger.numbers[key]: ledger.outcomes[key] for key in keys if key in ledger.outcomes}
    return Run(ledger.final_study(), results, stopped)


def _lost(error: Lost) -> str:
    return f"lost its {error.what} ({str(error).rstrip('.')})"


def _expected_seconds(request: Request, results: Iterable[Result], all_rows: int) -> float:
    """From the candidate's trial on the largest sample, or 0 if it has had none."""
    candidate, rows = request
    earlier = [each for each in results if each.rows < rows and each.candidate.key == candidate.key]
    if not earlier:
        return 0.0
    last = max(earlier, key=lambda result: result.rows)
    return last.seconds * (rows / last.rows) ** _COST_GROWTH * (_FITTING if rows == all_rows else 1)


def _complete_leader(task: Task, ledger: Ledger, deadline: float) -> None:
    """If no result used all the rows, rank on them the best candidate that there is time for."""
    results = ledger.outcomes
    ranked = [result for result in results.values() if result.problem is None]
    if all(result.rows < task.rows for result in ranked):
        failed = {result.candidate.key for result in results.values() if result.failed}
        costs = [
            (each, _expected_seconds((each.candidate, task.rows), ranked, task.rows))
            for each in sorted(ranked, key=lambda result: (-result.rows, result.score))
            if each.candidate.key not in failed
        ]
        if costs:
            least = min(cost for _, cost in costs)
            allowed = max(deadline - time.monotonic(), least) + _SLIGHT_SECONDS
            leader = next(each for each, cost in costs if cost <= allowed)
            ledger.add(list(task.attempt([leader.candidate], task.rows)))


class _OutOfTime(Exception):
    pass


class _Dispatcher:
    def __init__(
        self, task: Task, ledger: Ledger, deadline: float, notify: Callable[[Any], None]
    ) -> None:
        self.task, self.ledger, self.deadline, self.notify = task, ledger, deadline, notify
        self.done: queue.SimpleQueue[tuple[list[Request], Any]] = queue.SimpleQueue()
        self.asked: list[Key] = []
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
        self.asked += waiting
        while (waiting := {k: v for k, v in waiting.items() if k not in known}) or self.flying:
            timely = self._timely(waiting)
            late = time.monotonic() > self.deadline or not (timely or self.flying)
            if late and self.has_result():
                raise _OutOfTime
            if timely and len(self.flying) < workers.size and (got := self.ledger.claim(timely)):
                self._send(got, workers)
            elif not self.flying and self.ledger.spent:
                return None
            elif self.flying or not waiting.keys() <= known.keys():
                self._receive(workers)
                continue
            if not self.done.empty():
                self._receive(workers)
        return [known[key_of(request)] for request in batch]

    def _timely(self, waiting: dict[Key, Request]) -> dict[Key, Request]:
        """The requests that can be expected to finish by the deadline."""
        if self.deadline == inf or not self.has_result():
            return waiting
        left, results = self.deadline - time.monotonic(), self.ledger.outcomes.values()
        return {
            key: request
            for key, request in waiting.items()
            if _expected_seconds(request, results, self.task.rows) <= left
        }

    def _send(self, bundle: list[Request], workers: Workers) -> None:
        future = workers.submit([candidate for candidate, _ in bundle], bundle[0][1])
        self.flying[key_of(bundle[0])] = future
        future.add_done_callback(lambda finished: self.done.put((bundle, finished)))

    def _receive(self, workers: Workers) -> None:
        try:
            bundle, future = self.done.get(timeout=_pause())
        except queue.Empty:
            workers.check()
            return
        key = key_of(bundle[0])
        try:
            results = future.result()
        except Exception as error:  # a trial's own errors are results, so a worker was lost
            workers.check()
            self.losses[key] = self.losses.get(key, 0) + 1
            if self.losses[key] < _ATTEMPTS:
                self._send(bundle, workers)
                return
            reason = f"its worker was lost ({type(error).__name__}: {str(error)[:200]})"
            results = [self.task.failure(candidate, rows, reason) for candidate, rows in bundle]
        del self.flying[key]
        self.ledger.add(results)
        self.ledger.save()
        for result in results:
            self.notify(result)
