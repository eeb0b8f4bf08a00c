"""A PostgreSQL server and a PgBouncer of the tests' own, on loopback."""

import os
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import psycopg
import pytest

PASSWORD = "hunter2"
USER = "postgres" if os.name == "posix" and os.geteuid() == 0 else None  # both refuse to be root


def program(name):
    folders = [*map(str, Path("/usr/lib/postgresql").glob("*/bin")), "/usr/sbin"]
    found = shutil.which(name, path=os.pathsep.join([os.environ["PATH"], *folders]))
    return found or pytest.skip(f"{name} is not installed; .ci/run installs it")


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, seconds=60):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end, "it never happened"
        time.sleep(0.02)


class Server:
    def __init__(self, home):
        self.home, self.port, self.running = Path(home), free_port(), False
        initdb = program("initdb")
        if USER:
            shutil.chown(home, USER)
        (self.home / "password").write_text(PASSWORD)
        options = "-U lorp -E UTF8 --no-locale --no-sync --auth=password --pwfile=password"
        self._run(initdb, "-D", "data", *options.split())

    def _run(self, *command):
        subprocess.run(command, cwd=self.home, user=USER, check=True, stdout=subprocess.DEVNULL)

    def start(self):
        if not self.running:
            options = f"-h 127.0.0.1 -p {self.port} -k {self.home} -F"
            self._run(program("pg_ctl"), "-D", "data", "-l", "log", "-o", options, "start")
            self.running = True

    def stop(self):
        if self.running:
            self._run(program("pg_ctl"), "-D", "data", "-m", "immediate", "stop")
            self.running = False

    def url(self, port=None):
        return f"postgresql://lorp:{PASSWORD}@127.0.0.1:{port or self.port}/postgres"

    def execute(self, statement):
        with psycopg.connect(self.url(), autocommit=True) as connection:
            cursor = connection.execute(statement)
            return cursor.description and cursor.fetchall()

    def emptied(self):
        self.start()
        self.execute("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
        return self.url()

    @contextmanager
    def pgbouncer(self):
        """The URL of the same database through a pool in transaction mode."""
        port = free_port()
        (self.home / "users").write_text(f'"lorp" "{PASSWORD}"\n')
        (self.home / "pool.ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={self.port}\n[pgbouncer]\n"
            f"listen_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "auth_type = plain\nauth_file = users\npool_mode = transaction\ndefault_pool_size = 2\n"
        )

        def listens():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", port)) == 0

        command = [program("pgbouncer"), "-q", "pool.ini"]
        with subprocess.Popen(command, cwd=self.home, user=USER) as process:
            try:
                wait_until(listens)
                yield self.url(port)
            finally:
                process.kill()
