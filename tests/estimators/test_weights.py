"""What a weight means: on classes, a whole number is that many rows."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import accuracy_score, log_loss, make_scorer, mean_pinball_loss

from lorp_opt import LossRankClassifier, LossRankRegressor, LossRankWarning
from tests.helpers import fit, sample, table

pytestmark = pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning")


def titanic():
    X = table("datasets", "Titanic")
    return X, X.pop("Survived"), X.pop("Freq")


def test_a_table_of_frequencies_is_learned_as_its_passengers_are():
    X, y, counts = titanic()
    shares = counts / counts.groupby([X[name] for name in X]).transform("sum")
    saturated = -np.average(np.log(shares[counts > 0]), weights=counts[counts > 0])
    model = LossRankClassifier(n_trials=6).fit(X, y, counts)
    assert log_loss(y, model.predict_proba(X), sample_weight=counts) < saturated + 0.01


def test_frequencies_given_as_shares_draw_a_notice():
    X, y, counts = titanic()
    with pytest.warns(LossRankWarning, match="Give the counts themselves"):
        LossRankClassifier(n_trials=2).fit(X, y, counts / counts.sum())


@settings(max_examples=6)
@given(st.integers(0, 99), st.booleans())
def test_whole_weights_on_classes_give_what_repeated_rows_give(seed, coarse):
    X, y = sample(40, noise=0.6, seed=seed)
    X, y, counts = (
        X.round(0 if coarse else 9),
        y > 0,
        np.random.default_rng(seed).integers(0, 5, 40),
    )
    model = partial(LossRankClassifier, families=["lbfr", "knn"], n_trials=3)
    weighted = model().fit(X, y, counts)
    repeated = model().fit(X.repeat(counts, axis=0), y.repeat(counts))
    np.testing.assert_allclose(weighted.predict_proba(X), repeated.predict_proba(X), atol=1e-9)


@pytest.mark.parametrize("heavy", [10, 9.5])
def test_the_scorer_gets_the_part_of_the_weights_that_depends_on_the_class(heavy, rng):
    x = rng.normal(size=(20_400, 1))
    y = x[:, 0] + rng.normal(size=len(x)) > 1
    weights = np.where(y, heavy, 1)
    model = LossRankClassifier(scoring="accuracy", families="lbfr", n_trials=3)
    model.fit(x[:400], y[:400], weights[:400])
    best = stats.norm.cdf(x[400:, 0] - 1) > 1 / (1 + heavy)
    ours, bayes = (
        accuracy_score(y[400:], each, sample_weight=weights[400:])
        for each in (model.predict(x[400:]), best)
    )
    assert ours > bayes - 0.02
    assert model.expected_score_ == pytest.approx(ours, abs=0.04)


def test_a_named_scorer_of_numbers_gets_the_weights(rng):
    X, y = sample(300, noise=0)
    noisy = np.arange(300) % 2 == 1
    y = y + np.where(noisy, 3, 0.1) * rng.normal(size=300)
    weights = np.where(noisy, 1 / 9, 100)
    model = fit(X, y, weights, scoring="neg_mean_squared_error", families=["spline"])
    assert -model.expected_score_ == pytest.approx(2 / (100 + 1 / 9), rel=0.4)


def test_a_scorer_that_takes_no_weights_draws_a_notice():
    model = LossRankRegressor(scoring=lambda m, X, y: -np.std(y - m.predict(X)), n_trials=2)
    with pytest.warns(LossRankWarning, match="takes no sample_weight"):
        model.fit(*sample(), np.linspace(1, 2, 80))


def test_a_class_without_weight_draws_a_notice():
    X, y = sample(90)[0], np.arange(90) % 3
    with pytest.warns(LossRankWarning, match="only rows of weight 0, such as 2"):
        model = LossRankClassifier(n_trials=2).fit(X, y, 1.0 * (y < 2))
    assert model.classes_.tolist() == [0, 1]


def test_a_metric_with_its_level_bound_by_partial_is_fitted():
    X, y = sample(400, noise=0.5)
    scorer = make_scorer(partial(mean_pinball_loss, alpha=0.9), greater_is_better=False)
    model, (new, truth) = fit(X, y, scoring=scorer, families=["spline"]), sample(2000, 2, 0.5, 9)
    assert np.mean(truth < model.predict(new)) == pytest.approx(0.9, abs=0.04)


def test_counts_that_only_stress_a_class_draw_a_notice(rng):
    X, y = rng.integers(0, 4, (200, 2)), rng.random(200) < 0.5
    with pytest.warns(LossRankWarning, match="pass class_weight"):
        LossRankClassifier(n_trials=1).fit(X, y, np.where(y, 10, 1))


def test_counts_do_not_hide_an_identifier():
    X, y = sample(40)
    X = pd.DataFrame({"x": X[:, 0], "key": [f"k{i}" for i in range(40)]})
    with pytest.warns(LossRankWarning, match="looks like an identifier"):
        LossRankClassifier(n_trials=2).fit(X, y > 0, 1 + np.arange(40) % 3)
