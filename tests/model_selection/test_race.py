"""What a race may drop, what it brings back, and what it reports of the dropped."""

import numpy as np
import pytest
from optuna.distributions import CategoricalDistribution
from sklearn import model_selection as theirs
from sklearn.datasets import make_classification, make_friedman1
from sklearn.linear_model import Ridge
from sklearn.pipeline import Pipeline
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from lorp_opt.model_selection import GridSearchCV, OptunaSearchCV

X, Y = make_friedman1(300, 6, noise=2, random_state=0)
Y = Y / Y.std()
MACHINES = {"C": [0.1, 1, 10, 100], "gamma": [0.03, 0.3, 3]}


def both(estimator, grid, X, y, **options):
    kinds = GridSearchCV, theirs.GridSearchCV
    return [kind(estimator, grid, **options).fit(X, y) for kind in kinds]


def test_a_small_grid_is_scored_in_full():
    own, given = both(SVR(), {"C": [1e-3, 1e-2, 1, 3]}, X, Y, cv=5)
    assert own.cv_results_["mean_test_score"] == pytest.approx(given.cv_results_["mean_test_score"])


def test_nothing_is_dropped_on_a_handful_of_positives():
    rows, labels = make_classification(800, 6, weights=[0.9725], flip_y=0, random_state=0)
    tree = DecisionTreeClassifier(class_weight="balanced", random_state=0)
    grid = {"min_samples_leaf": [1, 2, 4, 8, 16, 32, 64, 128]}
    own, given = both(tree, grid, rows, labels, cv=5, scoring="balanced_accuracy")
    assert own.best_params_ == given.best_params_
    scored = sum(np.isfinite(own.cv_results_[f"split{i}_test_score"]) for i in range(5))
    assert scored.min() >= 3


@pytest.mark.parametrize("wild", [50, 130, 199])
def test_settings_come_back_if_a_wild_row_ruins_the_leaders(wild, rng):
    rows = rng.normal(size=(200, 2))
    y = rows @ [1, 1] + 0.1 * rng.normal(size=200)
    rows[wild, 0] = 300
    lines = [Ridge(alpha) for alpha in (0.01, 0.1, 0.3, 1, 3)]
    trees = [DecisionTreeRegressor(max_depth=depth, random_state=0) for depth in (1, 2, 5)]
    # No fit sees the wild row, so the lines lead until it is predicted.
    folds = theirs.KFold(5).split(rows)
    splits = [(train[train != wild], test) for train, test in folds]
    own, given = both(Pipeline([("model", Ridge())]), {"model": lines + trees}, rows, y, cv=splits)
    assert own.best_index_ == given.best_index_ == 7


@pytest.mark.parametrize("cv", [5, theirs.TimeSeriesSplit(5)], ids=["folds", "time"])
def test_a_dropped_settings_mean_is_closer_than_its_gap_to_the_winner_says(cv):
    trees, errors = {"max_depth": [1, 2, 3, 8], "min_samples_leaf": [1, 8, 25]}, np.zeros(2)
    for estimator, grid in ((SVR(), MACHINES), (DecisionTreeRegressor(random_state=0), trees)):
        own, given = both(estimator, grid, X, Y, cv=cv)
        pruned, real = np.array(own.cv_results_["pruned"]), given.cv_results_["mean_test_score"]
        splits = np.array([own.cv_results_[f"split{i}_test_score"] for i in range(5)])
        by_gap = own.best_score_ + np.nanmean(splits - splits[:, [own.best_index_]], axis=0)
        errors += np.abs([own.cv_results_["mean_test_score"], by_gap] - real)[:, pruned].mean(1)
    assert errors[0] < 0.8 * errors[1]


def test_without_pruning_every_score_is_scikit_learns():
    own = GridSearchCV(SVR(), MACHINES, cv=3, prune=False).fit(X, Y).cv_results_
    given = theirs.GridSearchCV(SVR(), MACHINES, cv=3).fit(X, Y).cv_results_
    assert own["mean_test_score"] == pytest.approx(given["mean_test_score"])
    drawn = OptunaSearchCV(SVR(), MACHINES, cv=3, n_trials=11, prune=False, random_state=0)
    assert not any(drawn.fit(X, Y).cv_results_["pruned"])


def test_optunas_search_weights_the_scorer_as_a_grid_search_does(rng):
    weights, draws = rng.exponential(size=300), {"alpha": CategoricalDistribution([1])}
    own = OptunaSearchCV(Ridge(), draws, cv=3, n_trials=1).fit(X, Y, sample_weight=weights)
    given = theirs.GridSearchCV(Ridge(), {"alpha": [1]}, cv=3).fit(X, Y, sample_weight=weights)
    assert own.best_score_ == pytest.approx(given.best_score_)
