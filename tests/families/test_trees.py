import pickle
import sys
import zipfile
from dataclasses import replace

import lightgbm
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.metrics import roc_auc_score

import lorp_opt
from lorp_opt.inputs.training_table import prepare
from lorp_opt_plugins import Trees
from lorp_opt_plugins.trees import forest as forests
from lorp_opt_plugins.trees.statistics import Statistics
from tests.helpers import fit

ONE = {"families": ["trees"], "n_trials": 1}


def steps(n, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"a": rng.random(n), "b": rng.random(n), "kind": rng.choice(list("pqrs"), n)})
    X.loc[rng.random(n) < 0.1, "b"] = np.nan
    truth = 2.0 * ((X["a"] > 0.5) ^ X["kind"].isin(["p", "s"])) + 3 * X["b"].isna()
    return X, truth + rng.normal(0, 0.3, n), truth


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize("gaps", [False, True])
def test_the_arrays_predict_as_lightgbm_does(compiled, gaps, monkeypatch):
    monkeypatch.setattr(forests, "_COMPILED_VISITS", 0 if compiled else np.inf)
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(size=(3000, 2)), rng.integers(0, 70, 3000), rng.integers(0, 3, 3000)]
    y = (X[:, 0] > 0) * (1 + X[:, 2] % 2) * (X[:, 3] != 1)
    X[::7, 0] = np.nan if gaps else 0
    options = {"objective": "softmax", "num_class": 4, "min_data_per_group": 5, "verbosity": -1}
    table = lightgbm.Dataset(X, y, categorical_feature=[2, 3])  # the last class has stumps
    booster = lightgbm.train(options | {"num_threads": 1}, table, 12)
    X[::5, :2], X[::9, 2] = np.nan, 500
    once = forests.Forest.parse(booster.model_to_string(), range(4), 0.5)
    assert len(once.sets)
    found = forests.Forest.joined([once, once]).sums(X, 4)
    np.testing.assert_allclose(found, booster.predict(X, raw_score=True), atol=1e-12)
    with pytest.raises(ValueError, match="damaged"):
        replace(once, children=0 * once.children).sums(X, 4)


def test_thresholds_labels_and_gaps_are_learned_and_the_file_needs_no_lightgbm(
    tmp_path, monkeypatch
):
    (X, y, _), (new, noisy, truth) = steps(800), steps(2000, seed=1)
    model = fit(X, y, **ONE)
    assert np.mean((model.predict(new) - truth) ** 2) < 0.08
    assert model.expected_error_ == pytest.approx(np.std(model.predict(new) - noisy), rel=0.15)
    lorp_opt.save(model, tmp_path / "model")
    assert {n.rpartition(".")[2] for n in zipfile.ZipFile(tmp_path / "model").namelist()} == {
        "json",
        "npy",
    }
    monkeypatch.setitem(sys.modules, "lightgbm", None)
    for again in (lorp_opt.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert np.array_equal(again.predict(new), model.predict(new))


def test_without_lightgbm_the_default_search_goes_on_with_one_warning(monkeypatch):
    monkeypatch.setitem(sys.modules, "lightgbm", None)
    X, y, _ = steps(1100)
    with pytest.warns(lorp_opt.LossRankWarning, match="pip install lightgbm.*libgomp1") as caught:
        model = lorp_opt.LossRankClassifier(n_trials=8).fit(X, y > 1)
    assert sum("LightGBM" in str(each.message) for each in caught) == 1
    assert model.score(X, y > 1) > 0.7


def test_trees_join_the_blend_and_leave_the_others_ranks_exact():
    X, y, _ = steps(700)
    alone, both = (fit(X, y, families=f, n_trials=6) for f in (["spline"], ["spline", "trees"]))
    rows = pd.DataFrame(both.results_)
    first = [
        r[r["family"] == "spline"].sort_values("trial")
        for r in (rows, pd.DataFrame(alone.results_))
    ]
    assert first[0]["loss_rank"].iloc[0] == first[1]["loss_rank"].iloc[0]
    assert first[0]["exact"].all()
    assert both.best_family_ == "trees"
    assert "trees" in both.summary().partition(":")[0]


def test_thousands_of_labels_and_their_pairs_are_learned():
    rng = np.random.default_rng(0)
    users, shops, days = (rng.integers(0, k, 9000) for k in (1500, 25, 25))
    odds = rng.normal(0, 1.5, 1500)[users] + rng.normal(0, 2, (25, 25))[shops, days]
    X, y = (
        pd.DataFrame({"u": users, "s": shops, "d": days}).astype("category"),
        rng.logistic(odds) > 0,
    )
    model = lorp_opt.LossRankClassifier(families=[Trees(style="statistics")], n_trials=1)
    chances = model.fit(X[:7000], y[:7000]).predict_proba(X[7000:])[:, 1]
    assert roc_auc_score(y[7000:], chances) > 0.79
    wrong = np.mean((chances > 0.5) != y[7000:])
    assert model.expected_error_ == pytest.approx(wrong, abs=0.03)


def test_the_ratio_of_two_close_columns_is_learned():
    rng = np.random.default_rng(0)
    size, ratio = rng.lognormal(0, 2, 1000), rng.uniform(0.99, 1.01, 1000)
    X, y = np.c_[size, size * ratio], ratio > 1
    assert lorp_opt.LossRankClassifier(**ONE).fit(X[:700], y[:700]).score(X[700:], y[700:]) > 0.95


def test_labels_that_say_nothing_leak_nothing():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.integers(0, 600, (2000, 3)), columns=list("abc")).astype("category")
    data = prepare(X, y := rng.normal(size=2000)).data
    params = {"style": "statistics", "leaves": 16, "leaf_rows": 5, "columns": 1.0}
    assert np.mean((Trees().bag(data, params)[1][:, 0] - y) ** 2) > 0.99 * y.var()


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 59))
def test_a_rows_statistics_ignore_its_own_y_and_all_ignore_a_held_out_rows(row):
    rng = np.random.default_rng(0)
    X, y, parts = rng.integers(1, 5, (60, 2)), rng.normal(size=(60, 1)), np.arange(60) % 4
    pairs, fitted = np.array([[0, 0], [0, 1]]), np.arange(45)
    before, after = (
        Statistics.of(pairs, X, each, np.ones(60)).cross_fitted(fitted, parts)
        for each in (y, y + 100 * np.eye(60)[:, [row]])
    )
    if row >= 45:
        np.testing.assert_allclose(after, before, atol=1e-5)
    # Only the overall mean, about which they are taken, has moved.
    assert np.all(after[row, 1::2] <= before[row, 1::2] + 1e-5)


@pytest.mark.parametrize("given_as", ["groups", "time"])
def test_groups_and_time_set_what_is_held_out(given_as):
    rng = np.random.default_rng(0)
    unit = np.arange(600) // 20
    X = pd.DataFrame({"mark": rng.random(30)[unit], "x": rng.random(600), "unit": unit})
    y = rng.normal(0, 2, 30)[unit] + X["x"] + rng.normal(0, 0.1, 600)
    model = lorp_opt.LossRankRegressor(**ONE).fit(X, y, **{given_as: "unit"})
    assert model.expected_error_ > 1.3  # a leak would give about 0.2


def test_three_times_leave_one_fold_whose_rows_are_predicted():
    X, y, truth = steps(900)
    time = np.arange(900) % 3
    model = lorp_opt.LossRankRegressor(**ONE).fit(X, y, time=time)
    errors = (model.held_out_predictions_ - truth)[time == 2]
    assert np.sqrt(np.mean(errors**2)) < 0.4 * truth.std()


def test_weights_and_several_outputs():
    X, y, truth = steps(800)
    spoilt = np.arange(800) % 2 == 0
    model = fit(X, np.c_[y + 9 * spoilt, -100 * y], np.where(spoilt, 1e-4, 1), **ONE)
    errors = model.predict(X) / [1, -100] - truth.to_numpy()[:, None]
    assert np.abs(errors).mean(axis=0).max() < 0.3


def test_a_bag_of_two_classes_can_stop_on_a_single_row():
    data = prepare(np.arange(8.0)[:, None], np.arange(8) % 2, classify=True).data
    params = {"style": "greedy", "leaves": 4, "leaf_rows": 1, "columns": 1.0}
    assert Trees().bag(data, params)[1].shape == (8, 1)
