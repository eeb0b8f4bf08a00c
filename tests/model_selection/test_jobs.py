"""Whole searches with ``n_jobs``, whose first fits run in this process."""

import os
import signal
import threading
import time

import numpy as np
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.model_selection import cross_val_score
from sklearn.tree import DecisionTreeRegressor

from lorp_opt import LossRankWarning
from lorp_opt.model_selection import GridSearchCV
from tests.helpers import sample
from tests.study.servers import wait_until

pytestmark = pytest.mark.integration
X, Y = sample(60)


def trees(**options):
    grid = {"max_depth": [1, 2, 3, 5], "min_samples_leaf": [1, 3, 9]}
    return GridSearchCV(DecisionTreeRegressor(random_state=0), grid, cv=5, **options)


def test_the_results_are_those_of_one_process():
    alone, shared = (trees(n_jobs=count).fit(X, Y).cv_results_ for count in (1, 2))
    for column in ("mean_test_score", "pruned"):
        np.testing.assert_array_equal(alone[column], shared[column])


def test_a_search_runs_inside_joblibs_workers():
    nested = cross_val_score(trees(n_jobs=2), X, Y, cv=2, n_jobs=2, error_score="raise")
    np.testing.assert_array_equal(nested, cross_val_score(trees(), X, Y, cv=2))


@pytest.mark.parametrize("why", ["ran out of time", "was interrupted"])
def test_an_endless_fit_here_does_not_hold_up_the_end(why):
    here, before = os.getpid(), set(threading.enumerate())

    class Endless(DummyRegressor):
        def fit(self, X, y):
            if self.constant and why == "was interrupted":
                time.sleep(0.2)  # for the result before this one to be taken in
                os.kill(here, signal.SIGINT)
            while self.constant:
                time.sleep(0.01)
            return super().fit(X, y)

    timeout = 0.5 if why == "ran out of time" else None
    search = GridSearchCV(Endless(), {"constant": [0, 1]}, cv=2, n_jobs=2, timeout=timeout)
    with pytest.warns(LossRankWarning, match=why):
        assert search.fit(X, Y).best_params_ == {"constant": 0}
    wait_until(lambda: all(thread.daemon for thread in set(threading.enumerate()) - before))
