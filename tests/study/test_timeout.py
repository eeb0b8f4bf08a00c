"""What a deadline lets start. The times are made up, so that no test depends on the clock."""

import threading
from dataclasses import replace

import numpy as np
import pytest

from lorp_opt import LossRankRegressor, LossRankWarning
from lorp_opt.search import budgets
from lorp_opt.search.problem import Problem
from lorp_opt.study import workers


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
