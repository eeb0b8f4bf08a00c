"""Opening a storage: in memory, a journal file, a database, or one of the user's own."""

import os
import random
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from math import inf
from pathlib import Path
from typing import Any

import filelock
import sqlalchemy
from optuna import storages
from optuna.exceptions import StorageInternalError
from optuna.storages import journal

from ..common.types import Params
from .passwords import HIDDEN, is_url, redact
from .store import Store

_LOCK_SECONDS = 2.0  # for a journal's lock, held for one line; the store then tries again
_SETUP_ATTEMPTS = 5  # processes that create a database's tables at once collide, and try again
_SETUP_PAUSE_SECONDS = 0.3  # at most, between those attempts
# For libpq, unless the URL has its own: a peer that has vanished is noticed within ten seconds.
_LIBPQ = {"connect_timeout": "10", "keepalives_idle": "5", "tcp_user_timeout": "10000"}


@contextmanager
def open_store(storage: Any, deadline: float = inf) -> Iterator[Store]:
    """The backend stays usable after the block, but holds no connection between calls."""
    location, connect = _locate(storage)
    with closing(Store(location, deadline)) as store:
        store.backend = store.call(connect, retry=False)  # a wrong address should fail at once
        try:
            yield store
        finally:
            if location is not None and is_url(storage):
                _stop_pooling(store.backend.engine)  # type: ignore[attr-defined]


def _locate(storage: Any) -> tuple[str | None, Callable[[], storages.BaseStorage]]:
    if storage is None:
        return None, storages.InMemoryStorage
    if isinstance(storage, storages.RDBStorage):
        return (None if _in_memory(storage.engine.url) else storage.url), lambda: storage
    if isinstance(storage, storages.BaseStorage):
        return type(storage).__name__, lambda: storage
    if is_url(storage):
        url = _parse(storage)
        if _in_memory(url):
            return None, storages.InMemoryStorage
        return str(storage), partial(_open_database, url)
    if isinstance(storage, str | os.PathLike):
        path = Path(storage).expanduser().absolute()
        _check_journal(path)
        return str(path), partial(_open_journal, path)
    raise TypeError(
        f"storage is a path, a database URL or an Optuna storage, not {type(storage).__name__}."
    )


def _check_journal(path: Path) -> None:
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder of the storage file, {path.parent}, does not exist.")
    if path.exists():
        with path.open("rb") as file:
            head = file.read(11)
        if not b'{"op_code":'.startswith(head):
            raise ValueError(
                f"{path} is not an Optuna journal, so it was left alone. For an SQLite database, "
                f"use the URL sqlite:///{path}."
            )


def _open_journal(path: Path) -> storages.BaseStorage:
    lock: Any = _JournalLock(path)
    return storages.JournalStorage(journal.JournalFileBackend(str(path), lock_obj=lock))


class _JournalLock:
    """A lock that dies with its process, where Optuna's own would block others for a while.

    Taking it also removes the half line that a killed writer may have left.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = filelock.FileLock(f"{path}.flock", timeout=_LOCK_SECONDS)

    def acquire(self) -> bool:
        self._lock.acquire(poll_interval=0.005)
        if self._path.exists() and self._path.stat().st_size:
            with self._path.open("rb+") as file:
                file.seek(-1, os.SEEK_END)
                if file.read(1) != b"\n":
                    file.seek(0)
                    file.truncate(file.read().rfind(b"\n") + 1)
        return True

    def release(self) -> None:
        self._lock.release()

    def __reduce__(self) -> tuple[type, tuple[Path]]:
        return _JournalLock, (self._path,)


def _parse(storage: str) -> sqlalchemy.URL:
    try:
        url = sqlalchemy.make_url(str(storage))
    except (ValueError, sqlalchemy.exc.ArgumentError):
        url = None
    if url is None:  # raised out here, as the original may quote the password
        raise ConnectionError(f"The database URL {redact(storage, storage)} is malformed.")
    if HIDDEN in (url.password, *url.query.values()):
        raise ConnectionError(
            f"The database URL {storage} has lost its password, which a pickle does not keep. Set "
            "storage again, or leave the password to the driver, as with PGPASSWORD or ~/.pgpass."
        )
    if url.drivername in ("postgres", "postgresql"):
        url = url.set(drivername="postgresql+psycopg")
    if url.drivername in ("postgresql+psycopg", "postgresql+psycopg2"):
        url = url.set(query=_LIBPQ | dict(url.query))
    return url


def _in_memory(url: sqlalchemy.URL) -> bool:
    return url.get_backend_name() == "sqlite" and url.database in (None, "", ":memory:")


def _stop_pooling(engine: sqlalchemy.Engine) -> None:
    sqlalchemy.event.listen(engine, "checkin", lambda connection, entry: entry.close())
    engine.dispose()


def _open_database(url: sqlalchemy.URL) -> storages.BaseStorage:
    options: Params = {}
    if url.drivername == "postgresql+psycopg":
        options["connect_args"] = {"prepare_threshold": None}  # PgBouncer swaps the sessions
    connect = partial(storages.RDBStorage, url.render_as_string(hide_password=False), options)
    for _ in range(_SETUP_ATTEMPTS - 1):
        try:
            return connect()
        except ImportError as error:
            raise ImportError(
                f"The database needs the package {getattr(error.__cause__, 'name', None)!r}. For "
                "PostgreSQL, install lorp-opt with its 'postgresql' extra."
            ) from None
        except (sqlalchemy.exc.DBAPIError, StorageInternalError):
            time.sleep(random.SystemRandom().uniform(0, _SETUP_PAUSE_SECONDS))
    return connect()
