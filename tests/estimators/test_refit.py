import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.metrics import f1_score, make_scorer

import lorp_opt
from lorp_opt import LossRankClassifier, LossRankRegressor
from lorp_opt_plugins import KNN, LBFR, BlackBox, Mixture, Pinball, Spline

pytestmark = pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning")
LINE = LBFR(basis="polynomial", degree=1, penalty="none")
SITES = {"north": 0, "south": 2, "east": -3}


def table(seed, sites=("north", "south"), n=150, noise=0.2):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"a": rng.uniform(-2, 2, n), "site": rng.choice(sites, n)})
    return X, np.sin(2 * X["a"]) + X["site"].map(SITES) + rng.normal(0, noise, n)


def loaded(model, tmp_path):
    lorp_opt.save(model, tmp_path / "m")
    return lorp_opt.load(tmp_path / "m")


def blend(model):
    rows = pd.DataFrame(model.results_).query("blend_weight > 0")
    return sorted(zip(rows["family"], rows["blend_weight"], strict=True))


@pytest.fixture(scope="module")
def model():
    return LossRankRegressor(families=["spline", "kernel_ridge"], n_trials=8).fit(*table(0))


def test_a_column_that_has_become_empty_is_named(model):
    X, y = table(1)
    with pytest.warns(lorp_opt.LossRankWarning, match="'a' is empty in these rows"):
        model.refit(X.assign(a=np.nan), y)


def test_the_same_rows_give_the_same_model(model, tmp_path):
    X, y = table(0)
    np.testing.assert_allclose(
        loaded(model, tmp_path).refit(X, y).predict(X), model.predict(X), 1e-5
    )


def test_the_members_stay_and_the_intervals_are_learned_afresh(model):
    X, y = table(1, noise=1)
    before = model.predict(X)
    new = model.refit(X[["site", "a"]].assign(spare=1), y + 10)
    assert blend(new) == blend(model)
    assert new.study_ is None
    assert list(new.feature_names_in_) == ["a", "site"]
    np.testing.assert_array_equal(model.predict(X), before)
    X, y = table(2, n=1000, noise=1)
    lower, upper = new.predict_interval(X).T
    assert 0.84 < np.mean((lower < y + 10) & (y + 10 < upper)) < 0.96


def test_new_labels_and_gaps_are_learned(model):
    X, y = table(1, sites=list(SITES))
    X.loc[:9, "a"] = np.nan
    new = model.refit(X, y)
    rows = pd.DataFrame({"a": 0.0, "site": list(SITES)})
    np.testing.assert_allclose(new.predict(rows), list(SITES.values()), atol=0.35)


def test_a_refitted_line_is_least_squares_with_the_weights():
    X, y = table(0)
    model = LossRankRegressor(families=LINE, losses="quadratic").fit(X, y)
    (X, y), weights = table(1), np.linspace(1, 4, 150)
    design = pd.get_dummies(X)
    expected = LinearRegression().fit(design, y, weights).predict(design)
    np.testing.assert_allclose(model.refit(X, y, weights).predict(X), expected, atol=1e-8)


def test_a_loaded_model_keeps_what_the_user_had_fixed(tmp_path):
    X, y = table(0)
    family = LBFR(basis="polynomial", degree=1, penalty="ridge", ridge=7.0)
    model = loaded(LossRankRegressor(families=family).fit(X, y), tmp_path)
    assert model.refit(*table(1)).refit(*table(2)).best_params_["lbfr.ridge"] == 7
    model = loaded(LossRankRegressor(families="spline", losses=Pinball(0.9)).fit(X, y), tmp_path)
    X, y = table(1, n=600, noise=1)
    assert np.mean(y < model.refit(X, y).predict(X)) == pytest.approx(0.9, abs=0.04)


@pytest.mark.integration
def test_a_classifier_learns_a_new_class_and_keeps_its_options(tmp_path):
    X, y = table(0)
    options = {"scoring": "balanced_accuracy", "class_weight": {0: 1, 1: 3}}
    model = LossRankClassifier(families=["spline", "trees"], n_trials=2, **options)
    model = loaded(model.fit(X, (y > 1).astype(int)), tmp_path)
    assert {key: model.get_params()[key] for key in options} == options
    X, y = table(1, sites=list(SITES))
    new = model.refit(X, labels := np.where(y < -1.5, 2, y > 1))
    assert new.classes_.tolist() == [0, 1, 2]
    assert new.score(X, labels) > 0.85
    assert new.expected_score_ > 0.8


@pytest.mark.integration
def test_an_option_that_the_file_lacks_must_be_given_again(tmp_path):
    X, y = table(0)
    scoring = make_scorer(f1_score)
    model = loaded(LossRankClassifier(families=LINE, scoring=scoring).fit(X, y > 1), tmp_path)
    with pytest.raises(ValueError, match=r"set_params\(scoring="):
        model.refit(X, y > 1)
    assert model.set_params(scoring=scoring).refit(X, y > 1).expected_score_ > 0.8


def test_groups_are_not_silently_dropped():
    (X, y), groups = table(0), np.arange(150) // 10
    model = LossRankRegressor(families=LINE).fit(X, y, groups=groups)
    with pytest.raises(ValueError, match="refit needs groups"):
        model.refit(X, y)
    model.fit(X.assign(shop=groups), y, groups="shop")
    assert "unseen groups" in model.refit(X.assign(shop=groups + 100), y).summary()


def test_what_cannot_be_refitted_is_named():
    X, y = table(0)
    model = LossRankRegressor(families=KNN(k=30), losses="quadratic").fit(X, y)
    with pytest.raises(ValueError, match="lacks a column"):
        model.refit(X[["a"]], y)
    with pytest.raises(ValueError, match="knn would hold training rows"):
        model.set_params(keep_rows=False).refit(X, y)


def test_the_users_own_estimator_is_refitted():
    X, y = table(0)
    model = LossRankRegressor(families=BlackBox(Ridge(alpha=5.0))).fit(X[["a"]], y)
    X, y = table(1)
    expected = Ridge(alpha=5.0).fit(X[["a"]], 5 * X["a"] + y).predict(X[["a"]])
    np.testing.assert_allclose(model.refit(X[["a"]], 5 * X["a"] + y).predict(X[["a"]]), expected)


@pytest.mark.parametrize("ridge", [50.0, lorp_opt.Float(50, 100)])
def test_a_ridge_that_was_given_or_searched_is_not_solved(ridge, tmp_path):
    X, y = table(0)
    model = LossRankRegressor(families=Spline(ridge=ridge), n_trials=2).fit(X, y)
    for each in model, loaded(model, tmp_path):
        np.testing.assert_allclose(each.refit(X, y).predict(X), model.predict(X))


def test_a_family_whose_arguments_the_file_lacks_must_be_given_again(tmp_path):
    (X, y), family = table(0), Mixture(["knn", "spline"])
    model = LossRankRegressor(families=family, n_trials=1).fit(X, y)
    with pytest.raises(ValueError, match="its own components"):
        loaded(model, tmp_path).refit(X, y)
    again = lorp_opt.load(tmp_path / "m", families=family).refit(X, y)
    np.testing.assert_allclose(again.predict(X), model.predict(X))


def test_constraints_in_a_series_keep_their_names(tmp_path):
    X, y = table(0)
    X, constraints = X.assign(b=-y), pd.Series({"b": -1, "a": 0})
    model = LossRankRegressor(families="spline", n_trials=1, monotonic_cst=constraints).fit(X, y)
    assert loaded(model, tmp_path).monotonic_cst == {"b": -1, "a": 0}


def test_lost_weights_and_a_changed_order_do_not_pass_in_silence():
    X, y = table(0)
    X["site"] = pd.Categorical(X["site"], ["south", "north"], ordered=True)
    model = LossRankRegressor(families=LINE).fit(X, y, np.linspace(1, 2, 150))
    with pytest.warns(lorp_opt.LossRankWarning, match="fitted with sample_weight"):
        model.refit(X, y)
    with pytest.raises(ValueError, match="had the order"):
        model.refit(X.assign(site=X["site"].cat.reorder_categories(["north", "south"])), y)


@pytest.mark.parametrize("rows", [15, 60, 400])
def test_a_learned_geometry_is_carried_to_rows_with_other_knots(rows):
    model = LossRankRegressor(families="geometry", n_trials=1).fit(*table(0))
    new, (X, y) = model.refit(*table(1, n=rows)), table(2)
    assert new.best_params_["geometry.scales"] == model.best_params_["geometry.scales"]
    assert np.std(new.predict(X) - y) < (0.6 if rows < 20 else 0.27)
