"""The best trial is the model to use, and everything names that trial."""

import numpy as np
import pytest
from scipy import special
from sklearn.base import clone
from sklearn.linear_model import LassoCV, LogisticRegression
from sklearn.metrics import log_loss, root_mean_squared_error

import lorp_opt
from lorp_opt import LossRankClassifier, LossRankRegressor
from lorp_opt_plugins import BestSubset, Penalized
from tests.helpers import fit, sample

pytestmark = pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning")


def steps(n, rng):
    """A table for trees: y jumps where two columns cross their thresholds."""
    X = rng.uniform(-1, 1, (n, 6))
    return X, 3.0 * ((X[:, 0] > 0.3) ^ (X[:, 1] > -0.2)) + rng.normal(0, 0.3, n)


@pytest.mark.parametrize("classes", [False, True])
@pytest.mark.parametrize("best", ["trees", "spline"])
def test_everything_names_the_best_trial_whether_or_not_it_has_a_hat(best, classes, rng):
    X, y = steps(500, rng) if best == "trees" else sample(500, 6, noise=0.5)
    estimator = LossRankClassifier if classes else LossRankRegressor
    model = estimator(families=["spline", "trees"], n_trials=8)
    model.fit(X, y > np.median(y) if classes else y)
    trial = model.study_.best_trial
    assert trial.params["family"] == model.best_family_ == model.best_estimator_.family.name == best
    assert trial.number == model.results_["trial"][0]
    assert trial.value == pytest.approx(model.results_["score"][0])
    settings = {k: v for k, v in trial.params.items() if not k.endswith(("family", "loss"))}
    assert settings.items() <= model.best_params_.items()
    assert f"trial {trial.number}," in " ".join(model.summary().split())


@pytest.mark.parametrize("stored", [False, True])
def test_a_clone_of_the_winner_fits_its_setting_and_searches_nothing(stored, tmp_path):
    X, y = sample(120)
    model = fit(X, y)
    if stored:
        lorp_opt.save(model, tmp_path / "model")
        model = lorp_opt.load(tmp_path / "model")
    again = clone(model.best_estimator_).fit(X, y)
    assert len(again.study_.trials) == 1
    assert again.predict(X) == pytest.approx(model.best_estimator_.predict(X), abs=0.01)


def test_the_summary_says_when_the_scorer_has_overruled_the_score():
    def flatness(estimator, X, y):
        return -np.std(estimator.predict(X))

    model = fit(*sample(150), families=["spline", "knn"], scoring=flatness)
    assert model.results_["trial"][0] != model.study_.best_trial.number
    line = f"overruled the score, which prefers {model.study_.best_params['family']}, trial"
    assert line in " ".join(model.summary().split())


def test_where_the_truth_is_logistic_the_winner_is_as_good_as_logistic_regression(rng):
    X = rng.normal(size=(5400, 6))
    y = rng.random(5400) < special.expit(X @ [3, -2, 2, 1, 1, -1] - 3)
    model = LossRankClassifier().fit(X[:400], y[:400])
    peer = LogisticRegression().fit(X[:400], y[:400])
    ours, theirs = (
        log_loss(y[400:], each.predict_proba(X[400:])) for each in (model.best_estimator_, peer)
    )
    assert model.best_loss_ == "logistic"
    assert ours < 1.03 * theirs


def test_a_log_scale_does_not_win_by_describing_the_noise_alone(rng):
    X = rng.uniform(0, 1, (400, 2))
    y = (10 * X[:, 0] ** 3 + 10 * X[:, 1] ** 3 + 0.05) * rng.lognormal(0, 0.1, 400)
    model = fit(X, y, families=["spline"], losses=[Penalized(target_scale=["identity", "log"])])
    assert model.best_params_["penalized.target_scale"] == "identity"


@pytest.mark.parametrize("signal", [0, 1])
def test_a_wide_table_reports_the_error_that_it_has(signal, rng):
    X = rng.normal(size=(1080, 120))
    y = signal * X[:, :3] @ [2, -1.5, 1] + rng.normal(size=1080)
    (X, new), (y, truth) = np.split(X, [80]), np.split(y, [80])
    model = fit(X, y)
    peer = LassoCV().fit(X, y).predict(new) if signal else np.full(1000, y.mean())
    error = root_mean_squared_error(truth, model.predict(new))
    lower, upper = model.predict_interval(new).T
    assert error < 1.1 * root_mean_squared_error(truth, peer)
    assert model.expected_error_ == pytest.approx(error, rel=0.25)
    assert np.mean((lower <= truth) & (truth <= upper)) > 0.8


def test_a_loaded_winner_does_not_refit_without_its_familys_configuration(tmp_path):
    (X, y), family = sample(60, 4), BestSubset(size=1)
    lorp_opt.save(model := fit(X, y, families=[family]), tmp_path / "model")
    with pytest.raises(ValueError, match="subset with its own size"):
        clone(lorp_opt.load(tmp_path / "model").best_estimator_).fit(X, y)
    again = clone(lorp_opt.load(tmp_path / "model", families=[family]).best_estimator_).fit(X, y)
    assert again.predict(X) == pytest.approx(model.predict(X))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_wide_table_of_classes_keeps_its_true_column(rng):
    X = rng.normal(size=(550, 100))
    model = LossRankClassifier().fit(X[:50], X[:50, 0] > 0)
    assert model.score(X[50:], X[50:, 0] > 0) > 0.93
    assert "not finite" not in str(model.results_["problem"])
