import gc
import os
import signal

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")  # the tests already run in parallel

import numpy as np  # noqa: E402
import optuna  # noqa: E402
import pytest  # noqa: E402
from hypothesis import settings  # noqa: E402

from lorp_opt.plugin import registry  # noqa: E402

settings.register_profile("quick", max_examples=20, derandomize=True, deadline=None, database=None)
settings.load_profile("quick")
optuna.logging.set_verbosity(optuna.logging.WARNING)
# A shell's background job ignores Ctrl-C, and so the tests that send one would never end.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_collection_finish():
    """The collector need not walk the libraries' modules again and again."""
    gc.freeze()


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def fresh_registry(monkeypatch):
    """Plugins that a test registers do not outlive it."""
    monkeypatch.setattr(registry, "_current", None)
