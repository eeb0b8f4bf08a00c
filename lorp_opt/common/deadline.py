"""Long computations that give up when their time is over."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from math import inf

UNWIND_SECONDS = 0.2  # to wait for work that was told to stop: ample, unless it is in compiled code


class TimeIsUp(BaseException):
    """Like Ctrl-C, it is no fault of the work that it ends."""


@dataclass
class Deadline:
    """A moment of ``time.monotonic``. Another thread may bring it forward."""

    end: float = inf


_current: ContextVar[Deadline | None] = ContextVar("deadline", default=None)
_planned: ContextVar[float] = ContextVar("planned", default=inf)


@contextmanager
def planning_for(end: float) -> Iterator[None]:
    """Work that can be cut short plans to be done by this moment, but nothing is stopped at it."""
    token = _planned.set(end)
    try:
        yield
    finally:
        _planned.reset(token)


@contextmanager
def until(deadline: Deadline) -> Iterator[None]:
    token = _current.set(deadline)
    try:
        yield
    finally:
        _current.reset(token)


def seconds_left() -> float:
    """Until the fit's timeout, or ∞ if there is none.

    Example:
        >>> seconds_left()
        inf
    """
    deadline = _current.get()
    return min(inf if deadline is None else deadline.end, _planned.get()) - time.monotonic()


def check_time() -> None:
    """Call it between the steps of long work, so that a timeout or Ctrl-C can end that.

    Example:
        >>> for step in range(3):
        ...     check_time()
    """
    if (deadline := _current.get()) and deadline.end < time.monotonic():
        raise TimeIsUp
