"""Columns with many labels, and with ordered ones."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.tree import DecisionTreeRegressor

import lorp_opt
from lorp_opt import LossRankClassifier, LossRankRegressor, LossRankWarning
from lorp_opt.inputs.training_table import prepare
from lorp_opt_plugins import BlackBox


def shops(n, count):
    rng = np.random.default_rng(0)
    x, codes = rng.uniform(-1, 1, n), rng.permutation(n // 2) % count
    codes = np.r_[codes, codes]
    y = np.sin(3 * x) + rng.normal(size=count)[codes] + 0.3 * rng.normal(size=n)
    truth = np.c_[10 * np.sin(3 * x), np.eye(count)[codes]]
    return pd.DataFrame({"x": x, "shop": [f"s{code}" for code in codes]}), y, truth


@pytest.mark.parametrize(("n", "count"), [(300, 50), (600, 200)])
def test_many_labels_do_as_well_as_a_ridge_that_knows_the_form(n, count):
    X, y, truth = shops(2 * n, count)
    model = LossRankRegressor(families=["spline"]).fit(X[:n], y[:n])
    best = Ridge(0.3**2).fit(truth[:n], y[:n]).predict(truth[n:])
    error = np.sqrt(np.mean((model.predict(X[n:]) - y[n:]) ** 2))
    assert error < 1.05 * np.sqrt(np.mean((best - y[n:]) ** 2))
    assert model.expected_error_ == pytest.approx(error, rel=0.15)


def test_effects_are_saved_and_an_unknown_label_has_none(tmp_path):
    X, y, _ = shops(400, 50)
    model = LossRankRegressor(families=["spline"]).fit(X, y)
    lorp_opt.save(model, tmp_path / "model")
    for copy in (lorp_opt.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(copy.predict(X), model.predict(X))
    with pytest.warns(LossRankWarning, match="does not know"):
        unknown = model.predict(X.assign(shop="new"))
    assert unknown.mean() == pytest.approx(y.mean(), abs=0.05)
    assert model.feature_relevance_[1] > 0.4


def test_labels_that_say_nothing_gain_nothing():
    X, _, _ = shops(400, 100)
    y = np.random.default_rng(1).normal(size=400)
    model = LossRankRegressor(families=["lbfr"]).fit(X[["shop"]], y)
    assert model.predict(X[["shop"]]).std() < 0.1


def test_refitted_estimators_and_classifiers_get_effects_too():
    X, y, _ = shops(1200, 60)
    tree = BlackBox(DecisionTreeRegressor(max_depth=3, random_state=0))
    model = LossRankRegressor(families=[tree]).fit(X[:600], y[:600])
    assert model.score(X[600:], y[600:]) > 0.85
    model = LossRankClassifier(families=["spline"]).fit(X[:600], y[:600] > 0)
    assert model.score(X[600:], y[600:] > 0) > 0.85


def test_many_labels_take_two_columns_and_format_1_keeps_thirty():
    X, y, _ = shops(2000, 300)
    assert prepare(X[["shop"]], y).data.raw.shape[1] == 2
    assert prepare(X[["shop"]], y, literal=True).data.raw.shape[1] == 30


def test_ordered_labels_become_their_places():
    sizes = pd.Categorical(["S", "XL", "M", None, "S"], ["S", "M", "L", "XL"], ordered=True)
    prepared = prepare(pd.DataFrame({"size": sizes}), np.arange(5.0))
    np.testing.assert_array_equal(prepared.data.raw, [[0, 0], [3, 0], [1, 0], [0.5, 1], [0, 0]])
    new = prepared.preparation.encoded(pd.DataFrame({"size": ["L", "xl"]}))
    np.testing.assert_array_equal(new, [[2, 0], [3, 0]])


@pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning")
@pytest.mark.parametrize(("count", "most"), [(25, 1), (60, 0.96)])  # indicators add distance
def test_intervals_cover_rows_whose_label_is_unknown(count, most):
    X, y, _ = shops(600, count)
    model = LossRankRegressor(families=["spline"]).fit(X, y)
    lower, upper = model.predict_interval(X.assign(shop="new")).T
    assert 0.85 < np.mean((lower <= y) & (y <= upper)) < most


def test_an_unknown_ordered_label_is_the_median_and_not_a_gap():
    sizes = pd.Categorical(["s", "m", "l", None] * 5, ["s", "m", "l"], ordered=True)
    preparation = prepare(pd.DataFrame({"size": sizes}), np.arange(20.0)).preparation
    with pytest.warns(LossRankWarning, match="read as its median"):
        rows = preparation.encoded(pd.DataFrame({"size": ["xxl", "m", None]}))
    assert rows.tolist() == [[1, 0], [1, 0], [1, 1]]
