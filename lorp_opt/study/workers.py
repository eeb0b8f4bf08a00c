"""Where trials run: in this process, in a pool of processes, or on a Dask cluster."""

import multiprocessing
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from typing import Any, Protocol

import joblib

from .cluster import Cluster, in_dask_worker
from .pool import Pool
from .task import Candidate, Result, Task


class Workers(Protocol):
    size: int  # the bundles that may run at once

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
    workers: Workers = _Here(task)
    if client is not None:
        # A fit on a Dask worker holds the very thread that its trials would wait for.
        if not in_dask_worker():
            workers = Cluster(client, task, deadline, backend.wait_for_workers_timeout)
    elif not multiprocessing.current_process().daemon:  # which may have no children
        size = joblib.effective_n_jobs(configured if n_jobs is None else n_jobs)
        if size > 1:
            workers = Pool(task, size, backend)
    with closing(workers):
        yield workers


def off_cluster() -> AbstractContextManager[Any]:
    """For the fits that follow a search: an estimator's own jobs must not go to a lost cluster."""
    on_dask = hasattr(joblib.parallel.get_active_backend()[0], "client")
    return joblib.parallel_config(backend="loky") if on_dask else nullcontext()


class _Here:
    size = 1

    def __init__(self, task: Task) -> None:
        self._task = task

    def submit(self, candidates: Sequence[Candidate], rows: int) -> Future[Sequence[Result]]:
        future: Future[Sequence[Result]] = Future()
        future.set_result(self._task.attempt(candidates, rows))
        return future

    def check(self) -> None:
        pass

    def close(self) -> None:
        pass
