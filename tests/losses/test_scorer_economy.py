"""A scorer's noise does not move the blend, and its calls keep to the timeout."""

from dataclasses import replace
from math import inf

import numpy as np
import pytest
from scipy import special
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import balanced_accuracy_score, make_scorer

from lorp_opt import LossRankClassifier
from lorp_opt.inputs.training_table import prepare
from lorp_opt.model.blend.ensemble import _by_scorer
from lorp_opt.model.held_out import HeldOut
from lorp_opt.model.scoring import HeldOutScorer
from lorp_opt.plugin import class_codes

pytestmark = pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning")


def scorer_for(scoring, X, y):
    prepared = prepare(X, y, None, classify=True, memory=1e9)
    return HeldOutScorer.of(scoring, X, prepared.data, prepared.preparation.coding)


def f1(truth, predicted):
    return 2 * np.sum(truth * predicted) / (truth.sum() + predicted.sum())


def weight_on_the_truth(seed, weights, noise):
    """The first member sees the true log odds of a rare class, and the others noisy ones."""
    rng = np.random.default_rng(seed)
    logits = 2.5 * rng.normal(size=1500) - 6
    y = 1 * (rng.logistic(size=1500) < logits)
    scorer = scorer_for(make_scorer(f1), logits[:, None], y)
    seen = logits[:, None] + noise * rng.normal(size=(4, 1500, 1)) * np.c_[[0, 1, 1, 1]][:, None]
    calibrated = [LogisticRegression().fit(x, y).predict_proba(x) for x in seen]
    members = [HeldOut(scorer.data, each @ class_codes(2)) for each in calibrated]
    return _by_scorer(scorer, members, np.array(weights))[0][0]


def test_the_luck_of_an_f1_on_a_rare_class_seldom_takes_weight_from_the_true_probabilities():
    assert np.mean([weight_on_the_truth(seed, [1.0, 0, 0, 0], 0.5) for seed in range(12)]) > 0.85


def test_a_member_that_is_clearly_better_gains_weight():
    assert np.mean([weight_on_the_truth(seed, [0, 1.0, 0, 0], 4) for seed in range(3)]) > 0.5


def test_the_threshold_for_f1_is_near_half_the_best_f1():
    """Which is where calibrated probabilities have their best expected F1."""
    rng = np.random.default_rng(0)
    ordered = np.sort(special.expit(2.5 * rng.normal(size=200_000) - 6))[::-1]
    best = np.max(2 * np.cumsum(ordered) / (ordered.sum() + np.arange(1, len(ordered) + 1)))
    found = []
    for _ in range(20):
        truth = rng.choice(ordered, 1500)
        y = 1 * (rng.random(1500) < truth)
        scorer = scorer_for(make_scorer(f1), rng.normal(size=(1500, 1)), y)
        factors = scorer.best_factors(np.c_[1 - truth, truth])
        found.append(factors[0] / factors.sum())
    assert np.sqrt(np.mean((np.array(found) - best / 2) ** 2)) < 0.04


def uneven_classes(count, rows):
    rng = np.random.default_rng(0)
    y = rng.choice(count, rows, p=special.softmax(np.linspace(0, 3, count)))
    return np.eye(count)[y] + rng.normal(size=(rows, count)), y


def test_with_no_time_a_few_calls_find_the_best_decisions_for_balanced_accuracy():
    calls = []

    def balanced(truth, predicted):
        calls.append(1)
        return balanced_accuracy_score(truth, predicted)

    X, y = uneven_classes(30, 6000)
    scorer = replace(scorer_for(make_scorer(balanced), X, y), end=-inf)
    probabilities = special.softmax(X + np.log(np.bincount(y)), axis=1)  # by Bayes' rule
    factors = scorer.best_factors(probabilities)
    assert len(calls) < 10
    found, best = (balanced(y, each.argmax(axis=1)) for each in (probabilities * factors, X))
    assert found > best - 0.01


def test_a_fit_that_is_out_of_time_calls_the_scorer_seldom(monkeypatch):
    calls = []

    def accuracy(truth, predicted):
        calls.append(1)
        return np.mean(truth == predicted)

    monkeypatch.setattr("lorp_opt.search.budgets.OVERRUN", -2)
    options = {"families": ["lbfr"], "n_trials": 1, "timeout": 100}
    LossRankClassifier(scoring=make_scorer(accuracy), **options).fit(*uneven_classes(30, 900))
    assert len(calls) < 30
