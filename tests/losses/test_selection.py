"""The loss that is chosen for y."""

import numpy as np
import optuna
import pytest

import lorp_opt
from lorp_opt_plugins import Pinball
from tests.helpers import curve, fit, sample
from tests.losses.draws import draw

QUICK = {"families": ["lbfr"], "n_trials": 12}


@pytest.mark.parametrize(
    ("drawn", "chosen", "why"),
    [
        ("poisson", "poisson", "y holds counts"),
        ("overdispersed", "poisson", "y holds counts"),
        ("gamma", "gamma", "long upper tail"),
        ("tweedie", "tweedie", "of them are 0"),
        ("normal", "penalized", ""),
    ],
)
def test_with_no_loss_named_y_gets_its_own_and_the_summary_says_why(drawn, chosen, why):
    X, y = draw(drawn, 500)
    model = fit(X, y, **QUICK)
    assert model.best_loss_ == chosen
    assert why in " ".join(model.summary().split())
    assert model.predict(X).sum() == pytest.approx(y.sum(), rel=0.04)
    assert model.expected_error_ == pytest.approx(np.std(model.predict(X) - y), rel=0.15)


@pytest.mark.parametrize("drawn", ["poisson", "gamma", "tweedie", "absolute", "pinball"])
def test_named_losses_of_unlike_measures_compete(drawn):
    losses = ["penalized", "poisson", "gamma", "tweedie", "absolute", Pinball(0.9)]
    assert fit(*draw(drawn, 500), losses=losses, **QUICK).best_loss_ == drawn


def test_a_named_loss_that_is_left_out_is_reported():
    model = lorp_opt.LossRankRegressor(losses=["gamma", "poisson"], **QUICK)
    with pytest.warns(lorp_opt.LossRankWarning, match="gamma is left out.* in row"):
        model.fit(*draw("poisson", 100))


def test_settings_are_searched_and_found():
    counts, amounts = (
        fit(*draw("overdispersed", 2000), **QUICK),
        fit(*draw("tweedie", 2000), **QUICK),
    )
    assert counts.study_.best_params["poisson.dispersion"] == pytest.approx(3, rel=0.2)
    assert amounts.study_.best_params["tweedie.power"] == pytest.approx(1.5, abs=0.06)


def test_rare_events_with_exposure_are_learned_and_no_mean_is_zero():
    rng = np.random.default_rng(0)
    X, exposure = rng.uniform(-1, 1, (6000, 3)), rng.uniform(0.05, 1, 6000)
    rate = 0.04 * np.exp(1.2 * X[:, 0])
    model = fit(X, rng.poisson(rate * exposure) / exposure, exposure, families=["lbfr", "spline"])
    assert model.best_loss_ == "poisson"
    assert np.abs(np.log(model.predict(X) / rate)).mean() < 0.25
    assert model.predict(50 * X).min() > 0


def test_a_line_that_is_cut_off_at_zero_keeps_normal_noise():
    X, y = draw("normal", 500)
    assert fit(X, np.maximum(y, 0), **QUICK).best_loss_ == "penalized"


def test_a_stored_study_keeps_its_loss_and_the_reason(tmp_path):
    X, y = draw("poisson", 200)
    first = fit(X, y, families=["lbfr"], n_trials=2, storage=tmp_path / "log")
    second = fit(X, y, families=["lbfr"], n_trials=4, storage=tmp_path / "log")
    assert first.best_loss_ == second.best_loss_ == "poisson"
    assert "was chosen since" in " ".join(second.summary().split())


def test_one_study_keeps_one_loss_whatever_the_columns():
    X, y = draw("gamma", 600)
    X = np.c_[X, y + np.random.default_rng(0).normal(0, 0.05, 600)]  # leaves normal noise

    def objective(trial):
        return lorp_opt.LossRankObjective(X[:, : 3 + trial.number], y, families=["lbfr"])(trial)

    study = optuna.create_study()
    study.optimize(objective, n_trials=2)
    assert [trial.params["loss"] for trial in study.trials] == ["gamma", "gamma"]


@pytest.mark.parametrize("seed", range(3))
def test_a_few_outliers_do_not_pass_for_a_long_tail(seed):
    X, logs = sample(seed=seed)
    model = fit(X, np.exp(logs) + 30 * (np.arange(80) < 3), families=["spline"])
    assert model.best_loss_ != "gamma"
    assert np.corrcoef(model.predict(X), np.exp(curve(X)))[0, 1] > 0.9
