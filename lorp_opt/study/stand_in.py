"""The thread that runs a pool's trials in this process, in place of a worker that is starting."""

import ctypes
import threading
from collections.abc import Callable, Sequence
from contextvars import copy_context
from math import inf

from threadpoolctl import ThreadpoolController

from ..common import blas
from ..common.cores import own_threads
from ..common.deadline import UNWIND_SECONDS, Deadline, TimeIsUp, check_time, until
from .serving import in_pool
from .task import Candidate, Result, Task


class StandIn:
    """A thread, so that the caller's is free to feed the workers and to heed the timeout.

    Args:
        threads: A worker's share of the cores, to which the trials here are held too.
        duty: What the thread does. It calls :meth:`attempt` for each bundle.
    """

    def __init__(self, task: Task, threads: int, duty: Callable[["StandIn"], None]) -> None:
        self._task, self._threads, self._deadline = task, threads, Deadline()
        # The loaded libraries are scanned before the thread starts, so as not to race an import.
        self._openmp = ThreadpoolController().select(user_api="openmp")
        blas.pools()
        self._lock, self._in_trial = threading.Lock(), False
        self._thread = threading.Thread(target=copy_context().run, args=[duty, self])
        self._thread.start()

    def attempt(self, candidates: Sequence[Candidate], rows: int) -> Sequence[Result]:
        """Raises :class:`TimeIsUp` if it is stopped."""
        in_pool.set(True)
        with (
            own_threads(self._threads == 1),
            self._openmp.limit(limits=self._threads),
            until(self._deadline),
        ):
            try:
                with self._lock:
                    check_time()
                    self._in_trial = True
                return self._task.attempt(candidates, rows)
            finally:
                with self._lock:
                    self._in_trial = False

    def stop(self) -> None:
        """End a trial as Ctrl-C would: at its next line of Python. The duty must return then."""
        with self._lock:
            self._deadline.end = -inf
            if self._in_trial:
                thread = ctypes.c_ulong(self._thread.ident or 0)
                ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(TimeIsUp))
        self._thread.join(UNWIND_SECONDS)
