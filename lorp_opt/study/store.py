"""Calling on a storage that may fail or hang, with a limit to every wait."""

import logging
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from optuna.exceptions import StorageInternalError
from optuna.storages import BaseStorage
from sqlalchemy.exc import InterfaceError, OperationalError, SQLAlchemyError

from .passwords import redact

T = TypeVar("T")

PATIENCE_SECONDS = 30.0  # for one call, with its retries: enough for a server to restart
_LEAST_SECONDS = 10.0  # that a call still gets when the search is out of time
_RETRY_SECONDS = 0.5
NOTICE_SECONDS = 3.0  # after which a wait says what it is for
# Optuna raises KeyError for a study that is no longer there.
FAILURES = (SQLAlchemyError, StorageInternalError, OSError, KeyError)
_PASSING = (OperationalError, InterfaceError, OSError)

logger = logging.getLogger("lorp_opt")


class Lost(ConnectionError):
    """The storage or the cluster is out of reach. ``what`` names which."""

    def __init__(self, message: str, what: str = "storage") -> None:
        super().__init__(message)
        self.what = what


class Store:
    """An Optuna storage. Calls run in turn on a thread, which a caller can stop waiting for.

    So Ctrl-C never tears a write either.

    Attributes:
        location: Its path or URL, or None if it is in memory and so cannot be shared or lost.
        lost: Why it was given up, after which every call fails at once.
    """

    backend: BaseStorage

    def __init__(self, location: str | None, deadline: float) -> None:
        self.location, self.deadline = location, deadline
        self.lost: str | None = None
        self._calls: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None]
        self._calls = queue.SimpleQueue()
        if location is not None:  # an executor's thread would keep a hung process from exiting
            threading.Thread(target=self._serve, name="lorp-opt storage", daemon=True).start()

    def close(self) -> None:
        self._calls.put(None)

    def call(self, operation: Callable[[], T], *, retry: bool = True) -> T:
        """The result of an operation that is safe to repeat, or else :class:`Lost`."""
        if self.location is None:
            return operation()
        began, told = time.monotonic(), False
        limit = min(PATIENCE_SECONDS, max(self.deadline - began, _LEAST_SECONDS))
        name, reason = redact(self.location, self.location), "it does not answer"
        future: Future[T] | None = None
        while self.lost is None:
            if future is None:
                self._calls.put((operation, future := Future()))
            if wait([future], _RETRY_SECONDS).done:
                if not isinstance(error := future.exception(), FAILURES):
                    return future.result()
                cause = error.__cause__ if isinstance(error, StorageInternalError) else error
                text = " ".join(str(getattr(cause, "orig", cause or error)).split())
                future, reason = None, redact(text, self.location).rstrip(".")
                if not (retry and isinstance(cause, _PASSING)):
                    self.lost = f"The storage {name} failed: {reason}."
                    break
                time.sleep(_RETRY_SECONDS)
            if (waited := time.monotonic() - began) > limit:
                self.lost = f"The storage {name} was given up after {limit:.0f} s: {reason}."
            elif waited > NOTICE_SECONDS and not told:
                logger.warning("Waiting up to %.0f s for the storage %s: %s.", limit, name, reason)
                told = True
        raise Lost(self.lost)  # with no cause attached, which might quote the password

    def _serve(self) -> None:
        while call := self._calls.get():
            operation, future = call
            try:
                future.set_result(operation())
            except BaseException as error:
                future.set_exception(error)
