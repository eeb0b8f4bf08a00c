import io
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from joblib.externals import loky
from sklearn.dummy import DummyRegressor

from lorp_opt import LossRankSearch
from lorp_opt.explain import progress
from tests.helpers import fit, sample


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.drawn = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        if "trials" in text:
            self.drawn.set()
        return super().write(text)


@pytest.fixture
def shown(monkeypatch):
    """What a call writes to standard error, if every fit counts as long."""
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("FORCE_COLOR", "1")

    def run(call, stream, patience=0):
        with monkeypatch.context() as patch:
            patch.setattr(progress, "_PATIENCE", patience)
            patch.setattr(sys, "stderr", stream)
            call()
        return stream.getvalue()

    return run


def small_fit(**options):
    return fit(*sample(), families=["knn"], n_trials=3, **options)


def test_a_long_fit_in_a_terminal_shows_progress_to_the_end(shown):
    assert "3 trials  fitting the final model" in shown(small_fit, Terminal())


def test_a_search_shows_progress_before_its_first_trial_ends(shown):
    class Waits(DummyRegressor):
        def fit(self, X, y):
            assert sys.stderr.drawn.wait(30)
            return super().fit(X, y)

    search = LossRankSearch(Waits(), {"strategy": ["mean", "median"]})
    assert "fitting the final model" in shown(lambda: search.fit(*sample()), Terminal())


def test_short_redirected_and_silenced_fits_show_nothing(shown):
    assert shown(small_fit, Terminal(), patience=600) == ""
    assert shown(small_fit, io.StringIO()) == ""
    assert shown(lambda: small_fit(verbose=0), Terminal()) == ""


def test_workers_show_nothing(shown):
    with ThreadPoolExecutor(1) as pool:
        assert shown(lambda: pool.submit(small_fit).result(), Terminal()) == ""
    with loky.ProcessPoolExecutor(1) as pool:
        assert not pool.submit(progress._in_main_thread).result()


def test_progress_that_is_asked_for_goes_to_a_file_as_plain_lines(shown):
    text = shown(lambda: small_fit(verbose=1), io.StringIO())
    assert text.startswith("trial   1  best: knn")
    assert "\x1b" not in text
