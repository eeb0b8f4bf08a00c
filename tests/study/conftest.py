import tempfile

import pytest

from lorp_opt.study import claims, store
from tests.study.servers import Server


@pytest.fixture(scope="session")
def server():
    with tempfile.TemporaryDirectory() as home:  # pytest's own folders are closed to other users
        server = Server(home)
        yield server
        server.stop()


@pytest.fixture
def postgresql(server):
    return server.emptied()


@pytest.fixture(params=["journal", "postgresql"])
def storage(request, tmp_path):
    if request.param == "journal":
        return str(tmp_path / "study.log")
    return request.getfixturevalue("postgresql")


@pytest.fixture
def impatient(monkeypatch):
    """Limits of a length that a test can wait for."""
    monkeypatch.setattr(claims, "SILENCE_SECONDS", 0.3)
    monkeypatch.setattr(store, "PATIENCE_SECONDS", 2.0)
    monkeypatch.setattr(store, "NOTICE_SECONDS", 0.0)
