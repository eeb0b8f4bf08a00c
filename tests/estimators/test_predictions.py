"""Predictions stay sane where there was no data, and estimate the mean."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.sanity import error_ratio
from lorp_opt import LossRankWarning
from tests.helpers import Gaussian, fit, sample

SEEDS = 2


def normal(seed, n, p):
    rng = np.random.default_rng(seed)
    return rng, rng.normal(size=(n, p)), rng.normal(size=n)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_the_log_scale_is_tried_however_far_behind_its_families_start(seed):
    _, X, e = normal(seed, 400, 4)
    model = fit(X, np.exp(3 + 1.35 * X[:, 0] + 0.75 * X[:, 1] + 0.5 * e))
    assert model.best_params_.get("penalized.target_scale") == "log"


@pytest.mark.parametrize("families", [None, "lbfr", "spline", Gaussian()], ids=str)
def test_a_new_value_in_a_nearly_constant_column_moves_little_and_is_named(families):
    _, X, e = normal(0, 300, 4)
    X[:, 3] = np.r_[0.01, 0.011, 0.009, np.zeros(297)]
    y = np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2] + 0.3 * e
    X = pd.DataFrame(X, columns=list("abcd"))
    model, new = fit(X, y, families=families, n_trials=families and 8), X[:9].assign(d=50)
    with pytest.warns(LossRankWarning, match=r"9 of 9 row.*column\(s\) 'd'\.") as caught:
        predicted = model.predict(new)
    assert len(caught) == 1
    assert y.min() < predicted.min() < predicted.max() < y.max()
    with pytest.warns(LossRankWarning):
        assert np.ptp(model.predict_interval(new), axis=1).min() > np.ptp(y) / 2


@pytest.mark.parametrize("seed", range(SEEDS))
def test_long_tailed_features_do_not_throw_predictions(seed):
    _, logs, e = normal(seed, 2150, 5)
    X = np.exp(1.5 * logs)
    y = np.log1p(X[:, 0]) + np.sqrt(X[:, 1]) / 3 + 0.3 * e
    assert fit(X[:150], y[:150]).score(X[150:], y[150:]) > 0.4


@pytest.mark.parametrize("seed", range(3))
def test_awkward_columns_and_a_bounded_target(seed):
    assert error_ratio(seed) < 3


def test_totals_come_out_right_for_amounts_and_counts():
    rng, X, e = normal(0, 600, 4)
    amounts = np.exp(6 + 0.5 * X[:, 0] + 1.3 * e) * (rng.random(600) > 0.2)
    counts = rng.poisson(np.exp(1.5 + 0.4 * X[:, 0]) * rng.exponential(size=600))
    for y, tolerance in ((amounts, 0.1), (counts, 0.05)):
        assert fit(X, y).predict(X).sum() == pytest.approx(y.sum(), rel=tolerance)


def test_a_target_that_is_never_negative_gets_no_negative_prediction_or_bound():
    rng, X, _ = normal(0, 400, 3)
    model = fit(X, rng.poisson(np.exp(X[:, 0] - 0.5)))
    assert model.predict(3 * X).min() >= 0
    assert model.predict_interval(X).min() == 0


@pytest.mark.parametrize("seed", range(SEEDS))
def test_a_season_is_forecast_from_a_year_and_a_half(seed):
    days, e = np.arange(720), normal(seed, 720, 1)[2]
    X = pd.DataFrame({"day": pd.date_range(f"2021-{1 + 5 * seed % 12}-01", periods=720)})
    y = 100 + 20 * np.sin(2 * np.pi * days / 365.25) + 3 * e
    model, later = fit(X[:540], y[:540]), y[540:]
    assert np.mean((model.predict(X[540:]) - later) ** 2) < 2 * 3**2
    lower, upper = model.predict_interval(X[540:]).T
    assert np.mean((lower < later) & (later < upper)) >= 0.8


@pytest.mark.parametrize("seed", range(SEEDS))
def test_a_true_trend_goes_on(seed):
    rng, X, e = normal(seed, 200, 8)
    x = rng.uniform(size=(200, 1))
    found = fit(x, 2 * x[:, 0] + 0.1 * e).predict([[1.5], [5]])
    np.testing.assert_allclose(found, [3, 10], rtol=0.05)
    X[:, 0] = np.exp(X[:, 0])
    corner = np.array([[100, 3, 3, 3, 3, 3, 3, 3], [1, -2, -2, -2, -2, -2, -2, -2]])
    found = fit(X, X.sum(axis=1) + 0.1 * e).predict(corner)
    np.testing.assert_allclose(found, corner.sum(axis=1), rtol=0.05)


def test_rows_of_little_weight_do_not_hide_a_trend():
    rng, _, e = normal(0, 150, 1)
    x, trusted = rng.uniform(size=(150, 1)), np.arange(150) < 75
    y = np.where(trusted, 2, -5) * x[:, 0] + 0.1 * e
    model = fit(x, y, np.where(trusted, 1, 1e-6), families="lbfr", n_trials=4)
    assert model.predict([[3]]) == pytest.approx(6, rel=0.1)


def test_an_interval_covers_a_trend_that_the_guard_has_flattened():
    rng, _, e = normal(0, 150, 1)
    x, group = rng.uniform(size=150), rng.choice([-1, 1], 150)
    model = fit(np.c_[x, group], 2 * x * group + 0.1 * e, families="lbfr", n_trials=8)
    lower, upper = model.predict_interval([[3, -1], [3, 1]]).T
    assert ((lower < [-6, 6]) & (upper > [-6, 6])).all()


def test_a_curve_through_replicates_is_not_taken_for_an_exact_law():
    x, y = np.repeat(np.arange(5.0), 20)[:, None], np.repeat([-2.0, 1, -1, 2, 0], 20)
    assert abs(fit(x, y, families="lbfr", n_trials=8).predict([[50]])[0]) < 3


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_a_trend_goes_on_in_any_unit(unit):
    rng, _, e = normal(0, 60, 1)
    x = rng.uniform(size=(60, 1))
    model = fit(unit * x, 2 * x[:, 0] + 0.05 * e, families="spline", n_trials=2)
    assert model.predict([[3 * unit]]) == pytest.approx(6, rel=0.05)


def test_one_wild_target_does_not_hide_a_trend(rng):
    x = rng.uniform(size=(100, 1))
    y = 2 * x[:, 0] + rng.normal(0, 0.1, 100) - 90 * (np.arange(100) == 0)
    assert fit(x, y).predict([[2]]) == pytest.approx(4, rel=0.1)


def test_a_recurring_record_is_recalled_but_a_table_appended_to_itself_is_not(rng):
    X, y = sample(300, noise=1)
    rows, twice = np.repeat(np.arange(300), 1 + rng.poisson(0.4, 300)), np.tile(np.arange(300), 2)
    np.testing.assert_allclose(fit(X[rows], y[rows], families="spline").predict(X), y)
    assert np.std(fit(X[twice], y[twice], families="spline").predict(X) - y) > 0.8


def test_rare_surcharges_within_the_range_of_y_count_in_the_mean(rng):
    X = rng.uniform(size=(400, 1))
    y = 50 * X[:, 0] + rng.normal(0, 0.3, 400) + 15 * (rng.random(400) < 0.1) * (X[:, 0] < 0.6) - 9
    assert fit(X, y, families="spline").predict(X).mean() == pytest.approx(y.mean(), abs=0.2)


def test_a_long_tail_beyond_the_range_of_y_counts_in_the_mean(rng):
    X, y = sample(500, noise=0)
    y = y + rng.lognormal(0, 1.3, 500)
    assert fit(X, y - 5).predict(X).mean() == pytest.approx(y.mean() - 5, abs=0.1)
