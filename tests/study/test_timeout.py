"""What a deadline lets start. The times are made up, so that no test depends on the clock."""

from dataclasses import replace

import numpy as np
import pytest

from lorp_opt import LossRankRegressor, LossRankWarning
from lorp_opt.search.problem import Problem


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
