import itertools
from math import comb, log

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from lorp_opt_plugins import BestSubset, LossRankSelector
from tests.helpers import fit, literal_rank, projection, table


def chosen(X, y, **settings):
    return fit(X, y, families=[BestSubset(**settings)]).best_params_


@pytest.fixture(scope="module")
def hitters():
    frame = table("ISLR", "Hitters").dropna()
    return frame.drop(columns="Salary"), frame["Salary"]


@pytest.mark.parametrize(
    ("size", "r2"), [(1, 0.3214501), (6, 0.5087146), (8, 0.5285569), (19, 0.5461159)]
)
def test_hitters_best_subsets_are_those_of_leaps(hitters, size, r2):
    X, y = hitters[0], hitters[1] - 500  # salaries are never negative, and least squares may be
    assert fit(X, y, families=[BestSubset(size=size)]).score(X, y) == pytest.approx(r2, abs=1e-7)


def test_hitters_picks_eight_features(hitters):
    params = chosen(*hitters)
    expected = {"AtBat", "Hits", "Walks", "CHmRun", "CRuns", "CWalks", "Division", "PutOuts"}
    assert set(params["subset.features"]) == expected
    assert params["subset.exact"]


@given(st.integers(0, 9999), st.booleans(), st.sampled_from(["identify", "predict"]))
def test_branch_and_bound_equals_brute_force(seed, constrained, aim):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(25, 7)) @ (np.eye(7) + rng.normal(size=(7, 7)))
    y = X @ (rng.normal(size=7) * (rng.random(7) < 0.6)) + 2 * rng.normal(size=25)
    units = [[1, 2], [3], [4, 5], [6]] if constrained else [[j] for j in range(7)]
    forced = [0] if constrained else []

    def score(taken):
        columns = sorted([*forced, *itertools.chain(*taken)])
        M, d = projection(np.c_[np.ones(25), X[:, columns]]), len(columns)
        if aim == "predict":
            return np.log(np.sum((y - M @ y) ** 2)) + (24 + d) / (22 - d), columns
        return literal_rank(M, y) + log(comb(len(units), len(taken))), columns

    subsets = (c for d in range(len(units) + 1) for c in itertools.combinations(units, d))
    scores = {tuple(columns): value for value, columns in map(score, subsets)}
    params = chosen(X, y, aim=aim, forced=forced, groups=units)
    assert scores[tuple(params["subset.features"])] == pytest.approx(min(scores.values()), abs=1e-4)
    assert params["subset.exact"]


def test_true_features_are_found_among_more_columns_than_rows(rng):
    X = rng.normal(size=(100, 1000))
    params = chosen(X, X[:, [3, 70, 500, 501, 999]] @ [2, -2, 2, 2, -2] + rng.normal(size=100))
    assert params["subset.features"] == [3, 70, 500, 501, 999]
    assert not params["subset.exact"]


def test_giving_up_is_reported(hitters):
    assert not chosen(*hitters, max_nodes=3)["subset.exact"]


def test_the_subsets_code_counts(hitters):
    model = fit(*hitters, families=["subset"])
    assert model.code_length_ == pytest.approx(log(20) + log(comb(19, 8)))


def test_a_misspelt_column_is_named(hitters):
    with pytest.raises(ValueError, match="Did you mean 'Hits'"):
        chosen(*hitters, forced=["Hitz"])


def test_the_selector_feeds_a_pipeline(rng):
    X = pd.DataFrame(rng.normal(size=(80, 5)), columns=list("abcde"))
    pipeline = make_pipeline(LossRankSelector(), LinearRegression())
    pipeline.fit(X, 3 * X["b"] - 2 * X["e"] + rng.normal(0, 0.3, 80))
    assert list(pipeline[0].get_feature_names_out()) == ["b", "e"]


@parametrize_with_checks([LossRankSelector()])
@pytest.mark.integration
def test_scikit_learn_checks(estimator, check):
    check(estimator)
