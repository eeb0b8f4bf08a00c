import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from sklearn.base import clone
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from lorp_opt import LossRankRegressor
from lorp_opt.model.steps.residual_quantiles import slope_cost
from lorp_opt_plugins import KNN
from tests.helpers import ROOT, SMOOTHERS, curve, error, fit, for_check, sample


@pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning")
@parametrize_with_checks([LossRankRegressor()])
@pytest.mark.integration
def test_scikit_learn_checks(estimator, check):
    check(for_check(estimator, check))


def test_it_works_in_a_pipeline_and_under_clone():
    model = clone(LossRankRegressor(families=[KNN(k=(2, 30)), "spline"]))
    assert cross_val_score(make_pipeline(StandardScaler(), model), *sample(120), cv=3).mean() > 0.85


def test_one_seed_gives_one_result():
    X, y = sample(40)
    first, second, other = (fit(X, y, n_trials=70, random_state=seed) for seed in (1, 1, 2))
    assert first.results_["params"] == second.results_["params"] != other.results_["params"]
    np.testing.assert_array_equal(first.predict(X), second.predict(X))
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(first)).predict(X), first.predict(X))


def test_the_three_relevant_features_of_twenty_are_found(rng):
    X = rng.uniform(-1, 1, (300, 20))
    model = fit(X, np.sin(3 * X[:, 4]) + X[:, 9] * X[:, 17] + rng.normal(0, 0.2, 300))
    assert set(np.argsort(model.feature_relevance_)[-3:]) == {4, 9, 17}
    assert model.feature_relevance_.sum() == pytest.approx(1)


def test_the_blend_is_shown_and_can_be_turned_off():
    X, y = sample()
    blended, single = fit(X, y), fit(X, y, blend=False)
    results = pd.DataFrame(blended.results_)
    assert results["blend_weight"].sum() == pytest.approx(1)
    assert (results["blend_weight"] > 0).sum() > 1
    assert results["score"].min() == pytest.approx(blended.loss_rank_ + blended.code_length_)
    np.testing.assert_array_equal(single.predict(X), blended.best_estimator_.predict(X))


def test_the_scale_of_weights_changes_nothing_and_zero_drops_a_row(rng):
    (X, y), weights = sample(), rng.uniform(0.5, 2, 80)
    expected = fit(X[5:], y[5:], weights[5:])
    weights[:5], y[:5] = 0, 1e6
    model = fit(X, y, 1e7 * weights)
    assert model.loss_rank_ == pytest.approx(expected.loss_rank_)
    np.testing.assert_allclose(model.predict(X), expected.predict(X), atol=1e-6)


@pytest.mark.parametrize("family", SMOOTHERS)
def test_weights_act_as_precisions(family, rng):
    X, noise = sample(250, 1)[0], np.tile([0.05, 2], 125)
    y = curve(X) + noise * rng.normal(size=250)
    assert error(fit(X, y, noise**-2.0, families=[family]), 1) < 0.01


def test_several_outputs_share_a_model_whatever_their_units():
    X, y = sample(150)
    Y = np.c_[y, 1e4 * (X[:, 1] ** 2 + 0.1 * sample(150, seed=1)[0][:, 0])]
    model = fit(X, Y)
    assert (np.mean((model.predict(X) - Y) ** 2, axis=0) < 0.1 * Y.var(axis=0)).all()
    assert model.predict_interval(X).shape == (150, 2, 2)
    assert fit(X, Y * [1, 3]).loss_rank_ - model.loss_rank_ == pytest.approx(149 * np.log(3))


@pytest.mark.parametrize("coverage", [0.5, 0.9])
def test_intervals_cover_new_targets(coverage):
    X_test, y_test = sample(2000, seed=9)
    bounds = [
        fit(*sample(150, seed=s)).predict_interval(X_test, coverage=coverage) for s in range(3)
    ]
    covered = np.mean(
        [(low <= y_test) & (y_test <= high) for low, high in np.swapaxes(bounds, 1, 2)]
    )
    assert covered == pytest.approx(coverage, abs=0.04)


def test_intervals_widen_away_from_the_data_and_with_the_noise():
    near, far = np.ptp(fit(*sample()).predict_interval([[0, 0], [0, 9]]), axis=1)
    assert far > 1.5 * near
    X, logs = sample(300)
    low, high = np.ptp(fit(X, np.exp(logs)).predict_interval([[-0.5, -0.5], [0.5, 0.5]]), axis=1)
    assert high > 3 * low


@given(st.integers(0, 999))
def test_the_gradient_of_the_intervals_scale_matches_finite_differences(seed):
    rng = np.random.default_rng(seed)
    slopes, rows = rng.normal(size=2), (rng.normal(size=(30, 2)), rng.exponential(size=30))
    expected = approx_fprime(slopes, lambda at: slope_cost(at, *rows)[0], 1e-7)
    np.testing.assert_allclose(slope_cost(slopes, *rows)[1], expected, atol=1e-4)


def test_the_summary_says_who_won_and_estimates_the_error():
    X, y = sample(300)
    model = fit(pd.DataFrame(X, columns=["dose", "age"]), y)
    text = " ".join(model.summary().split())
    for part in (
        f"Winner {model.best_family_}",
        f"loss rank {model.loss_rank_:.1f}",
        "nats ahead",
        "dose",
    ):
        assert part in text
    assert float(text.split("error of about ")[1].split()[0]) == pytest.approx(0.2, rel=0.15)


@pytest.mark.integration
def test_the_library_is_quiet_and_leaves_logging_alone():
    script = """
import logging, optuna
def state():
    loggers = [logging.getLogger(name) for name in ("", "optuna", "optuna.study.study")]
    return [(each.level, list(each.handlers), list(each.filters)) for each in loggers]
before = state()
from tests.helpers import lorp_opt, sample
lorp_opt.LossRankRegressor().fit(*sample())
assert state() == before
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
