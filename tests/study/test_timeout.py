"""What a deadline lets start, and what it stops. No test measures a time."""

import threading
import time
from dataclasses import replace

import numpy as np
import pytest

from lorp_opt import LossRankRegressor, LossRankWarning
from lorp_opt.common import blas
from lorp_opt.common.cores import own_threads
from lorp_opt.plugin import check_time
from lorp_opt.search import budgets
from lorp_opt.search.problem import Problem
from lorp_opt.study import workers
from lorp_opt_plugins.regressors.kernel import Kernel

OUT_OF_TIME = "ran out of time|no time to fit"


def test_a_candidate_that_cannot_finish_gives_way_to_one_that_can(monkeypatch):
    attempt, asked = Problem.attempt, set()

    def slow_neighbors(self, candidate, rows):
        asked.add((candidate.family, rows))
        seconds = 1e4 if candidate.family == "knn" else 0.0
        return replace(attempt(self, candidate, rows), seconds=seconds)

    monkeypatch.setattr(Problem, "attempt", slow_neighbors)
    x = np.random.default_rng(0).uniform(size=(2000, 1))
    y = np.sin(9 * x[:, 0]) + np.random.default_rng(1).normal(size=2000)
    with pytest.warns(LossRankWarning, match="ran out of time"):
        model = LossRankRegressor(families=["knn", "spline"], timeout=1000).fit(x, y)
    assert ("knn", 800) in asked
    assert ("knn", 2000) not in asked
    assert model.best_family_ == "spline"


def test_a_trial_that_finished_behind_a_slower_one_is_kept(monkeypatch):
    attempt, second_is_done = Problem.attempt, threading.Event()

    def neighbors_last(self, candidate, rows, solved=None):
        if candidate.family == "knn":
            assert second_is_done.wait(60)
        outcome = attempt(self, candidate, rows, solved)
        second_is_done.set()
        return outcome

    monkeypatch.setattr(Problem, "attempt", neighbors_last)
    monkeypatch.setattr(workers, "cores", lambda: 2)
    monkeypatch.setattr(budgets, "KEPT_FOR_ALL_ROWS", 2)  # so time is up at the first result
    x = np.random.default_rng(0).uniform(size=(2000, 1))
    y = np.sin(9 * x[:, 0]) + np.random.default_rng(1).normal(size=2000)
    with pytest.warns(LossRankWarning, match="ran out of time"):
        model = LossRankRegressor(families=["knn", "kernel_ridge"], timeout=1000).fit(x, y)
    on_the_sample = [each for each in model.study_.trials if each.state.name == "PRUNED"]
    assert {each.params["family"] for each in on_the_sample} == {"knn", "kernel_ridge"}


def line(rows):
    x = np.random.default_rng(0).uniform(size=(rows, 1))
    return x, x[:, 0] + np.random.default_rng(1).normal(size=rows)


@pytest.mark.parametrize("families", [["lbfr", "knn", "kernel"], ["knn", "lbfr"]])
def test_a_fit_returns_without_a_trial_that_cannot_be_stopped(families, monkeypatch):
    attempt, released, ended = Problem.attempt, threading.Event(), threading.Event()

    def stuck_neighbors(self, candidate, rows, solved=None):
        if candidate.family == "knn":
            with own_threads():  # as in any trial
                released.wait(60)
            ended.set()
        return attempt(self, candidate, rows, solved)

    monkeypatch.setattr(Problem, "attempt", stuck_neighbors)
    monkeypatch.setattr(workers, "cores", lambda: 2)
    monkeypatch.setattr(Kernel, "threadsafe", False)  # so it waits for the trial before it
    limits = blas.pools().limits()
    try:
        with pytest.warns(LossRankWarning, match=OUT_OF_TIME):
            model = LossRankRegressor(families=families, timeout=1).fit(*line(400))
        assert not ended.is_set()
        assert blas.pools().limits() == limits
    finally:
        released.set()
    assert "knn" not in model.results_["family"]


@pytest.mark.parametrize(("rows", "stored"), [(60, False), (400, False), (60, True)])
def test_a_trial_in_the_fits_own_thread_stops_unless_it_is_stored(
    rows, stored, monkeypatch, tmp_path
):
    attempt, threads = Problem.attempt, []

    def late_kernel(self, candidate, rows, solved=None):
        if candidate.family == "kernel":
            threads.append(threading.current_thread())
            time.sleep(1)
            check_time()
        return attempt(self, candidate, rows, solved)

    monkeypatch.setattr(Problem, "attempt", late_kernel)
    monkeypatch.setattr(Kernel, "threadsafe", False)
    options = {"timeout": 1, "storage": tmp_path / "study.log" if stored else None}
    with pytest.warns(LossRankWarning, match=OUT_OF_TIME):
        model = LossRankRegressor(families=["lbfr", "kernel"], **options).fit(*line(rows))
    assert threads == [threading.current_thread()]
    assert ("kernel" in model.results_["family"]) == stored
