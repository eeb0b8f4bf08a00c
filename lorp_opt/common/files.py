"""Writing a file so that a reader sees the old one or the new one, never a part."""

import io
import os
import signal
import stat
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

_TERMINATING = [each for each in signal.Signals if each.name in ("SIGTERM", "SIGHUP")]


def is_stream(path: str | os.PathLike[str]) -> bool:
    """Whether this is a pipe or a device, which is written to and never replaced."""
    return os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path)


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A file that is replaced keeps its mode, and its owner where the system allows."""
    yield (buffer := io.BytesIO())
    if is_stream(path):
        Path(path).write_bytes(buffer.getbuffer())
        return
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: the folder {target.parent} does not exist.")
    old = target.stat() if target.exists() else None
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    with _termination_postponed():
        try:
            # Private from its first moment, since whoever has opened a file can go on reading it.
            _create(draft, 0o600 if old else 0o666, buffer.getbuffer())
            if old:
                _inherit(draft, old)
            draft.replace(target)
        except OSError as error:
            if error.filename != str(draft):
                raise
            raise OSError(error.errno, error.strerror, os.fspath(path)) from None
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def _termination_postponed() -> Iterator[None]:
    """A signal that would end the process with no clean-up does so after this block instead.

    Only the main thread may set a signal's handler, so on others this does nothing.
    """
    received: list[int] = []
    on_main = threading.current_thread() is threading.main_thread()
    fatal = [each for each in _TERMINATING if on_main and signal.getsignal(each) == signal.SIG_DFL]
    for each in fatal:
        signal.signal(each, lambda number, _: received.append(number))
    try:
        yield
    finally:
        for each in fatal:
            signal.signal(each, signal.SIG_DFL)
        for number in received:
            signal.raise_signal(number)


def _create(path: Path, mode: int, content: memoryview) -> None:
    """On Linux the file has no name until it is whole, so a process killed before leaves none."""
    if hasattr(os, "O_TMPFILE"):
        with suppress(OSError):  # not every file system has nameless files
            nameless = os.open(path.parent, os.O_TMPFILE | os.O_WRONLY, mode)
            with open(nameless, "wb") as file:
                _write_through(file, content)
                # The path is absolute, so src_dir_fd only makes Python call linkat, which follows
                # the symbolic link.
                os.link(f"/proc/self/fd/{nameless}", path, src_dir_fd=nameless)
            return
    path.touch(mode, exist_ok=False)
    with path.open("wb") as file:
        _write_through(file, content)


def _write_through(file: BinaryIO, content: memoryview) -> None:
    file.write(content)
    file.flush()
    os.fsync(file.fileno())


def _inherit(draft: Path, old: os.stat_result) -> None:
    if hasattr(os, "chown"):
        with suppress(OSError):
            os.chown(draft, -1, old.st_gid)
            os.chown(draft, old.st_uid, -1)
    with suppress(PermissionError):  # some file systems have no modes
        draft.chmod(stat.S_IMODE(old.st_mode))
