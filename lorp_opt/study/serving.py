"""What a worker process does: it answers its parent's calls, one at a time."""

import gc
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from contextlib import suppress
from contextvars import ContextVar
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any

from .task import Candidate, Result, Task

# Whether this code runs in a trial of a pool. A search inside such a trial starts no pool.
in_pool = ContextVar("in_pool", default=False)


def serve(calls: Connection, lifeline: Connection, module: str) -> None:
    """The worker's main function. Its first answer says that ``module`` has been imported."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle
    threading.Thread(target=_follow, args=(lifeline,), daemon=True).start()
    in_pool.set(True)
    import_module(module)
    gc.freeze()  # so that collecting a finished search does not walk the libraries' objects
    server = _Server()
    with suppress(EOFError, OSError):  # the parent has gone
        calls.send((None, None))
        while True:
            calls.send(server.answer(*calls.recv()))


class _Server:
    """Holds the task of one search, with its cache, between calls."""

    def __init__(self) -> None:
        self._task: Task | None = None

    def answer(self, method: str, arguments: Sequence[Any]) -> tuple[Any, str | None]:
        """The method's result, and the text of its error if it raised one."""
        try:
            return getattr(self, method)(*arguments), None
        except Exception as error:
            return None, f"{type(error).__name__}: {error}"
        finally:
            for stream in (sys.stdout, sys.stderr):  # a worker is ended without notice
                with suppress(AttributeError, OSError, ValueError):
                    stream.flush()

    def load(self, task: bytes, filters: Sequence[bytes]) -> None:
        """The parent's warning filters decide, here as there, whether a warning fails a fit."""
        self._task = pickle.loads(task)
        known = []
        for each in filters:
            with suppress(Exception):  # a category that cannot be imported is not raised either
                known.append(pickle.loads(each))
        warnings.resetwarnings()
        warnings.filters.extend(known)  # type: ignore[attr-defined]

    def attempt(self, candidates: Sequence[Candidate], rows: int) -> Sequence[Result]:
        assert self._task is not None
        return self._task.attempt(candidates, rows)

    def forget(self) -> None:
        self._task = None
        gc.collect()


def _follow(lifeline: Connection) -> None:
    """Leave when the parent is killed, which closes its end of the pipe."""
    with suppress(EOFError, OSError):
        lifeline.recv_bytes()
    os._exit(1)
