import numpy as np
import pandas as pd
import pytest

from lorp_opt import LossRankRegressor
from lorp_opt.model.relevance import measure_relevance
from lorp_opt_plugins import LBFR


def of_linear(X, slopes):
    count = X.shape[1]
    return measure_relevance(lambda rows: rows @ np.c_[slopes], X, np.arange(count), count)


@pytest.mark.parametrize("width", [3, 60])
def test_twins_that_cancel_count_as_their_sum(width, rng):
    X = rng.normal(size=(500, width))
    X[:, 1] = X[:, 0] + X[:, 1] / 50
    slopes = np.r_[50, -49, 3, np.zeros(width - 3)]
    found, joint = of_linear(X, slopes), np.var(X[:, :2] @ slopes[:2])
    assert found.twins == [[0, 1]]
    np.testing.assert_allclose(found.shares[:3], np.r_[joint, 0, 9] / (joint + 9), atol=0.06)


def test_a_total_that_cancels_its_parts_is_one_set(rng):
    X = rng.normal(size=(500, 4))
    X[:, 2] = X[:, 0] + X[:, 1] + X[:, 2] / 50
    found = of_linear(X, [-30, -30, 30, 2])
    assert [sorted(each) for each in found.twins] == [[0, 1, 2]]
    assert found.shares.argmax() == 3


def test_twins_that_agree_keep_their_shares(rng):
    X = rng.normal(size=(500, 2))
    X[:, 1] = X[:, 0] + X[:, 1] / 50
    found = of_linear(X, [1, 1])
    assert not found.twins
    np.testing.assert_allclose(found.shares, 0.5, atol=0.02)


@pytest.mark.parametrize("slope", [0.3, 3])
def test_the_summary_names_twins_and_does_not_rank_both_first(slope, rng):
    gross, gap, age = rng.normal(size=(3, 200))
    X = pd.DataFrame({"gross": gross, "net": gross + gap / 50, "age": age})
    model = LossRankRegressor(families=[LBFR(basis="polynomial", degree=1)], n_trials=1)
    model.fit(X, gap + slope * age + rng.normal(0, 0.1, 200))
    assert 2 in np.argsort(-model.feature_relevance_)[:2]
    text = " ".join(model.summary().split())
    assert "gross and net are nearly collinear" in text.replace("net and gross", "gross and net")
    assert "cancel" in text
