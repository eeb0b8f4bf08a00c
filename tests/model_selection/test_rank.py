import doctest
from math import lgamma, log, pi

import numpy as np
import optuna
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.svm import SVC, SVR
from sklearn.tree import DecisionTreeClassifier

from lorp_opt import LossRankWarning, rank_estimator
from lorp_opt.data.schedule import schedule
from lorp_opt.model_selection import rank

RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 3))
Y = X @ [1, -2, 0] + 0.5 * RNG.normal(size=60)
LABELS = np.where(Y > 0, "up", "down")


def ball(residuals, d):
    return d / 2 * log(pi * np.sum(residuals**2)) - lgamma(d / 2 + 1)


def test_it_is_the_mean_log_volume_of_the_balls_of_the_residuals():
    design, totals = np.c_[np.ones(60), X], []
    for order in schedule(60):
        opening = Y[order[0].earlier]
        totals.append(ball(opening - opening.mean(), len(opening) - 1))
        for block in order:
            slopes = np.linalg.lstsq(design[block.earlier], Y[block.earlier])[0]
            totals[-1] += ball(Y[block.rows] - design[block.rows] @ slopes, len(block.rows))
    assert rank_estimator(LinearRegression(), X, Y) == pytest.approx(np.mean(totals))


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(-8, 8), st.floats(-100, 100), st.sampled_from([-1, 1]))
def test_a_change_of_units_adds_its_log_jacobian(power, shift, sign):
    moved = rank_estimator(Ridge(), X, sign * 10**power * (Y + shift))
    assert moved - rank_estimator(Ridge(), X, Y) == pytest.approx(59 * power * log(10), abs=1e-6)


def test_outputs_add_whatever_their_units():
    other = 1e6 * X[:, 2] * Y
    both = rank_estimator(Ridge(), X, np.c_[Y, other])
    assert both == pytest.approx(rank_estimator(Ridge(), X, Y) + rank_estimator(Ridge(), X, other))


def test_true_precisions_lower_the_rank_and_rows_of_no_weight_are_left_out():
    deviation = np.where(np.arange(60) % 2, 0.1, 3)
    y, model = X[:, 0] + deviation * np.random.default_rng(1).normal(size=60), LinearRegression()
    plain = rank_estimator(model, X, y)
    assert rank_estimator(model, X, y, sample_weight=deviation**-2) < plain - 20
    assert rank_estimator(model, X, y, sample_weight=np.full(60, 7)) == pytest.approx(plain)
    some = rank_estimator(model, X, y, sample_weight=np.arange(60) < 40)
    assert some == pytest.approx(rank_estimator(model, X[:40], y[:40]))


def test_a_coin_costs_log_2_a_label():
    assert rank_estimator(DummyClassifier(strategy="uniform"), X, LABELS) == pytest.approx(
        60 * log(2), abs=0.3
    )


@pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning")
@pytest.mark.parametrize("soft", [True, False])
def test_the_codes_of_all_labellings_satisfy_krafts_inequality(soft):
    class Copier(ClassifierMixin, BaseEstimator):
        def fit(self, X, y):
            self.classes_, self.first_ = np.unique(y), y[0]
            return self

        def predict(self, X):
            return np.full(len(X), self.first_)

    if soft:
        Copier.predict_proba = lambda self, X: np.tile(self.classes_ == self.first_, (len(X), 1))
    mixed = [[code >> place & 1 for place in range(5)] for code in range(1, 31)]
    assert sum(np.exp(-rank_estimator(Copier(), X[:5], y)) for y in mixed) <= 1


@pytest.mark.parametrize(
    ("good", "bad"),
    [(LogisticRegression(), LogisticRegression(C=1e-4)), (SVC(), SVC(gamma=1e3))],
    ids=["probabilities", "labels"],
)
def test_a_better_classifier_has_a_lower_rank(good, bad):
    assert rank_estimator(good, X, LABELS) < rank_estimator(bad, X, LABELS) - 3


def test_a_class_of_one_row_and_a_certain_mistake_cost_a_finite_amount():
    labels = np.array(["rare", *LABELS[1:]])
    assert 60 * 0.3 < rank_estimator(DecisionTreeClassifier(), X, labels) < 60 * 2


def test_it_repeats_and_leaves_the_estimator_alone():
    forest = ExtraTreesRegressor(2)
    assert rank_estimator(forest, X, Y) == rank_estimator(forest, X, Y)
    assert rank_estimator(forest, X, Y) != rank_estimator(forest, X, Y, random_state=1)
    assert forest.random_state is None
    assert not hasattr(forest, "estimators_")


def test_a_precomputed_kernel_is_cut_both_ways():
    precomputed = rank_estimator(SVR(kernel="precomputed"), X @ X.T, Y)
    assert precomputed == pytest.approx(rank_estimator(SVR(kernel="linear"), X, Y), abs=0.05)


def test_too_few_early_rows_warn_and_too_few_in_all_raise():
    with pytest.warns(LossRankWarning, match="3 of 9 blocks.*n_neighbors"):
        assert np.isfinite(rank_estimator(KNeighborsRegressor(20), X, Y))
    with pytest.raises(ValueError, match="n_neighbors"):
        rank_estimator(KNeighborsRegressor(50), X, Y)


def test_a_pruner_hears_each_running_total():
    study = optuna.create_study(pruner=optuna.pruners.MedianPruner(n_startup_trials=1))
    alphas = iter([1, 1e4])
    study.optimize(lambda trial: rank_estimator(Ridge(next(alphas)), X, Y, trial=trial), 2)
    whole, pruned = study.trials
    assert list(whole.intermediate_values) == list(range(1, 10))
    assert whole.intermediate_values[9] == whole.value == rank_estimator(Ridge(1), X, Y)
    assert (pruned.state.name, list(pruned.intermediate_values)) == ("PRUNED", [1])


def test_several_objectives_work_and_maximising_is_refused():
    trial = optuna.create_study(directions=["minimize", "maximize"]).ask()
    assert rank_estimator(Ridge(), X, Y, trial=trial) == rank_estimator(Ridge(), X, Y)
    with pytest.raises(ValueError, match="direction='minimize'"):
        rank_estimator(Ridge(), X, Y, trial=optuna.create_study(direction="maximize").ask())


@pytest.mark.parametrize(
    ("estimator", "y", "weights", "message"),
    [
        (Ridge(), LABELS, None, "y holds text"),
        (Ridge(), np.r_[np.nan, Y[1:]], None, "y contains NaN"),
        (Ridge(), Y[:50], None, "inconsistent numbers of samples"),
        (SVC(), Y, None, "Unknown label type"),
        (Ridge(), Y, -np.ones(60), "negative"),
        (Ridge(), Y, np.ones(5), "has shape"),
        (KNeighborsRegressor(), Y, np.ones(60), "takes no sample_weight"),
    ],
)
def test_bad_input_is_named(estimator, y, weights, message):
    with pytest.raises((ValueError, TypeError), match=message):
        rank_estimator(estimator, X, y, sample_weight=weights)


def test_the_docstring_example():
    results = doctest.testmod(rank)
    assert results.attempted > results.failed == 0
