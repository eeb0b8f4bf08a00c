import time
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import make_scorer, recall_score

import lorp_opt
from lorp_opt import LossRankClassifier, LossRankRegressor, LossRankWarning, RegressorFamily
from lorp_opt.common.deadline import planning_for
from lorp_opt.hats import RidgePath
from lorp_opt.model.results import best_rows
from lorp_opt.plugin import Dataset, seconds_left
from lorp_opt.ranking.candidate import Candidate
from lorp_opt.search.outcome import Outcome
from lorp_opt_plugins import Trees

pytestmark = pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning")


def table(n, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.uniform(-2, 2, (n, 3))
    return X, np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2] + rng.normal(0, 0.2, n)


def trials(model):
    return pd.DataFrame(model.results_).sort_values("trial")[["family", "rows", "score"]]


def test_more_effort_is_more_trials_and_each_is_near_the_noise():
    (X, y), (new, truth) = table(150), table(500, seed=1)
    models = [LossRankRegressor(effort=e).fit(X, y) for e in ("quick", "default", "thorough")]
    counts = [len(trials(each)) for each in models]
    assert counts[0] < counts[1] < counts[2]
    assert all(np.std(each.predict(new) - truth) < 0.3 for each in models)
    again = LossRankRegressor(effort="quick", timeout=1000).fit(X, y)
    assert trials(again).values.tolist() == trials(models[0]).values.tolist()


def test_an_unknown_effort_is_named():
    with pytest.raises(ValueError, match=r"effort 'quik'.*quick"):
        LossRankClassifier(effort="quik").fit(*table(20)[:1], np.arange(20) % 2)


def test_a_study_is_not_continued_under_another_effort(tmp_path):
    model = LossRankRegressor(families="lbfr", n_trials=2, storage=str(tmp_path / "s.log"))
    model.fit(*table(40))
    with pytest.raises(ValueError, match="begun with effort='default'"):
        model.set_params(effort="quick").fit(*table(40))


def test_a_thorough_model_is_saved_and_refitted_as_it_is(tmp_path):
    X, y = table(80)
    model = LossRankRegressor(families="geometry", effort="thorough", n_trials=4).fit(X, y)
    lorp_opt.save(model, tmp_path / "m")
    loaded = lorp_opt.load(tmp_path / "m")
    assert loaded.effort == "thorough"
    np.testing.assert_allclose(loaded.refit(X, y).predict(X), model.predict(X), atol=1e-5)


def test_a_bag_without_time_still_finds_the_signal():
    (X, y), (new, truth) = table(3000), table(500, seed=1)
    data, params = Dataset.of(X, y), {"style": "greedy", "leaves": 31, "leaf_rows": 5, "columns": 1}
    with planning_for(time.monotonic()):
        state, _ = Trees().bag(data, params)
    assert len(state["roots"]) <= 5 * 20
    assert np.std(Trees().predict(state, params, Dataset.of(new, truth))[:, 0] - truth) < 0.5


@pytest.mark.parametrize("stored", [False, True])
def test_only_a_trial_that_is_not_stored_is_told_to_hurry(stored, tmp_path):
    told = []

    class Line(RegressorFamily):
        name, symmetric = "line", True

        def solve(self, data, params):
            told.append(seconds_left())
            return {}

        def hat(self, data, params):
            return data.X @ np.linalg.pinv(data.X)

    storage = str(tmp_path / "s.log") if stored else None
    LossRankRegressor(families=Line(), n_trials=1, timeout=500, storage=storage).fit(*table(30))
    assert (min(told) < 500) != stored


def test_without_time_for_all_the_rows_the_model_is_of_a_sample_and_says_so():
    class Slow(RegressorFamily):
        name, symmetric = "slow", True

        def hat(self, data, params):
            time.sleep(0.2 * (data.n == 800))
            return data.X @ np.linalg.pinv(data.X)

    X, _ = table(4000)
    with pytest.warns(LossRankWarning, match="fitted on 800 of the 4,000 rows"):
        model = LossRankRegressor(families=Slow(), timeout=0.01).fit(X, 2 * X[:, 0])
    assert np.isnan(model.held_out_predictions_).sum() == 3200
    np.testing.assert_allclose(model.predict(X[:5]), 2 * X[:5, 0], atol=0.3)


def test_a_scorer_is_called_only_a_few_times_once_time_is_up():
    calls = []

    def recall(y, predicted):
        calls.append(1)
        return recall_score(y, predicted, average="macro")

    X, y = table(200)
    LossRankClassifier(families="lbfr", scoring=make_scorer(recall), timeout=1e-3).fit(X, y > 1)
    assert len(calls) <= 20


def test_a_sample_without_a_class_does_not_stand_for_the_table():
    class Slow(RegressorFamily):
        name, symmetric = "slow", True

        def hat(self, data, params):
            time.sleep(0.3 * (data.n == 800))
            return RidgePath.from_features(lambda rows: data.X[rows], data)

    X, _ = table(4000)
    model = LossRankClassifier(families=Slow(), timeout=0.01).fit(X, X[:, 0] > 1.995)
    assert not np.isnan(model.held_out_predictions_).any()


def test_hurried_trees_in_time_go_as_far_on_all_the_rows_as_on_their_folds():
    (X, y), (new, truth) = table(3000), table(500, seed=1)
    data = replace(Dataset.of(X, y), time=np.arange(3000))
    params = {"style": "greedy", "leaves": 31, "leaf_rows": 5, "columns": 1}
    with planning_for(time.monotonic()):
        state, held_out = Trees().bag(data, params)
    error = np.std(Trees().predict(state, params, Dataset.of(new, truth))[:, 0] - truth)
    assert error < 1.1 * np.std((held_out[:, 0] - y)[data.judged])


@pytest.mark.parametrize(("nats_on_sample", "rows"), [(1600, 800), (1000, 20_000), (400, 20_000)])
def test_a_sample_takes_over_only_if_it_is_as_hard_as_the_table(nats_on_sample, rows):
    """The winner has 2 nats a row on the table, and the other candidate 0.5 on the sample."""
    whole, other = Candidate("whole", "quadratic", {}), Candidate("other", "quadratic", {})
    problem = SimpleNamespace(data=SimpleNamespace(n=20_000), least_rows=0)
    problem.attempt = lambda candidate, rows: Outcome(candidate, rows, nats_on_sample)
    outcomes = {0: Outcome(whole, 20_000, 40_000), 1: Outcome(other, 800, 400)}
    assert best_rows(problem, outcomes, stopped=True) == rows
