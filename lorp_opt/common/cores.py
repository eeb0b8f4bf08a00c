"""Independent work on several cores.

NumPy and SciPy each bring a pool of BLAS threads, and on small matrices the two wait for each
other. So those pools are held to one thread, and whole pieces of work run side by side in their
place. The pieces are the same however many cores there are, so the results are too.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import Any, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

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
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.lock, self.extra, self.holders = threading.Lock(), 0, 0
        self.limits: Any = None
        self.allowed = 1


_process = _Process()
_shared = ContextVar("shared", default=False)
if hasattr(os, "register_at_fork"):  # a child has none of its parent's threads
    os.register_at_fork(after_in_child=_process.reset)


@cache
def _pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (so that its pool is found)

    return ThreadpoolController().select(user_api="blas")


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
    with _process.lock:
        if wanted and not _process.holders:
            stated = (os.environ.get(name, "").partition(",")[0] for name in _VARIABLES)
            limits = [int(each) for each in stated if each.isdecimal() and int(each)]
            limits += [pool["num_threads"] for pool in _pools().info() if pool["num_threads"]]
            _process.allowed, _process.limits = min([_machine(), *limits]), _pools().limit(limits=1)
        _process.holders += wanted
    try:
        yield
    finally:
        with _process.lock:
            _process.holders = max(_process.holders - wanted, 0)
            if not _process.holders and _process.limits:
                _process.limits.restore_original_limits()
                _process.allowed, _process.limits = 1, None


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


def _finished(item: Any) -> Any:
    raise RuntimeError("The work has ended.")


def side_by_side(function: Callable[[T], R], items: Iterable[T]) -> list[R]:
    """``function`` of each item, in their order. Any core that is free, or comes free, helps.

    Example:
        >>> side_by_side(abs, [-1, 2, -3])
        [1, 2, 3]
    """
    waiting = list(enumerate(items))[::-1]
    results: list[Any] = [None] * len(waiting)
    errors: dict[int, BaseException] = {}
    helpers: list[threading.Thread] = []

    def work() -> None:
        while True:
            with _process.lock:
                if errors or not waiting:
                    return
                place, item = waiting.pop()
                if waiting and _shared.get() and _process.extra + 1 < cores():
                    _process.extra += 1
                    helpers.append(threading.Thread(target=copy_context().run, args=[helping]))
                    helpers[-1].start()
            try:
                check_time()
                results[place] = function(item)
            except BaseException as error:
                errors[place] = error

    def helping() -> None:
        try:
            work()
        finally:
            count_working(-1)

    try:
        work()
    finally:
        with _process.lock:
            waiting.clear()
            _process.extra -= 1  # while this one waits, the helpers' own work may have its core
        try:
            for helper in helpers:
                helper.join()
        finally:
            count_working(1)
            function = _finished  # the closures form a cycle, which would keep its arrays alive
    if errors:
        raise errors[min(errors)]
    return results
