"""Targets with stray values, with bounds, or of a kind that is not modelled."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special
from sklearn.base import clone

from lorp_opt import LossRankClassifier, LossRankRegressor, LossRankWarning
from lorp_opt.inputs.training_table import prepare
from lorp_opt_plugins import Penalized
from tests.helpers import fit, sample


@settings(max_examples=8)
@given(st.integers(0, 99), st.sampled_from([-9999999, -9999, -99, 999, 1e12]))
def test_one_wild_y_is_named_and_changes_no_prediction(seed, wild):
    X, y = sample(100, noise=0.1, seed=seed)
    model = LossRankRegressor(families=["spline"], n_trials=2)
    with pytest.warns(LossRankWarning, match=rf"in row\(s\) {seed} "):
        model.fit(X, np.where(np.arange(100) == seed, wild, y))
    clean = fit(np.delete(X, seed, 0), np.delete(y, seed), families=["spline"], n_trials=2)
    assert model.predict(X) == pytest.approx(clean.predict(X))


def test_several_wild_values_on_both_sides_are_left_out():
    X, y = sample(300)
    y[:6] = [-9999, -999, -8888, 7777, 99999, -500]
    assert prepare(X, y).data.places.tolist() == list(range(6, 300))


def test_a_negative_code_among_large_amounts_is_left_out(rng):
    assert prepare(sample()[0], np.r_[-9999, rng.lognormal(12, 0.5, 79)]).data.n == 79


def test_codes_for_a_missing_count_are_left_out_of_every_row_that_has_them(rng):
    X, y = sample(200)[0], rng.poisson(3, 200)
    y[:10], y[10:20] = -999, 9999
    assert prepare(np.c_[X, np.arange(200)], y).data.n == 180


@pytest.mark.parametrize("kind", ["lognormal", "claims", "rare label", "exponential law", "closed"])
def test_large_values_that_are_real_stay(kind):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X, rare = rng.uniform(size=(300, 2)), np.arange(300) < 3 + seed
        X[:, 1] = rare
        y = {
            "lognormal": rng.lognormal(0, 2, 300),
            "claims": rng.lognormal(0, 1, 300) * (rng.random(300) < 0.08),
            "rare label": np.where(rare, 5000, rng.normal(size=300)),
            "closed": np.where(rare, 0, rng.normal(1000, 10, 300)),
            "exponential law": np.exp(40 * X[:, 0]),
        }[kind]
        assert prepare(X, y).data.n == 300


def test_the_user_can_keep_a_wild_y_and_a_clone_of_the_winner_does_not():
    X, y = sample(60)
    y[0] = 9999
    options = {"families": ["spline"], "n_trials": 2}
    assert fit(X, y, losses=[Penalized(outliers="keep")], **options).results_["rows"][0] == 60
    with pytest.warns(LossRankWarning, match="left out as errors"):
        clone(fit(X, y, **options).best_estimator_).fit(X, y)


@pytest.mark.parametrize(("low", "high"), [(0, 1), (0, 100), (1, 5)])
def test_a_share_or_a_rating_stays_within_its_bounds(low, high, rng):
    X = rng.normal(size=(300, 2))
    y = low + (high - low) * rng.binomial(50, special.expit(1 + 5 * X[:, 0])) / 50
    model, new = fit(X, y, families=["spline", "lbfr"]), rng.uniform(-3, 3, (500, 2))
    for found in (model.predict(new), model.predict_quantiles(new, [0.01, 0.5, 0.99])):
        assert low <= found.min() < found.max() <= high


def test_an_exact_line_that_ends_at_1_goes_on():
    x = np.linspace(0, 1, 100)
    with pytest.warns(LossRankWarning):
        assert fit(x[:, None], x).predict([[2]]) == pytest.approx(2, abs=0.01)


@pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning")
def test_a_rounded_or_rising_amount_is_not_capped(rng):
    x = np.repeat(np.arange(20.0), 10)
    for y in (np.round(5 + x / 4 + rng.normal(0, 0.2, 200)), 5 * x + 2 + rng.uniform(-2, 2, 200)):
        assert fit(x[:, None], y, n_trials=3).predict([[30]]) > 1.15 * y.max()


def test_a_class_for_each_row_is_refused(rng):
    with pytest.raises(ValueError, match="3,000 labels in 3,000 rows: too many classes"):
        LossRankClassifier().fit(rng.normal(size=(3000, 2)), np.arange(3000))


def test_a_y_of_one_column_is_fitted_as_the_flat_one():
    X, y = sample(40)
    flat, column = (fit(X, 7 * each, n_trials=8).predict(X) for each in (y, y[:, None]))
    np.testing.assert_array_equal(column, flat[:, None])


def test_a_time_and_an_event_draw_a_notice(rng):
    y = np.column_stack([rng.exponential(size=80), rng.random(80) < 0.7])
    with pytest.warns(LossRankWarning, match="Censoring is not modelled"):
        LossRankRegressor(n_trials=2).fit(sample()[0], y)
