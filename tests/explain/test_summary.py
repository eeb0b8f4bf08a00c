from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError

from lorp_opt import LossRankClassifier, LossRankRegressor
from lorp_opt.explain.summary import summarize
from tests.helpers import Gaussian, fit, sample

QUICK = {"families": ["spline"], "n_trials": 3}


def opening(summary):
    return " ".join(summary.partition("\nFamilies")[0].split())


def number_after(words, text):
    return float(text.split(words)[1].split()[0].rstrip("%."))


def test_it_opens_with_the_choice_the_errors_and_the_columns():
    X, y = sample(300)
    model = fit(pd.DataFrame(X, columns=["dose", "age"]), y, **QUICK)
    text = opening(model.summary())
    assert "is spline: a sum of smooth curves" in text
    assert model.expected_error_ == pytest.approx(0.2, rel=0.15)
    assert number_after("error of about ", text) == pytest.approx(model.expected_error_, rel=1e-3)
    assert number_after("against ", text) == pytest.approx(y.std(), rel=1e-3)
    assert "depend most on dose" in text
    for absent in ("nats", "=", "hardly", "perfect", "worst", "rough"):
        assert absent not in text


def test_a_classifier_is_set_beside_the_commonest_class_and_its_blind_spot_named():
    X, _ = sample(200)
    labels = np.where(np.arange(200) % 20 == 0, "rare", np.where(X[:, 0] > 0.3, "high", "low"))
    model = LossRankClassifier(**QUICK).fit(X, labels)
    text = opening(model.summary())
    assert 0.05 <= model.expected_error_ < 0.12
    assert f"against {np.mean(labels != 'low'):.1%} for always predicting the commonest" in text
    assert "class rare (0 of 10 found)" in text


def test_the_mean_is_judged_with_the_same_weights_as_the_model():
    X, y = sample()
    weights = np.where(y > 0, 20, 1)
    text = opening(fit(X, y, weights, **QUICK).summary())
    expected = np.sqrt(np.cov(y, aweights=weights, ddof=0))
    assert number_after("against ", text) == pytest.approx(expected, rel=1e-3)


def test_there_is_no_expected_error_before_a_fit():
    with pytest.raises(NotFittedError):
        _ = LossRankRegressor().expected_error_


@pytest.mark.parametrize(
    ("rows", "target", "words"),
    [
        (200, lambda x, e: e, "hardly better than predicting the mean"),
        (200, lambda x, e: 2 * x, "derived from the target"),
        (200, lambda x, e: 0 * x, "never varies"),
        (200, lambda x, e: 5 * x + 0.1 * e + 9 * (e == e.max()), "The worst 2 of 200"),
        (20, lambda x, e: x + 0.1 * e, "only 20 rows"),
    ],
)
def test_it_says_what_to_distrust(rows, target, words):
    x, e = np.random.default_rng(0).normal(size=(2, rows))
    assert words in opening(fit(x[:, None], target(x, e), **QUICK).summary())


def test_a_plugin_describes_itself_and_need_not():
    class Bare(Gaussian):
        pass

    for family, words in (
        (Gaussian, "gaussian: the simplest kind of plugin."),
        (Bare, "gaussian."),
    ):
        assert f"is {words}" in opening(fit(*sample(), families=[family()], n_trials=1).summary())


def test_it_leads_with_what_predicts_though_another_family_won():
    X, y = sample(150)
    model = fit(X, y, families=["spline", "knn"], n_trials=8)
    fitted, loser = model._model, next(m for m in ("spline", "knn") if m != model.best_family_)
    shares = 0.9 * np.eye(len(names := fitted.search.results["family"]))[names.index(loser)]
    shares[0] = 0.1
    members = [fitted.members[0], fit(X, y, families=[loser], n_trials=1)._model.members[0]]
    results = fitted.search.results | {"blend_weight": shares.tolist()}
    text = summarize(
        replace(
            fitted,
            members=members,
            weights=np.array([0.1, 0.9]),
            search=replace(fitted.search, results=results),
        )
    )
    assert text.startswith(f"The model is a blend, led by {loser} (90%)")
    assert text.partition("\nFamilies\n")[2].splitlines()[1].split()[:2] == [loser, "90%"]
    assert "clearly worse" not in text.partition("\nFamilies\n")[0]
