"""One search's use of the worker processes on this machine, each of which keeps the task.

Bundles wait in one queue, from which each worker takes the next when it is free. A worker takes
seconds to start, which is longer than many searches last. So until enough have started, this
process takes bundles too, and a search never waits for a start.
"""

import os
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import cloudpickle
import joblib

from ..common.deadline import TimeIsUp
from .processes import Surroundings, Worker, WorkerError, keep, stop_stale, take_kept
from .stand_in import StandIn
from .store import logger
from .task import Candidate, Result, Task

_AHEAD = 2  # bundles accepted for each worker, so that its next is there when it finishes one
# While this process runs trials, every core is in use, and starting the last worker would cost the
# search two or three seconds. So that start is put off until the search ends, or has run this long.
PATIENCE_SECONDS = 10.0


@dataclass(frozen=True)
class _Bundle:
    candidates: Sequence[Candidate]
    rows: int
    future: Future[Sequence[Result]] = field(default_factory=Future)


class Pool:
    """At most ``size`` bundles run at once. Workers are added only as bundles wait for them.

    Args:
        backend: joblib's, for its limits on threads.
        isolated: Whether every trial must run in a worker.
    """

    def __init__(self, task: Task, size: int, backend: Any, isolated: bool = False) -> None:
        self.size = self._places = size
        # cloudpickle can send a family that was defined in a script or a notebook.
        self._task, self._pickled, self._filters = task, cloudpickle.dumps(task), _warning_filters()
        self._surroundings = Surroundings.now(_thread_limits(size, backend))
        stop_stale(self._surroundings)
        self._began, self._isolated, self._closed = time.monotonic(), isolated, False
        self._changed = threading.Condition()  # guards all that follows
        self._queue: deque[_Bundle] = deque()
        self._workers: list[Worker] = []
        self._stand_in: StandIn | None = None
        self._busy: set[Worker | StandIn] = set()
        self._most_needed = 0
        self._failed_starts: list[Exception] = []

    def submit(self, candidates: Sequence[Candidate], rows: int) -> Future[Sequence[Result]]:
        # The plan has read ``size`` as the number of workers. Now it limits the bundles in flight.
        self.size = _AHEAD * self._places
        bundle = _Bundle(candidates, rows)
        with self._changed:
            self._queue.append(bundle)
        self.check()
        return bundle.future

    def check(self) -> None:
        """Find someone to run the bundles that wait. A worker that dies fails its own future."""
        with self._changed:
            # A kept worker may have been lost while it still served the search before.
            self._workers = [worker for worker in self._workers if not worker.stopped]
            needed = self._needed()
            self._most_needed = max(self._most_needed, needed)
            while len(self._workers) < needed and not self._gave_up():
                if (worker := take_kept(self._surroundings)) is None:
                    if len(self._workers) == needed - 1 and self._may_do_without_the_last():
                        break
                    worker = self._new_worker()
                if worker is not None:
                    self._workers.append(worker)
                    worker.assign(self._serve)
            self._changed.notify_all()
            if self._stand_in is None and self._short_of_workers():
                self._stand_in = StandIn(self._task, self._share(), self._serve_here)
            while self._queue and self._isolated and not self._workers:
                self._queue.popleft().future.set_exception(self._failed_starts[-1])

    def close(self) -> None:
        """Stop the trials that still run, and keep the other workers for a later search."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
            workers, busy = list(self._workers), set(self._busy)
        for worker in workers:
            if worker in busy:
                worker.stop()
            else:
                keep(worker)
        if self._stand_in is not None:
            self._stand_in.stop()
            self._stand_in = None
        one_short = 0 < len(workers) < self._most_needed and not self._failed_starts
        started = all(worker.started for worker in workers)
        if one_short and started and not busy and (last := self._new_worker()):
            last.assign(self._serve)
            keep(last)

    def _needed(self) -> int:
        return min(len(self._queue) + len(self._busy), self._places)

    def _short_of_workers(self) -> bool:
        """Whether this process should take a bundle."""
        return not self._isolated and sum(w.started for w in self._workers) < self._needed()

    def _may_do_without_the_last(self) -> bool:
        return not self._isolated and time.monotonic() - self._began < PATIENCE_SECONDS

    def _gave_up(self) -> bool:
        """Every worker may fail to start once. More than that is no accident."""
        return len(self._failed_starts) > self._places

    def _share(self) -> int:
        """The threads that a worker may use. OpenMP's variable lists them by level of nesting."""
        stated = self._surroundings.environment["OMP_NUM_THREADS"].partition(",")[0]
        return max(int(stated), 1) if stated.isdecimal() else 1

    def _new_worker(self) -> Worker | None:
        try:
            return Worker(self._surroundings, type(self._task).__module__)
        except OSError as error:
            self._note_failed_start(error)
            return None

    def _note_failed_start(self, error: Exception) -> None:
        told = self._gave_up()
        self._failed_starts.append(error)
        if self._gave_up() and not told:
            logger.warning("Workers cannot take up this search, so no more are started: %s", error)

    def _next(self, taker: Worker | StandIn, may: Callable[[], bool]) -> _Bundle | None:
        """Wait for a bundle that ``taker`` may run. None means that the search is over."""
        with self._changed:
            self._changed.wait_for(lambda: self._closed or (self._queue and may()))
            if self._closed:
                return None
            self._busy.add(taker)
            return self._queue.popleft()

    def _serve(self, worker: Worker) -> None:
        """The duty of a worker's thread, for as long as the search lasts."""
        bundle = None
        try:
            # A new worker loads even a finished search's task, to make its imports for the next.
            if self._closed and worker.started:
                return
            worker.load(self._pickled, self._filters)
            while bundle := self._next(worker, lambda: True):
                results = worker.call("attempt", bundle.candidates, bundle.rows)
                with self._changed:
                    self._busy.remove(worker)
                bundle.future.set_result(results)
            worker.call("forget")
        except Exception as error:
            self._lose(worker, bundle, error)

    def _lose(self, worker: Worker, bundle: _Bundle | None, error: Exception) -> None:
        with self._changed:
            self._workers = [other for other in self._workers if other is not worker]
            self._busy.discard(worker)
            if bundle is not None:
                self._isolated = True  # what has killed a worker must not be tried in this process
            elif not self._closed:
                self._note_failed_start(WorkerError(str(error)))
            self._changed.notify_all()
        worker.stop()
        if bundle is not None:
            bundle.future.set_exception(WorkerError(str(error)))

    def _serve_here(self, stand_in: StandIn) -> None:
        while bundle := self._next(stand_in, self._short_of_workers):
            try:
                try:
                    results = stand_in.attempt(bundle.candidates, bundle.rows)
                finally:
                    with self._changed:
                        self._busy.remove(stand_in)
            except BaseException as error:
                if not (self._closed and isinstance(error, TimeIsUp)):
                    bundle.future.set_exception(error)
            else:
                bundle.future.set_result(results)


def _thread_limits(size: int, backend: Any) -> dict[str, str]:
    """A share of the cores, unless the user has said otherwise to joblib or in the environment."""
    share = os.environ.get("OMP_NUM_THREADS", max(joblib.cpu_count() // size, 1))
    return {
        name: str(backend.inner_max_num_threads or os.environ.get(name, share))
        for name in backend.MAX_NUM_THREADS_VARS
    }


def _warning_filters() -> list[bytes]:
    """Pickled one by one, so that a filter that cannot travel is the only one lost."""
    pickled = []
    for each in list(warnings.filters):
        with suppress(Exception):
            pickled.append(cloudpickle.dumps(each))
    return pickled
