"""How the searches that share a study keep from running the same trial, without a lock.

Each search writes what it is about to run into an attribute of its own, and then reads the others'.
Of two that want the same trial, at least one therefore sees the other, and stands back.

A claim counts while its heartbeat goes on, by the reader's clock. Optuna's own heartbeat would
serve only databases, and only ``optimize``. To ignore a claim wrongly costs no more than a trial
computed twice.
"""

import random
import threading
import time
import uuid
from collections.abc import Container, Hashable, Iterable, Iterator
from contextlib import contextmanager, suppress

from .store import FAILURES, NOTICE_SECONDS, Lost, Store, logger
from .task import Key

BEAT_SECONDS = 1.0
SILENCE_SECONDS = 4.0  # without a beat, after which a search is taken for dead
# A search that beats may still be stuck. It is waited for this long, or for so many times the
# slowest trial if that is longer.
STUCK_SECONDS = 60.0
_STUCK_FACTOR = 10
_POLL_SECONDS = 0.05  # on average, between looks at what others have done
_PREFIX = "lorp_opt:claims:"


def pause() -> float:
    """Random, so that processes that have collided do not collide again."""
    return random.SystemRandom().uniform(0, 2 * _POLL_SECONDS)


class Claims:
    """One search's claims, and its view of the others'.

    Attributes:
        owner: A random name for this search.
        alive: The names of the others that had claims at the last look.
    """

    def __init__(self, store: Store, name: str) -> None:
        self._store, self._name, self.owner = store, name, uuid.uuid4().hex
        self._study_id = store.call(lambda: store.backend.get_study_id_from_name(name))
        self.alive: list[str] = []
        self._keys: list[Key] = []
        self._beats, self._told = 0, False
        self._first_seen: dict[Hashable, float] = {}
        self._writing, self._closed = threading.Lock(), threading.Event()
        self._heart = threading.Thread(target=self._beat, name="lorp-opt heartbeat", daemon=True)

    def announce(self, keys: Iterable[Key]) -> None:
        """Replace this search's claims. They hold if :meth:`of_others` then lacks them."""
        if self._store.location is not None and (listed := list(keys)) != self._keys:
            self._keys = listed
            self._store.call(self._write)
            if self._heart.ident is None:
                self._heart.start()

    def of_others(self, slowest: float = 0.0, done: Container[Key] = ()) -> set[Key]:
        """What other searches are running, given the seconds of the slowest trial so far."""
        attributes = self._store.call(
            lambda: dict(self._store.backend.get_study_system_attrs(self._study_id))
        )
        limit = max(STUCK_SECONDS, _STUCK_FACTOR * slowest)
        self.alive, taken = [], set()
        for attribute, entry in attributes.items():
            owner = attribute.removeprefix(_PREFIX)
            if owner in (attribute, self.owner) or not entry["keys"]:
                continue
            if self._age((owner, entry["beat"])) < SILENCE_SECONDS:
                self.alive.append(owner)
                keys = {(text, rows) for text, rows in entry["keys"]}
                ages = {key: self._age((owner, key)) for key in keys if key not in done}
                taken |= {key for key, age in ages.items() if age < limit}
                if (
                    not (self._keys or self._told)
                    and max(ages.values(), default=0) > NOTICE_SECONDS
                ):
                    message = "Waiting up to %.0f s for another process's trial in the study %r."
                    logger.warning(message, limit, self._name)
                    self._told = True
        return taken

    @contextmanager
    def alone(self, task: str) -> Iterator[None]:
        """Wait until no other search is doing ``task``, and keep them from it meanwhile."""
        try:
            self.announce([(task, 0)])
            while (task, 0) in self.of_others():
                self.announce([])
                time.sleep(pause())
                self.announce([(task, 0)])
            yield
        finally:
            with suppress(Lost):
                self.announce([])

    def close(self) -> None:
        self._closed.set()
        with suppress(Lost):  # then the claims lapse by their silence
            self.announce([])

    def _age(self, sight: Hashable) -> float:
        return time.monotonic() - self._first_seen.setdefault(sight, time.monotonic())

    def _write(self) -> None:
        with self._writing:  # so that a beat cannot put older claims back
            self._beats += 1
            entry = {"beat": self._beats, "keys": [list(key) for key in self._keys]}
            self._store.backend.set_study_system_attr(
                self._study_id,
                _PREFIX + self.owner,
                entry,  # type: ignore[arg-type]
            )

    def _beat(self) -> None:
        while not self._closed.wait(BEAT_SECONDS):
            if self._keys:
                with suppress(*FAILURES):  # the search itself will find out, if it lasts
                    self._write()
