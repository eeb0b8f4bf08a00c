import pickle
from dataclasses import replace

import numpy as np
import optuna
import pandas as pd
import pytest
import sklearn
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import lorp_opt
from lorp_opt import LossRankClassifier, LossRankObjective, LossRankRegressor, LossRankWarning
from lorp_opt.data.schedule import schedule
from lorp_opt.hats import RidgePath
from lorp_opt.hats.left_out import LeftOut
from lorp_opt.model.held_out import HeldOut
from lorp_opt.model.steps.residual_quantiles import ResidualQuantiles
from lorp_opt.plugin import Dataset
from lorp_opt_plugins import Pinball

pytestmark = pytest.mark.integration


def shops(seed=0, count=120, rows=5):
    """A shop's own level has deviation 2, and the noise 0.3. Its size tells it apart."""
    rng = np.random.default_rng(seed)
    shop = np.repeat(np.arange(count), rows)
    X = pd.DataFrame({"shop": [f"s{each}" for each in shop], "size": rng.normal(size=count)[shop]})
    X["price"] = rng.normal(size=len(X))
    return X, 3 * X["price"] + rng.normal(0, 2, count)[shop] + rng.normal(0, 0.3, len(X))


def quick(**options):
    return LossRankRegressor(families=["lbfr", "knn"], n_trials=8, **options)


def rmse(model, X, y):
    return np.sqrt(np.mean((model.predict(X) - y) ** 2))


def covered(model, X, y):
    lower, upper = model.predict_interval(X).T
    return np.mean((lower <= y) & (y <= upper))


@pytest.fixture(scope="module")
def grouped():
    X, y = shops()
    train = X.index % 5 > 0
    return quick().fit(X[train], y[train], groups="shop")


def test_the_error_and_the_intervals_are_those_of_unseen_groups(grouped):
    X, y = shops(1, 2000, 1)
    X["shop"] += " new"
    assert grouped.expected_error_ == pytest.approx(2, rel=0.15)
    assert rmse(grouped, X, y) == pytest.approx(2, rel=0.1)
    assert 0.85 < covered(grouped, X, y) < 0.95
    np.testing.assert_array_equal(grouped.predict(X), grouped.predict(X.drop(columns="shop")))
    assert "On unseen groups" in grouped.summary()
    assert "groups=" not in grouped.summary()


def test_a_known_group_keeps_its_effect_in_files_and_pickles(grouped, tmp_path):
    X, y = (each[::5] for each in shops())
    lorp_opt.save(grouped, tmp_path / "m")
    copies = lorp_opt.load(tmp_path / "m"), pickle.loads(pickle.dumps(grouped))
    assert rmse(grouped, X, y) < 0.4
    assert rmse(grouped.best_estimator_, X, y) < 0.4
    for copy in copies:
        np.testing.assert_array_equal(copy.predict(X), grouped.predict(X))


def test_groups_are_a_name_a_column_or_routed_values():
    X, y = shops(count=30)
    numbers, shop = X.drop(columns="shop"), X["shop"]
    named = quick().fit(X, y, groups="shop")
    np.testing.assert_array_equal(quick().fit(X, y, groups=shop).predict(X), named.predict(X))
    with sklearn.config_context(enable_metadata_routing=True):
        pipeline = make_pipeline(StandardScaler(), quick().set_fit_request(groups=True))
        pipeline.fit(numbers, y, groups=shop.to_numpy())
    np.testing.assert_allclose(pipeline.predict(numbers), named.predict(numbers), atol=1e-4)


def test_an_objective_ranks_by_groups():
    X, y = shops()
    objective = LossRankObjective(X.drop(columns="shop"), y, families="lbfr", groups=X["shop"])
    study = optuna.create_study(sampler=objective.sampler())
    study.optimize(objective, n_trials=4)
    assert objective.build(study).expected_error_ == pytest.approx(2, rel=0.15)


def test_a_classifier_does_not_take_a_known_face_for_skill():
    X, _ = shops(count=60)
    y = np.repeat(np.random.default_rng(1).integers(2, size=60), 5)
    model = LossRankClassifier(families=["lbfr", "knn"], n_trials=8).fit(X, y, groups="shop")
    assert model.expected_error_ > 0.35
    assert model.score(X, y) > 0.95


@pytest.mark.parametrize(("rows", "width"), [(30, 40), (90, 3)])
def test_left_out_errors_are_those_of_refits(rows, width):
    rng = np.random.default_rng(0)
    X, y, sets = rng.normal(size=(rows, width)), rng.normal(size=rows), np.arange(rows) % 3
    data = Dataset.of(X, y, rng.uniform(1, 3, rows))
    expected = 0
    for out in (sets == each for each in range(3)):
        refit = Ridge(2).fit(X[~out], y[~out], data.weights[~out])
        expected += data.weights[out] @ (y[out] - refit.predict(X[out])) ** 2
    path = RidgePath.from_features(X, data)
    assert LeftOut(path.basis, data.target, sets).error(path.at(2)) == pytest.approx(expected)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.integers(0, 12), min_size=3, max_size=60).filter(lambda x: len(set(x)) > 2))
def test_no_block_splits_a_group_or_looks_ahead(keys):
    keys = np.array(keys)
    for order in schedule(len(keys), groups=keys):
        assert not any(set(keys[block.earlier]) & set(keys[block.rows]) for block in order)
    (order,) = schedule(len(keys), time=keys)
    assert all(keys[block.earlier].max() < keys[block.rows].min() for block in order)


@pytest.fixture(scope="module")
def walks():
    """Twenty levels that each drift by steps of 0.5, in shuffled rows."""
    rng = np.random.default_rng(0)
    levels = rng.normal(0, 8, 20) + np.cumsum(rng.normal(0, 0.5, (22, 20)), axis=0)
    week, shop = np.indices(levels.shape).reshape(2, -1)
    X = pd.DataFrame({"shop": shop, "week": week, "price": rng.normal(size=len(shop))})
    X = X.sample(frac=1, random_state=0)
    y, past = levels.ravel()[X.index] + 2 * X["price"], X["week"] < 20
    return quick().fit(X[past], y[past], groups="shop", time="week"), X[~past], y[~past]


def test_in_time_each_group_goes_on_from_where_it_stood(walks, tmp_path):
    model, X, y = walks
    # The last level errs by 0.5·√1.5 over two weeks, and the mean level by 0.5·√8.
    assert rmse(model, X, y) < 0.9
    assert covered(model, X, y) > 0.85
    assert "On later rows" in model.summary()
    lorp_opt.save(model, tmp_path / "m")
    np.testing.assert_array_equal(lorp_opt.load(tmp_path / "m").predict(X), model.predict(X))


def test_in_time_a_new_group_is_named_and_its_intervals_are_wide(walks):
    model, X, y = walks
    with pytest.warns(LossRankWarning, match="'shop'.*does not know"):
        assert covered(model, X.assign(shop=99), y) > 0.8


@pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning")
@pytest.mark.parametrize(
    ("times", "period", "history"),
    [
        (pd.date_range("2021-01-01", periods=42, freq="MS"), 12, 30),
        (np.arange(49), 7, 35),
        (2000 + np.arange(130) / 17, 17, 100),
    ],
    ids=["months", "days", "other"],
)
def test_a_short_seasonal_history_is_carried_on(times, period, history):
    steps, X = np.arange(len(times)), pd.DataFrame({"when": times})
    y = 0.1 * steps + 10 * np.sin(2 * np.pi * steps / period)
    y += np.random.default_rng(0).normal(size=len(y))
    model = LossRankRegressor().fit(X[:history], y[:history], time="when")
    assert rmse(model, X[history:], y[history:]) < 2


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"groups": "shopp"}, "shop"),
        ({"groups": [1, 2]}, "one value for each of the 20 rows"),
        ({"groups": [1, 2] * 10}, "At least 3 groups"),
        ({"time": [None, *range(19)]}, "time has 1 gap"),
        ({"time": "shop"}, "numbers, dates or ordered"),
    ],
)
def test_bad_groups_and_times_are_refused(given, message):
    with pytest.raises(ValueError, match=message):
        quick().fit(*shops(count=4), **given)


def test_the_summary_names_an_option_only_where_rows_are_alike():
    X, y = shops(count=60)
    rng = np.random.default_rng(1)
    X["day"] = pd.to_datetime(rng.permutation(300), unit="D")
    plain, walk = X["price"] + rng.normal(size=300), np.cumsum(rng.normal(size=300))
    texts = [
        " ".join(quick().fit(X, target).summary().split())
        for target in (y, plain + walk[X["day"].rank().astype(int) - 1], plain)
    ]
    found = [("groups='shop'" in text, "time='day'" in text) for text in texts]
    assert found == [(True, False), (False, True), (False, False)]


@pytest.mark.parametrize("family", ["lbfr", "knn"])
def test_a_known_groups_quantiles_follow_its_own_errors(family, tmp_path):
    rng = np.random.default_rng(0)
    shop, levels = np.tile(np.arange(100), 12), 5 * rng.exponential(size=100)
    X = pd.DataFrame({"shop": shop, "price": rng.normal(size=1200)})
    y = 20 + levels[shop] + X["price"] + rng.normal(0, 0.3, 1200)
    model = LossRankRegressor(families=[family], n_trials=4).fit(X[:600], y[:600], groups="shop")
    lorp_opt.save(model, tmp_path / "model")
    found = lorp_opt.load(tmp_path / "model").predict_quantiles(X[600:], [0.05, 0.5, 0.95])
    below = np.mean(y[600:].to_numpy()[:, None] < found, axis=0)
    np.testing.assert_allclose(below, [0.05, 0.5, 0.95], atol=0.05)


def test_groups_that_differ_only_in_case_are_merged_with_a_notice():
    X, y = shops(count=20)
    X.loc[:1, "shop"] = "S0"
    with pytest.warns(LossRankWarning, match="'shop' has 1 spelling.*keeps them apart"):
        quick().fit(X, y, groups="shop")


@pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning")
@pytest.mark.parametrize(
    "spell",
    [
        lambda week: pd.Series(week, name="week_id"),
        lambda week: pd.Series(week, dtype="category", name="week"),
        lambda week: pd.Series(pd.Categorical([f"W{k:02}" for k in week], ordered=True), name="w"),
    ],
)
def test_the_times_column_carries_a_trend_however_it_is_named_or_typed(spell):
    week = np.arange(60)
    X, y = spell(week).to_frame(), 0.5 * week + np.random.default_rng(0).normal(0, 0.3, 60)
    model = LossRankRegressor(families=["lbfr"]).fit(X[:50], y[:50], time=X.columns[0])
    assert rmse(model, X[50:], y[50:]) < 0.6


def test_a_time_that_has_no_place_among_the_categories_is_refused():
    X = pd.DataFrame({"week": pd.Categorical([f"W{k:02}" for k in range(20)], ordered=True)})
    model = LossRankRegressor(families=["lbfr"], n_trials=2).fit(X, np.sqrt(range(20)), time="week")
    with pytest.raises(ValueError, match="'week' is the time, and 'W20' was not among"):
        model.predict(pd.DataFrame({"week": ["W20"]}))


def test_one_later_row_gives_a_model_that_says_how_little_it_knows():
    X, y = shops(count=9)
    model = quick().fit(X[["price"]], y, time=np.repeat([0, 1, 2], [22, 22, 1]))
    assert np.isfinite(model.predict_interval(X[["price"]])).all()
    assert "With only 1 of 45 rows held out" in model.summary()


def test_forecasts_that_all_fell_short_do_not_make_an_interval_one_sided():
    X, y = np.arange(30.0)[:, None], 3 + np.random.default_rng(0).normal(size=(30, 1))
    data = replace(Dataset.of(X, y), time=np.arange(30))
    model = quick().fit(X, y[:, 0])._model
    model = replace(model, steps=[ResidualQuantiles.of(HeldOut(data, 0 * y))])
    lower, upper = model.quantiles(X, 0 * y, np.array([-0.9, 0.9]), np.isnan(X))[:, 0].T
    assert upper.min() > 3
    assert lower.max() < -3


@pytest.mark.parametrize(
    ("loss", "family"),
    [("poisson", "lbfr"), ("gamma", "lbfr"), ("absolute", "lbfr"), ("poisson", "knn")],
)
def test_levels_reach_groups_of_very_different_sizes_under_any_loss(loss, family, rng):
    shop, week = np.indices((15, 20)).reshape(2, -1)
    X, means = pd.DataFrame({"shop": shop, "week": week}), np.geomspace(100, 10_000, 15)[shop]
    y, past = rng.poisson(means), week < 16
    model = LossRankRegressor(families=family, losses=loss, n_trials=2)
    model.fit(X[past], y[past], groups="shop", time="week")
    np.testing.assert_allclose(model.predict(X[~past]), means[~past], rtol=0.2)


def test_a_class_that_appears_late_draws_a_warning_and_does_not_take_over(rng):
    X = pd.DataFrame({"week": np.arange(400) // 8, "x": rng.normal(size=400)})
    X["z"], past = rng.normal(size=400), X["week"] < 40
    y = np.where((X["week"] >= 36) & (X["x"] > 0), 2, X["z"] > 0)
    with pytest.warns(LossRankWarning, match="Class 2 appears only in the latest rows"):
        model = LossRankClassifier().fit(X[past], y[past], time="week")
    assert model.predict_proba(X[~past])[y[~past] != 2, 2].mean() < 0.75


def test_a_quantile_holds_for_known_groups_of_two_rows(rng):
    shop = np.arange(3300) % 150
    X = pd.DataFrame({"shop": shop, "price": rng.normal(size=3300)})
    y = rng.normal(size=150)[shop] + X["price"] / 2 + rng.normal(0, 0.3, 3300)
    model = LossRankRegressor(families="lbfr", losses=[Pinball(0.9)], n_trials=2)
    model.fit(X[:300], y[:300], groups="shop")
    assert 0.8 < np.mean(y[300:] < model.predict(X[300:])) < 0.95
