"""Worker processes, which are kept from one search to the next.

They are loky's processes, which need no ``if __name__ == "__main__"``. loky's executor is not used:
it restarts a worker that has grown by 300 MB, as one does when its cache of decompositions fills.
"""

import inspect
import multiprocessing
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing import resource_tracker, util
from types import ModuleType
from typing import Any

from joblib.externals.loky.backend import resource_tracker as loky_tracker

from .serving import serve

IDLE_SECONDS = 300.0  # for which an unused worker is kept, as joblib keeps its own
_WATCH_SECONDS = 1.0  # between checks that a silent worker is alive


class WorkerError(Exception):
    """A worker has died, or could not carry out a call."""


def can_start_workers() -> bool:
    """Whether joblib has registered loky's start method, and its processes take an environment."""
    try:
        return "env" in inspect.signature(_loky().Process).parameters
    except ValueError:
        return False


@dataclass(frozen=True)
class Surroundings:
    """What a process inherits when it starts. A worker is reused only while this is the same."""

    environment: dict[str, str]
    folder: str
    path: list[str]

    @classmethod
    def now(cls, thread_limits: dict[str, str]) -> "Surroundings":
        return cls({**os.environ, **thread_limits}, os.getcwd(), list(sys.path))


class Worker:
    """A process, and the thread here that talks to it.

    Args:
        module: Is imported as the process starts, which is most of the time that it takes.

    Attributes:
        started: Whether it has loaded a task, and so has made the imports that tasks need.
    """

    def __init__(self, surroundings: Surroundings, module: str) -> None:
        self.surroundings, self.born, self.started = surroundings, time.time(), False
        self._greeted = False
        self._calls, calls = _loky().Pipe()
        lifeline, self._lifeline = _loky().Pipe(duplex=False)
        self._duties: queue.SimpleQueue[Callable[[Worker], None] | None] = queue.SimpleQueue()
        self._process = _loky().Process(
            target=serve, args=(calls, lifeline, module), env=surroundings.environment
        )
        with calls, lifeline, _ctrl_c_held():
            self._process.start()
            # Unlike atexit, this runs before multiprocessing waits for its children, and also
            # where this process is itself a child. It runs once, whichever thread calls it.
            self._end = util.Finalize(None, self._terminate, exitpriority=0)
            _stock.living.add(self)
            threading.Thread(target=self._work, name="lorp-opt worker", daemon=True).start()

    def assign(self, duty: Callable[["Worker"], None]) -> None:
        """Have the worker's thread call ``duty``, after those that it was given before."""
        self._duties.put(duty)

    def load(self, task: bytes, filters: Sequence[bytes]) -> None:
        """Wait for the process to start, and give it a task. Only a duty may do so."""
        if not self._greeted:
            self._answer()
            self._greeted = True
        self.call("load", task, filters)
        self.started = True

    def call(self, method: str, *arguments: Any) -> Any:
        """Call a method of the server in the process. Only a duty may do so."""
        self._calls.send((method, arguments))
        return self._answer()

    @property
    def stopped(self) -> bool:
        return not self._end.still_active()

    def is_alive(self) -> bool:
        return not self.stopped and self._process.is_alive()

    def stop(self) -> None:
        self._end()

    def disown(self) -> None:
        """In a forked child, which must neither keep its parent's worker alive nor wait for it."""
        self._calls.close()
        self._lifeline.close()
        getattr(multiprocessing.process, "_children", set()).discard(self._process)

    def _answer(self) -> Any:
        try:
            # A process that the worker has forked may hold the pipe open after its death.
            while not self._calls.poll(_WATCH_SECONDS):
                if not self.is_alive():
                    raise EOFError
            result, error = self._calls.recv()
        except (EOFError, OSError):
            raise WorkerError("the process ended abruptly") from None
        if error is not None:
            raise WorkerError(error)
        return result

    def _work(self) -> None:
        with self._calls:
            while self._do_next_duty():
                pass

    def _do_next_duty(self) -> bool:
        """A function of its own, so that no reference to a finished search outlives the duty."""
        try:
            duty = self._duties.get(timeout=IDLE_SECONDS)
        except queue.Empty:
            if _stock.remove(self):
                self.stop()
            return True
        if duty is not None:
            duty(self)
        return duty is not None

    def _terminate(self) -> None:
        _stock.living.discard(self)
        self._duties.put(None)
        self._lifeline.close()
        self._process.terminate()
        self._process.join(_WATCH_SECONDS)


class _Stock:
    """The workers of this process. One that is not ``idle`` belongs to a single search."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.living: set[Worker] = set()
        self.idle: list[Worker] = []

    def remove(self, worker: Worker) -> bool:
        """Whether it was idle. If so, it now belongs to the caller."""
        with self.lock:
            if found := worker in self.idle:
                self.idle.remove(worker)
        return found

    def after_fork(self) -> None:
        inherited = self.living
        self.lock, self.living, self.idle = threading.Lock(), set(), []
        for worker in inherited:
            with suppress(OSError):
                worker.disown()


_stock = _Stock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_stock.after_fork)


def keep(worker: Worker) -> None:
    with _stock.lock:
        _stock.idle.append(worker)


def take_kept(surroundings: Surroundings) -> Worker | None:
    """The oldest idle worker, which is the likeliest to have started."""
    for worker in sorted(_stock.idle, key=lambda each: each.born):
        if worker.surroundings == surroundings and _stock.remove(worker):
            return worker
    return None


def stop_stale(surroundings: Surroundings) -> None:
    """Stop the idle workers that have died, or that differ from one started now."""
    edited = _last_edit() if _stock.idle else 0.0
    for worker in list(_stock.idle):
        fresh = worker.surroundings == surroundings and worker.born > edited
        if not (fresh and worker.is_alive()) and _stock.remove(worker):
            worker.stop()


def _last_edit() -> float:
    """When the latest of the user's own modules was saved. A notebook may have reloaded it."""
    installed, now, times = (sys.prefix + os.sep, sys.base_prefix + os.sep), time.time(), [0.0]
    for module in list(sys.modules.values()):
        if issubclass(type(module), ModuleType):
            # Ordinary access to an attribute would load a lazy module.
            path = object.__getattribute__(module, "__dict__").get("__file__")
            if isinstance(path, str) and not path.startswith(installed):
                with suppress(OSError):
                    times.append(os.path.getmtime(path))
    return max(each for each in times if each <= now)


def _loky() -> Any:
    return multiprocessing.get_context("loky")


@contextmanager
def _ctrl_c_held() -> Iterator[None]:
    """A process started within inherits the block, so Ctrl-C cannot break into its imports."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    for tracker in (resource_tracker, loky_tracker):  # whose own start would lift the block
        tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
