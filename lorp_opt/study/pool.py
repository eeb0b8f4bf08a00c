"""Worker processes on this machine, each of which keeps the task and its cache."""

import inspect
import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

import cloudpickle
import joblib

from .task import Candidate, Result, Task

_task: Task | None = None  # a worker's copy


def can_start_pool() -> bool:
    """Whether joblib has registered loky's start method, and its processes take an environment."""
    try:
        return "env" in inspect.signature(_Context({}).loky.Process).parameters
    except ValueError:
        return False


class Pool:
    """The standard executor on loky's processes, which need no ``if __name__ == "__main__"``.

    loky's own executor restarts a worker that has grown by 300 MB, as one does when its cache of
    decompositions fills.
    """

    def __init__(self, task: Task, size: int, backend: Any) -> None:
        self.size = size
        # cloudpickle can send a family that was defined in a script or a notebook.
        self._task, self._environment = cloudpickle.dumps(task), _thread_limits(size, backend)
        self._start()

    def _start(self) -> None:
        context: Any = _Context(self._environment)
        self._processes, self._lifeline = context.processes, context.Pipe(duplex=False)
        arguments = self._task, self._lifeline[0]
        self._executor = ProcessPoolExecutor(self.size, context, _install, arguments)

    def submit(self, candidates: Sequence[Candidate], rows: int) -> Future[Sequence[Result]]:
        try:
            return self._executor.submit(_attempt, candidates, rows)
        except BrokenExecutor:
            self.close()
            self._start()
            return self._executor.submit(_attempt, candidates, rows)

    def check(self) -> None:
        """A worker that dies fails its future, so there is nothing to watch."""

    def close(self) -> None:
        for process in self._processes:
            if process.is_alive():
                process.terminate()
        self._executor.shutdown()
        for end in self._lifeline:
            end.close()


class _Context:
    """loky's context, which here adds to its processes' environment, and remembers them."""

    def __init__(self, environment: dict[str, str]) -> None:
        self.loky: Any = multiprocessing.get_context("loky")
        self._environment = environment
        self.processes: list[Any] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self.loky, name)

    def Process(self, **options: Any) -> Any:
        self.processes.append(self.loky.Process(env=self._environment, **options))
        return self.processes[-1]


def _thread_limits(size: int, backend: Any) -> dict[str, str]:
    """A share of the cores, unless the user has said otherwise to joblib or in the environment."""
    share = os.environ.get("OMP_NUM_THREADS", max(joblib.cpu_count() // size, 1))
    return {
        name: str(backend.inner_max_num_threads or os.environ.get(name, share))
        for name in backend.MAX_NUM_THREADS_VARS
    }


def _install(task: bytes, lifeline: Connection) -> None:
    global _task
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    threading.Thread(target=_follow, args=(lifeline,), daemon=True).start()
    _task = pickle.loads(task)


def _follow(lifeline: Connection) -> None:
    """Leave when the parent is killed, which closes its end of the pipe."""
    with suppress(EOFError, OSError):
        lifeline.recv_bytes()
    os._exit(1)


def _attempt(candidates: Sequence[Candidate], rows: int) -> Sequence[Result]:
    assert _task is not None
    return _task.attempt(candidates, rows)
