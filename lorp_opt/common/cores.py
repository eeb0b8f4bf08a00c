"""Independent work on several cores.

NumPy and SciPy each bring a pool of BLAS threads, and on small matrices the two wait for each
other. So those pools are held to one thread, and whole pieces of work run side by side in their
place. The pieces are the same however many cores there are, so the results are too.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, Generic, TypeVar

import joblib

from . import blas
from .deadline import check_time

T = TypeVar("T")
R = TypeVar("R")

# joblib and Dask set these in their workers, so an outer n_jobs is respected too.
_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS")


class _Process:
    """What all the fits of a process share.

    Attributes:
        extra: Threads at work, less those that only wait for them.
        holders: Calls that hold BLAS to one thread.
        allowed: The threads that BLAS had before, which is a limit that the user may have set.
        restore: Gives BLAS those threads back.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.lock, self.extra, self.holders = threading.Lock(), 0, 0
        self.restore: Callable[[], None] = lambda: None
        self.allowed = 1


_process = _Process()
_shared, _held = ContextVar("shared", default=False), ContextVar("held", default=False)
if hasattr(os, "register_at_fork"):  # a child has none of its parent's threads
    os.register_at_fork(after_in_child=_process.reset)


@cache
def _machine() -> int:
    """joblib's count heeds the CPU affinity and a container's quota."""
    return joblib.cpu_count()


def cores() -> int:
    """How many threads may work at once. It is 1 outside :func:`own_threads`."""
    return _process.allowed


@contextmanager
def own_threads(wanted: bool = True) -> Iterator[None]:
    """Within this, the cores go to :func:`side_by_side` and not to BLAS."""
    if not wanted:
        yield
        return
    # A thread that a holder has started takes no hold of its own, since it may outlast the fit.
    with nullcontext() if _held.get() else _hold(), blas.one_thread(blas.pools().of_thread):
        yield


@contextmanager
def _hold() -> Iterator[None]:
    """Hold the process's BLAS to one thread, until the last of its holders has ended."""
    with _process.lock:
        pools = blas.pools()
        if not _process.holders:
            stated = (os.environ.get(name, "").partition(",")[0] for name in _VARIABLES)
            limits = [int(each) for each in stated if each.isdecimal() and int(each)]
            _process.allowed = min([_machine(), *limits, *pools.limits()])
            _process.restore = blas.hold_to_one_thread(pools.of_process)
        _process.holders += 1
    token = _held.set(True)
    try:
        yield
    finally:
        _held.reset(token)
        with _process.lock:
            _process.holders = max(_process.holders - 1, 0)
            if not _process.holders:
                _process.restore()
                _process.allowed = 1


@contextmanager
def sharing(allowed: bool) -> Iterator[None]:
    """Whether :func:`side_by_side` may use threads here: only for code that is safe in them."""
    token = _shared.set(allowed)
    try:
        yield
    finally:
        _shared.reset(token)


def count_working(threads: int) -> None:
    """Counts more threads as at work, or fewer."""
    with _process.lock:
        _process.extra += threads


def side_by_side(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """``function`` of each item, in their order. Any core that is free, or comes free, helps.

    Example:
        >>> side_by_side(abs, [-1, 2, -3])
        [1, 2, 3]
    """
    return _Batch(function, items).run()


class _Batch(Generic[T, R]):
    """Items that threads take in turn.

    It is in no reference cycle, so its arrays are freed without waiting for the garbage collector.
    """

    def __init__(self, function: Callable[[T], R], items: Iterable[T]) -> None:
        self.function, self.waiting = function, list(enumerate(items))[::-1]
        self.results: list[Any] = [None] * len(self.waiting)
        self.errors: dict[int, BaseException] = {}
        self.helpers: list[threading.Thread] = []

    def run(self) -> list[R]:
        try:
            self._work()
        finally:
            with _process.lock:
                self.waiting.clear()
                _process.extra -= 1  # while this one waits, the helpers' own work may have its core
            try:
                for helper in self.helpers:
                    helper.join()
            finally:
                count_working(1)
        if self.errors:
            raise self.errors[min(self.errors)]
        return self.results

    def _work(self) -> None:
        while True:
            with _process.lock:
                if self.errors or not self.waiting:
                    return
                place, item = self.waiting.pop()
                if self.waiting and _shared.get() and _process.extra + 1 < cores():
                    _process.extra += 1
                    helper = threading.Thread(target=copy_context().run, args=[self._help])
                    self.helpers.append(helper)
                    helper.start()
            try:
                check_time()
                self.results[place] = self.function(item)
            except BaseException as error:
                self.errors[place] = error

    def _help(self) -> None:
        try:
            with blas.one_thread(blas.pools().of_thread):
                self._work()
        finally:
            count_working(-1)
