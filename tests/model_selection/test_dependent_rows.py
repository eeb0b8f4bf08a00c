import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold, cross_validate
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from lorp_opt import LossRankSearch, rank_estimator

RNG = np.random.default_rng(0)
SHOP = RNG.permutation(np.repeat(np.arange(40), 6))
# The features tell the shop, and say nothing of another shop's level.
X = RNG.normal(size=(40, 3))[SHOP] + 0.01 * RNG.normal(size=(240, 3))
Y = RNG.normal(size=40)[SHOP] + 0.1 * RNG.normal(size=240)
FRAME = pd.DataFrame({"shop": SHOP.astype(str), "day": pd.to_datetime(SHOP, unit="D")}, SHOP)


class Strict(RegressorMixin, BaseEstimator):
    """Fails if it is asked about a shop that it has seen, or with ``forward`` an earlier day."""

    def __init__(self, forward=False):
        self.forward = forward

    def fit(self, X, y, sample_weight=None):
        assert X.dtypes.equals(FRAME.dtypes)
        self.seen_ = X
        return self

    def predict(self, X):
        assert not X["shop"].isin(self.seen_["shop"]).any()
        assert not self.forward or X["day"].min() > self.seen_["day"].max()
        return np.zeros(len(X))


def neighbours(**options):
    return LossRankSearch(KNeighborsRegressor(), {"n_neighbors": [1, 30]}, **options)


@pytest.mark.parametrize("weights", [None, np.arange(240) % 5])
@pytest.mark.parametrize(("option", "name"), [("groups", "shop"), ("time", "day")])
def test_no_row_is_predicted_from_its_own_group_or_a_later_time(option, name, weights):
    strict = Strict(forward=option == "time")
    by_name, by_values = (
        rank_estimator(strict, FRAME, Y, sample_weight=weights, **{option: each})
        for each in (name, FRAME[name].tolist())
    )
    assert by_name == by_values
    search = LossRankSearch(strict, {"forward": [strict.forward]})
    assert search.fit(FRAME, Y, weights, **{option: name}).best_score_ == pytest.approx(-by_name)
    with pytest.raises(AssertionError):
        rank_estimator(strict, FRAME, Y)


@pytest.mark.parametrize("option", ["groups", "time"])
def test_memorising_stops_paying_also_by_metadata_routing(option):
    assert neighbours().fit(X, Y).best_params_ == {"n_neighbors": 1}
    assert neighbours().fit(X, Y, **{option: SHOP}).best_params_ == {"n_neighbors": 30}
    with sklearn.config_context(enable_metadata_routing=True):
        model = make_pipeline(FunctionTransformer(), neighbours().set_fit_request(**{option: True}))
        found = cross_validate(
            model, X, Y, cv=KFold(3), params={option: SHOP}, scoring="r2", return_estimator=True
        )
    assert [each[-1].best_params_["n_neighbors"] for each in found["estimator"]] == [30] * 3


def test_a_stored_study_refuses_other_groups_or_times(tmp_path):
    search = neighbours(storage=tmp_path / "study.log")
    trials = len(search.fit(X, Y, groups=SHOP).study_.trials)
    assert len(search.fit(X, Y, groups=FRAME["shop"]).study_.trials) == trials
    for other in ({}, {"groups": SHOP // 2}, {"time": SHOP}):
        with pytest.raises(ValueError, match="the groups or the times differ"):
            search.fit(X, Y, **other)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"groups": "shop"}, "no column names"),
        ({"groups": SHOP[1:]}, "each of the 240 rows"),
        ({"groups": SHOP % 2}, "3 groups"),
        ({"time": np.where(SHOP, SHOP, np.nan)}, "6 gap"),
    ],
)
def test_bad_groups_and_times_are_named(given, message):
    with pytest.raises(ValueError, match=message):
        rank_estimator(Ridge(), X, Y, **given)
