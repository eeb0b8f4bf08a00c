"""Where trials run: in this process, in joblib's process pool, or on a Dask cluster."""

import os
import pickle
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import joblib
from joblib.externals import loky
from threadpoolctl import threadpool_limits

from .task import Candidate, Result, Task

_task: Task | None = None  # a pool worker's copy, whose cache lasts across its trials


@dataclass(frozen=True)
class Workers:
    """``submit(candidates, rows)`` returns a future, of which ``size`` may run at once."""

    submit: Callable[[Sequence[Candidate], int], Any]
    size: int


@contextmanager
def open_workers(task: Task, n_jobs: int | None) -> Iterator[Workers]:
    """Families travel with the task, so those registered in this process work anywhere."""
    backend, configured = joblib.parallel.get_active_backend()
    if client := getattr(backend, "client", None):
        yield from _on_dask(client, task)
        return
    size = joblib.effective_n_jobs(configured if n_jobs is None else n_jobs)
    yield from _in_pool(task, size) if size > 1 else _here(task)


def _here(task: Task) -> Iterator[Workers]:
    def submit(candidates: Sequence[Candidate], rows: int) -> Future[Sequence[Result]]:
        future: Future[Sequence[Result]] = Future()
        future.set_result(task.attempt(candidates, rows))
        return future

    yield Workers(submit, 1)


def _in_pool(task: Task, size: int) -> Iterator[Workers]:
    threads = max(joblib.cpu_count() // size, 1)

    def start() -> Any:
        # Wrapped for cloudpickle, which can send a family defined in a script or notebook.
        sent = joblib.wrap_non_picklable_objects(task, keep_wrapper=False)
        arguments = sent, threads, os.getpid()
        return loky.ProcessPoolExecutor(size, initializer=_install, initargs=arguments)

    pool = start()

    def submit(candidates: Sequence[Candidate], rows: int) -> Any:
        nonlocal pool
        try:
            return pool.submit(_attempt_installed, candidates, rows)
        except loky.BrokenProcessPool:
            pool = start()
            return pool.submit(_attempt_installed, candidates, rows)

    try:
        yield Workers(submit, size)
    finally:
        pool.shutdown(kill_workers=True)


def _install(task: Task, threads: int, parent: int) -> None:
    global _task
    _task = task
    threadpool_limits(threads)
    # loky takes a cache that fills for a leak, and would restart the worker without it.
    loky.process_executor._MAX_MEMORY_LEAK_SIZE = task.memory
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    threading.Thread(target=_follow, args=(parent,), daemon=True).start()


def _follow(parent: int) -> None:
    """Leave when the parent is killed, which cannot shut its pool down."""
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def _attempt_installed(candidates: Sequence[Candidate], rows: int) -> Sequence[Result]:
    assert _task is not None
    return _task.attempt(candidates, rows)


def _attempt(task: Task, candidates: Sequence[Candidate], rows: int) -> Sequence[Result]:
    return task.attempt(candidates, rows)


def _on_dask(client: Any, task: Task) -> Iterator[Workers]:
    import cloudpickle  # comes with Dask

    # Unlike scattered data, a computed result is restored when the workers that held it are lost.
    held = client.submit(pickle.loads, cloudpickle.dumps(task), pure=False)

    def submit(candidates: Sequence[Candidate], rows: int) -> Any:
        return client.submit(_attempt, held, candidates, rows, pure=False)

    try:
        yield Workers(submit, max(sum(client.nthreads().values()), 1))
    finally:
        held.cancel()
