"""Carrying out any plan on a study: claiming its trials, and sending them to the workers."""

import queue
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass
from functools import partial
from math import inf
from typing import Any

import optuna
from optuna.study import StudyDirection

from ..common.deadline import Deadline, TimeIsUp, check_time, until
from ..common.quiet import quiet_optuna
from ..common.types import Params
from .claims import Claims, pause
from .ledger import Ledger
from .options import Options
from .shared_results import SharedResults
from .store import Lost, Store
from .task import Key, Request, Result, Steps, Task, TrialTask, key_of
from .workers import Workers, off_cluster, open_workers

_ATTEMPTS = 3  # times that a trial is sent out before lost workers are blamed on it
# A trial's time grows as about this power of its rows: less than 1, as part of it is fixed.
_COST_GROWTH = 0.8
_FITTING = 2  # a trial on all the rows and its final fit take about this many times the trial alone
_SLIGHT_SECONDS = 0.3  # an overrun that is not worth a worse model


@dataclass(frozen=True)
class Run:
    """``results`` is keyed by trial number; ``stopped`` says why the plan was cut short."""

    study: optuna.Study
    results: dict[int, Any]
    stopped: str | None


def deadline_of(options: Options) -> float:
    return inf if options.timeout is None else time.monotonic() + options.timeout


def join_study(
    store: Store, name: str, attribute: str, record: Params, maximize: bool = False
) -> Params | None:
    """The record that the study was begun with, or None if it is new and now has this one."""
    direction = StudyDirection.MAXIMIZE if maximize else StudyDirection.MINIMIZE

    def stored() -> Params | None:
        used = study.get_trials(deepcopy=False)  # read first, as trials come after the record
        attributes = study.user_attrs
        if study.directions != [direction]:
            verb = "maximise" if maximize else "minimise"
            raise ValueError(f"The study {name!r} does not {verb}. Choose another name.")
        if attribute in attributes:
            return attributes[attribute]
        if any(key.startswith("lorp_opt") for key in attributes):
            raise ValueError(f"The study {name!r} is another kind of search. Choose another name.")
        if used:
            raise ValueError(f"The study {name!r} was not made by lorp-opt. Choose another name.")
        return None

    create = partial(optuna.create_study, study_name=name, direction=direction, load_if_exists=True)
    with quiet_optuna():
        study = store.call(lambda: create(storage=store.backend))
    if (found := store.call(stored)) is None:
        # Under a claim, or two searches on different data could both take the study for theirs.
        with closing(Claims(store, name)) as claims, claims.alone("record"):
            if (found := store.call(stored)) is None:
                store.call(lambda: study.set_user_attr(attribute, record))
    return found


def follow(
    dispatcher: "Dispatcher", plan: Callable[[int], Steps], store: Store, n_jobs: int | None
) -> str | None:
    """Follow ``plan(number of workers)``, and return why it was cut short, if it was.

    The deadline, Ctrl-C and a lost storage or cluster cut it short once there is a result.
    """
    try:
        try:
            with open_workers(dispatcher.task, n_jobs, dispatcher.deadline) as workers:
                dispatcher.follow(plan(workers.size), workers)
        except _OutOfTime:
            dispatcher.keep_finished()
            return "ran out of time"
    except (KeyboardInterrupt, Lost) as error:
        store.deadline = -inf  # what is left to write gets the shortest wait
        if not dispatcher.has_result():
            raise
        return lost(error) if isinstance(error, Lost) else "was interrupted"
    return None


def carry_out(
    task: TrialTask,
    plan: Callable[[int], Steps],
    store: Store,
    name: str,
    n_jobs: int | None,
    deadline: float,
    n_trials: int | None = None,
    notify: Callable[[Any], None] = lambda result: None,
    reserve: Callable[[Iterable[Any]], float] = lambda results: 0.0,
    least_rows: int = 0,
) -> Run:
    """Follow a plan in which each request is a trial, for at most ``n_trials`` of them.

    ``reserve`` gives the seconds before the deadline at which to stop, from the results so far.
    A search that has not reached ``least_rows`` by then ranks a candidate on all the rows anyway.
    """

    def received(result: Any) -> None:
        dispatcher.deadline = deadline - reserve(ledger.outcomes.values())
        notify(result)

    with closing(Ledger(store, name, task, n_trials)) as ledger:
        dispatcher = Dispatcher(task, ledger, deadline, received)
        stopped = follow(dispatcher, plan, store, n_jobs)
        with off_cluster():
            _complete_leader(task, ledger, deadline, least_rows)
    if stopped is None and store.lost:
        stopped = lost(Lost(store.lost))
    # In the plan's order, so that ties do not go to whichever worker was quicker.
    keys = dict.fromkeys([*dispatcher.asked, *ledger.outcomes])
    results = {ledger.numbers[key]: ledger.outcomes[key] for key in keys if key in ledger.outcomes}
    return Run(ledger.final_study(), results, stopped)


def lost(error: Lost) -> str:
    return f"lost its {error.what} ({str(error).rstrip('.')})"


def expected_seconds(request: Request, results: Iterable[Result], all_rows: int) -> float:
    """From the candidate's trial on the largest sample, or 0 if it has had none."""
    candidate, rows = request
    earlier = [each for each in results if each.rows < rows and each.candidate.key == candidate.key]
    if not earlier:
        return 0.0
    last = max(earlier, key=lambda result: result.rows)
    return last.seconds * (rows / last.rows) ** _COST_GROWTH * (_FITTING if rows == all_rows else 1)


def _complete_leader(task: Task, ledger: Ledger, deadline: float, least_rows: int) -> None:
    """If no result used all the rows, rank on them the best candidate that there is time for."""
    results = ledger.outcomes
    ranked = [result for result in results.values() if result.problem is None]
    if all(result.rows < task.rows for result in ranked):
        failed = {result.candidate.key for result in results.values() if result.failed}
        costs = [
            (each, expected_seconds((each.candidate, task.rows), ranked, task.rows))
            for each in sorted(ranked, key=lambda result: (-result.rows, result.score))
            if each.candidate.key not in failed
        ]
        allowed = max(deadline - time.monotonic(), 0) + _SLIGHT_SECONDS
        if costs and max(each.rows for each in ranked) < least_rows:
            allowed = max(allowed, min(cost for _, cost in costs))
        if leader := next((each for each, cost in costs if cost <= allowed), None):
            ledger.add(list(task.attempt([leader.candidate], task.rows)))


class _OutOfTime(Exception):
    pass


class Dispatcher:
    """Sends each request that nobody has claimed to a worker, and takes in the results."""

    def __init__(
        self, task: Task, ledger: SharedResults, deadline: float, notify: Callable[[Any], None]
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

    def keep_finished(self) -> None:
        """Once the workers are closed, take in the results that came too late to be received."""
        while not self.done.empty():
            _, future = self.done.get()
            try:
                results = future.result()
            except Exception:  # its worker was stopped
                continue
            self._keep(results)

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
            if expected_seconds(request, results, self.task.rows) <= left
        }

    def _send(self, bundle: list[Request], workers: Workers) -> None:
        try:
            with self._time_limit():
                future = workers.submit([candidate for candidate, _ in bundle], bundle[0][1])
        except TimeIsUp:
            check_time()  # it may have been the time of a fit that this search is a part of
            while self.flying and not self.has_result():
                self._receive(workers)
            if self.has_result():
                raise _OutOfTime from None
            self._send(bundle, workers)
        else:
            self.flying[key_of(bundle[0])] = future
            future.add_done_callback(lambda finished: self.done.put((bundle, finished)))

    def _time_limit(self) -> AbstractContextManager[None]:
        """For a trial that runs in this very thread, and so can be stopped only from within.

        It may finish if no other trial can give a result, or if it is stored for a later search.
        """
        needed = self.ledger.stored or not (self.has_result() or self.flying)
        return nullcontext() if needed or self.deadline == inf else until(Deadline(self.deadline))

    def _patience(self) -> float:
        """Seconds to wait for a result: no longer than until the deadline, unless it has passed."""
        left = self.deadline - time.monotonic()
        return min(pause(), left) if left > 0 else pause()

    def _receive(self, workers: Workers) -> None:
        try:
            bundle, future = self.done.get(timeout=self._patience())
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
        self._keep(results)

    def _keep(self, results: Sequence[Result]) -> None:
        self.ledger.add(results)
        self.ledger.save()
        for result in results:
            self.notify(result)
