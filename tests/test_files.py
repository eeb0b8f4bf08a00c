"""A process that is ended while it writes a file."""

import signal
import subprocess
import sys

import pytest

PROGRAM = """
import os, signal, sys, threading
from lorp_opt.common.files import atomic_write

call, where = sys.argv[1:]
real = getattr(os, call)

def ended(*arguments):
    signal.raise_signal(signal.SIGTERM)
    return real(*arguments)

def write():
    with atomic_write("model") as file:
        file.write(b"new")

setattr(os, call, ended)
if where == "no nameless files":
    vars(os).pop("O_TMPFILE", None)
threading.Thread(target=write).start() if where == "thread" else write()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it needs signals and nameless files")
@pytest.mark.parametrize(
    ("call", "where", "left"),
    [
        ("fsync", "main", b"new"),
        ("replace", "main", b"new"),
        ("fsync", "no nameless files", b"new"),
        ("fsync", "thread", b"old"),
    ],
)
def test_sigterm_ends_the_process_and_leaves_one_whole_file(tmp_path, call, where, left):
    (tmp_path / "model").write_bytes(b"old")
    done = subprocess.run([sys.executable, "-c", PROGRAM, call, where], cwd=tmp_path, check=False)
    assert done.returncode == -signal.SIGTERM
    assert {each.name: each.read_bytes() for each in tmp_path.iterdir()} == {"model": left}
