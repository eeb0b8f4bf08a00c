"""``scoring=`` on the estimators."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics
from sklearn.datasets import make_classification
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import TunedThresholdClassifierCV

import lorp_opt
from tests.helpers import fit
from tests.losses.draws import draw

QUICK = {"families": ["lbfr", "spline"], "n_trials": 4}


def rare(weights=(0.92,), classes=2):
    X, y = make_classification(
        6000,
        6,
        n_informative=4,
        n_classes=classes,
        weights=list(weights),
        flip_y=0.05,
        random_state=1,
    )
    return X[:1500], y[:1500], X[1500:], y[1500:]


@pytest.mark.parametrize(
    ("scoring", "loss", "params"),
    [
        ("neg_mean_absolute_error", "absolute", {}),
        ("neg_mean_poisson_deviance", "poisson", {}),
        ("neg_mean_gamma_deviance", "gamma", {}),
        (
            metrics.make_scorer(metrics.d2_pinball_score, alpha=0.8),
            "pinball",
            {"pinball.level": 0.8},
        ),
        (
            metrics.make_scorer(metrics.d2_tweedie_score, power=1.3),
            "tweedie",
            {"tweedie.power": 1.3},
        ),
    ],
)
def test_a_scorer_that_matches_a_loss_selects_it(scoring, loss, params):
    (X, y), (new, truth) = draw("gamma", 600), draw("gamma", 4000, seed=1)
    model = fit(X, y, scoring=scoring, **QUICK)
    assert model.best_loss_ == loss
    assert params.items() <= model.best_params_.items()
    on_new_rows = metrics.get_scorer(scoring)(model, new, truth)
    assert model.expected_score_ == pytest.approx(on_new_rows, rel=0.1, abs=0.05)


@pytest.mark.integration
def test_f1_sets_a_threshold_as_good_as_scikit_learns(tmp_path):
    X, y, new, truth = rare()
    model = lorp_opt.LossRankClassifier(scoring="f1", **QUICK).fit(X, y)
    peer = TunedThresholdClassifierCV(LogisticRegression(), scoring="f1").fit(X, y)
    own = metrics.f1_score(truth, said := model.predict(new))
    assert own > metrics.f1_score(truth, peer.predict(new)) - 0.02
    assert model.threshold_ < 0.45
    assert np.array_equal(said, model.predict_proba(new)[:, 1] > model.threshold_)
    assert model.expected_score_ == pytest.approx(own, abs=0.08)
    assert f"above {model.threshold_:.3g}" in " ".join(model.summary().split())
    lorp_opt.save(model, tmp_path / "model")
    for again in (lorp_opt.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert np.array_equal(again.predict(new), said)


@pytest.mark.parametrize("names", [["on time", "late"], ["no", "yes"]])
@pytest.mark.integration
def test_text_labels_get_a_positive_class(names):
    X, y, new, _ = rare()
    by_number = lorp_opt.LossRankClassifier(scoring="f1", **QUICK).fit(X, y).predict(new)
    model = lorp_opt.LossRankClassifier(scoring="f1", **QUICK).fit(X, np.take(names, y))
    assert np.mean(model.predict(new) == np.take(names, by_number)) > 0.98
    assert f"{names[1]!r} is predicted where" in " ".join(model.summary().split())


def test_decisions_among_several_classes_follow_the_scorer():
    X, y, new, truth = rare((0.85, 0.1), classes=3)
    plain, scored = (
        lorp_opt.LossRankClassifier(scoring=each, **QUICK).fit(X, y).predict(new)
        for each in (None, "balanced_accuracy")
    )
    gain = np.diff([metrics.balanced_accuracy_score(truth, each) for each in (plain, scored)])
    assert gain > 0.05


def test_a_scorer_of_probabilities_leaves_the_threshold():
    X, y, new, truth = rare()
    model = lorp_opt.LossRankClassifier(scoring="roc_auc", **QUICK).fit(X, y)
    assert model.threshold_ == 0.5
    area = metrics.roc_auc_score(truth, model.predict_proba(new)[:, 1])
    assert model.expected_score_ == pytest.approx(area, abs=0.05)


def test_a_function_gets_the_users_own_rows_and_picks_the_winner():
    X, y = draw("normal", 200)
    X = pd.DataFrame(X, columns=list("abc")).assign(copy=y.round(0) * 0 + np.arange(200.0))

    def roughness(estimator, rows, truth):
        assert np.array_equal(truth, y[rows["copy"].astype(int)])
        return np.mean(np.abs(estimator.predict(rows) - truth))  # the worse, the higher

    options = {"families": ["lbfr", "knn"], "n_trials": 2, "blend": False}
    weights = np.arange(200) % 7 > 0
    assert fit(X, y, weights, **options).best_family_ == "lbfr"
    assert fit(X, y, weights, scoring=roughness, **options).best_family_ == "knn"


@pytest.mark.parametrize(
    ("scoring", "words"),
    [
        ("neg_mean_absolute_eror", "neg_mean_absolute_error"),
        ("f1", "cannot score this target"),
        ("roc_auc", "use LossRankClassifier"),
        (metrics.r2_score, "make_scorer"),
        (["r2"], "one scorer"),
    ],
)
def test_a_wrong_scorer_is_refused(scoring, words):
    with pytest.raises(ValueError, match=words):
        fit(*draw("normal", 50), scoring=scoring)


def test_the_expected_error_is_that_of_the_scorers_threshold(rng):
    X = rng.normal(size=(4000, 2))
    y = X[:, 0] + rng.normal(size=4000) > 2
    model = lorp_opt.LossRankClassifier(scoring="balanced_accuracy", **QUICK).fit(X[:600], y[:600])
    assert model.expected_error_ == pytest.approx(1 - model.score(X[600:], y[600:]), abs=0.06)


def test_a_scorer_that_needs_predictions_above_0_gets_them(rng):
    X = rng.normal(size=(200, 2))
    y = np.maximum(3 * X[:, 0] + rng.normal(size=200) + 1, 0)
    model = fit(X, y, scoring="neg_mean_squared_log_error", losses="quadratic", **QUICK)
    found = -metrics.mean_squared_log_error(y, model.predict(X))
    assert model.expected_score_ == pytest.approx(found, rel=0.3)


def test_a_class_among_the_earliest_rows_alone_does_not_stop_a_scorer(rng):
    X = rng.normal(size=(200, 2))
    y = np.r_[np.full(10, 9), np.digitize(X[10:, 0], [-0.5, 0.5])]
    model = lorp_opt.LossRankClassifier(scoring="neg_log_loss", **QUICK)
    assert model.fit(X, y, time=np.arange(200)).expected_score_ > -np.log(3)


def test_a_scorer_whose_loss_fits_one_output_only_judges_two(rng):
    X = rng.normal(size=(100, 2))
    model = fit(X, X + rng.normal(0, 0.1, X.shape), scoring="neg_mean_absolute_error", **QUICK)
    assert model.expected_score_ == pytest.approx(-0.08, abs=0.02)


def test_a_function_may_call_score_but_not_predict_other_rows(rng):
    X = rng.normal(size=(100, 2))
    y = X[:, 0] + rng.normal(0, 0.1, 100)
    assert fit(X, y, scoring=lambda e, X, y: e.score(X, y), **QUICK).expected_score_ > 0.98
    with pytest.raises(ValueError, match="the very X"):
        fit(X, y, scoring=lambda e, X, y: e.score(X[::-1], y[::-1]), **QUICK)


def test_class_weight_does_not_weigh_the_scorers_rows():
    X, y, new, truth = rare()
    model = lorp_opt.LossRankClassifier(scoring="f1", class_weight="balanced", **QUICK).fit(X, y)
    assert model.expected_score_ == pytest.approx(metrics.f1_score(truth, model.predict(new)), 0.2)


@pytest.mark.filterwarnings("error::sklearn.exceptions.UndefinedMetricWarning")
def test_trying_thresholds_draws_no_warning():
    X, y, new, truth = rare()
    model = lorp_opt.LossRankClassifier(scoring="precision", **QUICK).fit(X, y)
    assert metrics.precision_score(truth, model.predict(new)) > 0.5


def test_a_percentage_error_draws_a_caution_and_the_documented_loss_serves_it(rng):
    X = rng.normal(size=(2400, 2))
    y = np.exp(X[:, 0] + rng.normal(size=2400))
    model = fit(X[:400], y[:400], scoring="neg_mean_absolute_percentage_error", **QUICK)
    assert "A constant has a better" in model.summary()
    served = fit(X[:400], y[:400], 1 / y[:400], losses=["absolute"], **QUICK).predict(X[400:])
    # The best prediction is the weighted median, exp(x − 1), and the best constant is exp(−2).
    error = metrics.mean_absolute_percentage_error
    assert error(y[400:], served) < error(y[400:], np.full(2000, np.exp(-2)))
