"""Workers on a Dask cluster, which may have none yet, or lose its scheduler."""

import pickle
import time
from collections.abc import Sequence
from typing import Any

import cloudpickle

from .store import NOTICE_SECONDS, Lost, logger
from .task import Candidate, Result, Task

EMPTY_SECONDS = 30.0  # for a worker to appear, unless joblib's wait_for_workers_timeout is longer
_CHECK_SECONDS = 0.5  # between questions to the scheduler
_ANSWER_SECONDS = 2.0  # for its answer, without which it counts as having no workers


def in_dask_worker() -> bool:
    from distributed import get_worker

    try:
        get_worker()
    except ValueError:
        return False
    return True


class Cluster:
    def __init__(self, client: Any, task: Task, deadline: float, patience: float | None) -> None:
        self._client, self._deadline = client, deadline
        self._patience, self._told = max(EMPTY_SECONDS, patience or 0), False
        # Unlike scattered data, a computed result is restored when its workers are lost.
        self._task = self._submit(pickle.loads, cloudpickle.dumps(task))
        self.size = max(self._threads() or 0, 1)
        self._asked = self._staffed = time.monotonic()

    def submit(self, candidates: Sequence[Candidate], rows: int) -> Any:
        return self._submit(_attempt, self._task, candidates, rows)

    def check(self) -> None:
        if self._client.status != "running" or self._task.cancelled():
            raise _lost("has lost its scheduler")
        if time.monotonic() - self._asked < _CHECK_SECONDS:
            return
        threads, self._asked = self._threads(), time.monotonic()
        if threads:
            self.size, self._staffed = threads, self._asked
            return
        waited = self._asked - self._staffed
        lack = "no answer from its scheduler" if threads is None else "no workers"
        if waited > self._patience or self._asked > self._deadline:
            raise _lost(f"has had {lack} for {waited:.0f} s")
        if waited > NOTICE_SECONDS and not self._told:
            logger.warning("Waiting up to %.0f s for a Dask cluster with %s.", self._patience, lack)
            self._told = True

    def close(self) -> None:
        self._task.release()  # unlike cancel, this does not wait for the scheduler

    def _submit(self, *call: Any) -> Any:
        try:
            return self._client.submit(*call, pure=False)
        except Exception:
            if self._client.status == "running":
                raise
        raise _lost("has lost its scheduler")

    def _threads(self) -> int | None:
        try:
            return sum(self._client.nthreads(callback_timeout=_ANSWER_SECONDS).values())
        except (OSError, RuntimeError, AttributeError):  # a client that closes drops its scheduler
            return None


def _lost(state: str) -> Lost:
    return Lost(f"The Dask cluster {state}.", "workers")


def _attempt(task: Task, candidates: Sequence[Candidate], rows: int) -> Sequence[Result]:
    return task.attempt(candidates, rows)
