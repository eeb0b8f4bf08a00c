import numpy as np
import pandas as pd
import pytest

from lorp_opt import LossRankClassifier, LossRankRegressor
from lorp_opt.inputs.training_table import prepare

pytestmark = [
    pytest.mark.integration,
    pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning"),
]


@pytest.mark.parametrize("balanced", [False, True])
def test_a_class_that_is_a_function_of_a_label_is_learned(balanced, rng):
    codes = np.arange(1000) % 40 if balanced else rng.integers(40, size=1000)
    X, y = pd.DataFrame({"item": [f"k{each}" for each in codes]}), rng.integers(3, size=40)[codes]
    assert LossRankClassifier(n_trials=4).fit(X, y).score(X, y) == 1


@pytest.mark.parametrize("spelling", ["label", "code", "dose", "label and price"])
def test_so_is_a_number(spelling, rng):
    codes, values = rng.integers(40, size=400), rng.normal(size=(2, 40))
    X = pd.DataFrame({"item": codes if spelling == "code" else [f"k{each}" for each in codes]})
    if spelling == "dose":
        X["item"] = codes / 10
    if "price" in spelling:
        X["price"] = values[1, codes]
    model = LossRankRegressor(families=["knn", "lbfr"], n_trials=8).fit(X, values[0, codes])
    assert model.score(X, values[0, codes]) > 0.99


def test_copies_of_measurements_are_still_merged(rng):
    X = pd.DataFrame({"size": rng.integers(1000, size=50), "kind": rng.choice(list("ab"), 50)})
    X["weight"], rows = rng.normal(size=50), np.tile(np.arange(50), 8)
    assert prepare(X.iloc[rows], rng.normal(size=50)[rows]).data.n == 50
