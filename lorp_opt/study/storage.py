"""Opening a study in memory, in a journal file or in a database, with a lock to share it by."""

import os
import re
import threading
import zlib
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import filelock
import sqlalchemy
from optuna import storages
from optuna.exceptions import StorageInternalError
from optuna.storages import journal

_PASSWORDS = (
    r"(?<=://)([^:/@]*:)(.*)(?=@)",
    r"(?i)([?&](?:password|passwd|pwd|sslpassword)=)([^&]*)",
)


def is_url(storage: object) -> bool:
    return isinstance(storage, str) and "://" in storage


def redact(text: str, storage: object) -> str:
    """``text`` without the password of a database URL."""
    if not is_url(storage):
        return text
    url = hidden = str(storage)
    secrets = [found[2] for pattern in _PASSWORDS for found in re.finditer(pattern, url)]
    for pattern in _PASSWORDS:
        hidden = re.sub(pattern, r"\1***", hidden)
    parts = text.split(url)
    for secret in filter(None, secrets):
        # A bare "@" in a password makes its tail look like the host, which drivers then quote.
        for form in (secret, unquote(secret), quote(secret, safe=""), *secret.split("@")):
            parts = [part.replace(form, "***") if form else part for part in parts]
    return hidden.join(parts)


@dataclass(frozen=True)
class Store:
    """An Optuna storage, and the lock under which a process claims a trial."""

    backend: storages.BaseStorage
    lock: AbstractContextManager[Any]


@contextmanager
def open_store(storage: Any) -> Iterator[Store]:
    """Database errors that leave the block become ``ConnectionError``, without the password."""
    if storage is None:
        yield Store(storages.InMemoryStorage(), nullcontext())
    elif isinstance(storage, storages.BaseStorage):
        yield Store(storage, nullcontext())
    elif is_url(storage):
        failure = None
        try:
            yield from _open_database(storage)
        except (sqlalchemy.exc.SQLAlchemyError, StorageInternalError) as error:
            failure = redact(" ".join(str(getattr(error, "orig", error)).split()), storage)
        if failure is not None:  # raised out here, so that the original is not its context
            raise ConnectionError(f"The database {redact(storage, storage)} failed: {failure}")
    elif isinstance(storage, str | os.PathLike):
        yield _open_journal(Path(storage).expanduser().absolute())
    else:
        raise TypeError(f"storage is a path, a database URL or an Optuna storage, not {storage!r}.")


def _open_journal(path: Path) -> Store:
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
    guard = _JournalLock(path)
    with guard:
        backend = journal.JournalFileBackend(str(path), lock_obj=guard)  # type: ignore[arg-type]
        return Store(storages.JournalStorage(backend), guard)


class _JournalLock:
    """A lock that dies with its process, where Optuna's own would block others for a while.

    Taking it also removes the half line that a killed writer may have left.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        self._lock = filelock.FileLock(f"{path}.flock")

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

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *details: object) -> None:
        self.release()

    def __reduce__(self) -> tuple[type, tuple[Path]]:
        return _JournalLock, (self._path,)


def _open_database(storage: str) -> Iterator[Store]:
    try:
        url = sqlalchemy.make_url(storage)
    except ValueError:
        raise sqlalchemy.exc.ArgumentError("the URL is malformed") from None
    if url.drivername in ("postgres", "postgresql"):
        url = url.set(drivername="postgresql+psycopg")
    try:
        engine = sqlalchemy.create_engine(url)
    except ImportError as error:
        raise ImportError(
            f"The database needs the package {error.name!r}. For PostgreSQL, install lorp-opt "
            "with its 'postgresql' extra."
        ) from None
    lock: AbstractContextManager[Any] = nullcontext()
    if url.get_backend_name() == "postgresql":
        lock = _AdvisoryLock(engine)
    elif url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        lock = filelock.FileLock(f"{url.database}.flock")
    try:
        with lock:  # processes that create the tables at once would collide
            backend = storages.RDBStorage(url.render_as_string(hide_password=False))
        yield Store(backend, lock)
    finally:
        engine.dispose()


class _AdvisoryLock:
    """PostgreSQL's lock on a number, which the server frees when its holder disconnects."""

    def __init__(self, engine: sqlalchemy.Engine) -> None:
        self._engine = engine
        self._held = threading.local()

    def __enter__(self) -> None:
        self._held.connection = self._engine.connect()
        key = zlib.crc32(b"lorp_opt")
        self._held.connection.execute(sqlalchemy.select(sqlalchemy.func.pg_advisory_xact_lock(key)))

    def __exit__(self, *details: object) -> None:
        self._held.connection.close()
