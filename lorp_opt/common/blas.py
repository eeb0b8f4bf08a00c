"""The thread pools of the BLAS libraries, limited from whichever thread runs a fit.

Some libraries have one limit for the whole process, as the OpenBLAS in NumPy's wheels does. Others,
such as MKL, may have one for each thread.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

from threadpoolctl import LibController, ThreadpoolController


@dataclass(frozen=True)
class Pools:
    """The libraries, by what a limit on them applies to."""

    of_process: list[LibController]
    of_thread: list[LibController]

    def limits(self) -> list[int]:
        """Their present numbers of threads, where they tell."""
        return list(filter(None, (pool.num_threads for pool in self.of_process + self.of_thread)))


@cache
def pools() -> Pools:
    import scipy.linalg  # noqa: F401  (so that its pool is found)

    found = ThreadpoolController().select(user_api="blas").lib_controllers
    of_thread = list(filter(_is_limited_by_thread, found))
    return Pools([pool for pool in found if pool not in of_thread], of_thread)


def hold_to_one_thread(chosen: list[LibController]) -> Callable[[], None]:
    """Returns the function that undoes it. That leaves alone a limit that was set in between."""
    before = [(pool, threads) for pool in chosen if (threads := pool.num_threads or 1) > 1]
    for pool, _ in before:
        _set_threads(pool, 1)

    def restore() -> None:
        for pool, threads in before:
            if pool.num_threads == 1:
                _set_threads(pool, threads)

    return restore


@contextmanager
def one_thread(chosen: list[LibController]) -> Iterator[None]:
    restore = hold_to_one_thread(chosen)
    try:
        yield
    finally:
        restore()


def _set_threads(pool: LibController, threads: int) -> None:
    """From threadpoolctl 3.8, the thread that limits OpenBLAS controls it, and others are ignored.

    Fits begin and end on any thread, so control is taken for this call alone.
    """
    release = getattr(pool, "clear_controlling_thread", lambda force: None)
    release(force=True)
    pool.set_num_threads(threads)
    release(force=True)


def _is_limited_by_thread(pool: LibController) -> bool:
    """Whether a new thread escapes the limit that this one sets."""
    seen: list[int | None] = []
    other = threading.Thread(target=lambda: seen.append(pool.num_threads))
    with one_thread([pool]):
        other.start()
        other.join()
    return seen != [1]
