"""Where trials run: in this process, in a pool of processes, or on a Dask cluster."""

import multiprocessing
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext, suppress
from contextvars import copy_context
from math import inf
from typing import Any, Protocol

import joblib

from ..common.cores import cores, count_working
from ..common.deadline import UNWIND_SECONDS, Deadline, TimeIsUp, check_time, until
from .cluster import Cluster, in_dask_worker
from .pool import Pool
from .processes import can_start_workers
from .serving import in_pool
from .store import logger
from .task import Candidate, Result, Task


class Workers(Protocol):
    size: int  # the bundles that may be out at once. Before the first, the number of workers

    def submit(self, candidates: Sequence[Candidate], rows: int) -> Any:
        """A future of their results, which raises only if its worker is lost."""

    def check(self) -> None:
        """Raise :class:`~.store.Lost` if there is no point in waiting for results."""

    def close(self) -> None: ...


@contextmanager
def open_workers(task: Task, n_jobs: int | None, deadline: float) -> Iterator[Workers]:
    """Families travel with the task, so those registered in this process work anywhere."""
    backend, configured = joblib.parallel.get_active_backend()
    client = getattr(backend, "client", None)
    workers: Workers = _Here(task, deadline)
    if client is not None:
        # A fit on a Dask worker holds the very thread that its trials would wait for.
        if not in_dask_worker():
            workers = Cluster(client, task, deadline, backend.wait_for_workers_timeout)
    # A daemon may have no children, and in a pool's trial the cores are taken already.
    elif not (multiprocessing.current_process().daemon or in_pool.get()):
        size = joblib.effective_n_jobs(configured if n_jobs is None else n_jobs)
        if size > 1 and can_start_workers():
            workers = Pool(task, size, backend, isolated=_asked_for_processes(backend))
        elif size > 1:
            logger.warning("This joblib cannot start lorp-opt's workers, so n_jobs has no effect.")
    with closing(workers):
        yield workers


def _asked_for_processes(backend: Any) -> bool:
    """Whether the user has named loky's backend. joblib makes its default anew for each call."""
    named = backend is joblib.parallel.get_active_backend()[0]
    return named and isinstance(backend, joblib.parallel.BACKENDS["loky"])


def off_cluster() -> AbstractContextManager[Any]:
    """For the fits that follow a search: an estimator's own jobs must not go to a lost cluster."""
    on_dask = hasattr(joblib.parallel.get_active_backend()[0], "client")
    return joblib.parallel_config(backend="loky") if on_dask else nullcontext()


class _Here:
    """This process. A task with a ``threaded`` method says how many trials may run at once.

    Those run in threads, which a deadline can stop. Results come in the order of their requests, so
    that the trials' numbers do not depend on which was quicker.
    """

    def __init__(self, task: Task, deadline: float) -> None:
        self._task, self._deadline = task, Deadline()
        self._in_order_until = Deadline(deadline)  # after which no result waits for an earlier one
        self._threaded = getattr(task, "threaded", None) if cores() > 1 or deadline < inf else None
        self._room, self._running = threading.Condition(), 0
        self._threads: list[threading.Thread] = []
        self.size = 1

    def submit(self, candidates: Sequence[Candidate], rows: int) -> Future[Sequence[Result]]:
        future: Future[Sequence[Result]] = Future()
        self._threads = before = [thread for thread in self._threads if thread.is_alive()]
        most = self._threaded(candidates, rows) if self._threaded else 0
        self.size = most if most and cores() > 1 else 1
        if not most:
            _wait_for(before)
            future.set_result(self._task.attempt(candidates, rows))
            return future

        def run() -> None:
            try:
                results = self._attempt(candidates, rows, min(most, cores()))
            except TimeIsUp:
                return
            except BaseException as error:
                future.set_exception(error)
                return
            with suppress(TimeIsUp), until(self._in_order_until):
                _wait_for(before)
            future.set_result(results)

        self._threads = [*before, threading.Thread(target=copy_context().run, args=[run])]
        self._threads[-1].start()
        return future

    def _attempt(self, candidates: Sequence[Candidate], rows: int, most: int) -> Sequence[Result]:
        with self._room:
            self._room.wait_for(lambda: self._running < most)
            self._running += 1
            count_working(self._running > 1)  # the first takes the place of the thread that waits
        try:
            with until(self._deadline):
                check_time()
                return self._task.attempt(candidates, rows)
        finally:
            with self._room:
                count_working(-(self._running > 1))
                self._running -= 1
                self._room.notify()

    def check(self) -> None:
        pass

    def close(self) -> None:
        """A trial that does not stop at once is left to run until its next ``check_time``."""
        self._deadline.end = self._in_order_until.end = -inf
        end = time.monotonic() + UNWIND_SECONDS
        for thread in self._threads:
            thread.join(max(end - time.monotonic(), 0))


def _wait_for(threads: Sequence[threading.Thread]) -> None:
    """Raises :class:`TimeIsUp` if the deadline of the current context passes first."""
    for thread in threads:
        while thread.is_alive():
            check_time()
            thread.join(UNWIND_SECONDS / 4)
