import io
import re
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from joblib.externals import loky
from optuna.distributions import FloatDistribution
from sklearn.dummy import DummyRegressor

from lorp_opt import LossRankSearch
from lorp_opt.explain import progress
from lorp_opt.model_selection import GridSearchCV, OptunaSearchCV
from tests.helpers import fit, sample


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.drawn = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        if "trials" in text or "settings" in text:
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


def test_a_search_counts_settings_out_of_their_total(shown):
    grid = {"constant": [0, 1, 1, 2]}  # a repeat is fitted once
    search = GridSearchCV(DummyRegressor(strategy="constant"), grid, cv=3, verbose=1)
    assert "3/3 settings  fitting the final" in shown(lambda: search.fit(*sample()), Terminal())
    lines = shown(lambda: search.fit(*sample()), io.StringIO()).splitlines()
    assert lines[0] == "setting   1/3  best: constant=0"
    assert lines[-1] == "setting   3/3  fitting the final model"


@pytest.mark.parametrize(
    ("values", "limits", "end"),
    [
        (FloatDistribution(0, 1), {"n_trials": 3}, r"  3/3"),
        ([0, 1], {"n_trials": 9}, r"  2/2"),
        (FloatDistribution(0, 1), {"n_trials": None, "timeout": 0.05}, r" *\d+"),
    ],
)
def test_a_sampled_search_shows_a_total_where_it_has_one(shown, values, limits, end):
    estimator = DummyRegressor(strategy="constant")
    search = OptunaSearchCV(estimator, {"constant": values}, cv=2, verbose=1, **limits)
    text = shown(lambda: search.fit(*sample()), io.StringIO())
    assert re.search(f"setting {end}  fitting", text)
