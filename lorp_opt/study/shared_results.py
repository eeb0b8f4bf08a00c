"""Results that processes share through a study, so that each is computed once."""

from collections.abc import Iterable, Mapping
from math import inf
from typing import Any

from .claims import Claims
from .store import Store
from .task import Candidate, Key, Request, Task


class SharedResults:
    """Claims requests. A subclass says how results are written and read.

    Attributes:
        outcomes: The results of every process, as far as they have been read.
    """

    def __init__(self, store: Store, name: str, task: Task, limit: int | None = None) -> None:
        self._store, self._bundle, self._limit = store, task.bundle, limit or inf
        self._claims = Claims(store, name)
        self.outcomes: dict[Key, Any] = {}
        self._mine: dict[Key, Any] = {}
        self._taken: set[Key] = set()

    @property
    def stored(self) -> bool:
        """Whether the study outlasts this process."""
        return self._store.location is not None

    @property
    def spent(self) -> bool:
        return len(self.outcomes) >= self._limit

    def claim(self, requests: Mapping[Key, Request]) -> list[Request]:
        """Start the first of these that nobody has run or is running, with its bundle."""
        if not (wanted := self._free(requests)):
            self._look()
            wanted = self._free(requests)
        if not wanted:
            self._claims.announce(self._mine)
            return []
        self._claims.announce([*self._mine, *wanted])
        self._look()
        if not (won := self._free(wanted)):
            self._claims.announce(self._mine)
        return [(self._open(candidate, rows), rows) for candidate, rows in won.values()]

    def add(self, outcomes: Iterable[Any]) -> None:
        """Take in results, claimed or not, for :meth:`save` to write."""
        raise NotImplementedError

    def save(self) -> None:
        raise NotImplementedError

    def _open(self, candidate: Candidate, rows: int) -> Candidate:
        self._mine[candidate.key, rows] = None
        return candidate

    def _read_others(self) -> None:
        raise NotImplementedError

    def _look(self) -> None:
        # In this order, as a claim is withdrawn only once its result is in the study.
        if self.stored:
            slowest = max((outcome.seconds for outcome in self.outcomes.values()), default=0.0)
            self._taken = self._claims.of_others(slowest, self.outcomes)
        self._read_others()

    def _free(self, requests: Mapping[Key, Request]) -> dict[Key, Request]:
        busy = self.outcomes.keys() | self._taken | self._mine.keys()
        room = self._limit - len(busy)
        free: dict[Key, Request] = {}
        first = None
        for key, (candidate, rows) in requests.items():
            if key not in busy and len(free) < room:
                bundle = self._bundle(candidate), rows
                if bundle == (first := first or bundle):
                    free[key] = candidate, rows
        return free
