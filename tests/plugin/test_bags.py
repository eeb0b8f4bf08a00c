"""The host's checks of a bag, and the example that has one."""

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_predict

import lorp_opt
from lorp_opt import testing
from lorp_opt.inputs.training_table import prepare
from lorp_opt.plugin.bagging import checked_bag
from lorp_opt_plugins import Trees
from tests.helpers import fit, sample
from tests.plugin.test_examples import plugin

X, Y = sample(300)
KINDS = {
    "numbers": (Y, {}),
    "noiseless": (X[:, 0], {}),
    "outlier": (np.where(np.arange(300) == 7, 1e9, Y), {}),
    "outputs": (np.c_[Y, 1000 * X[:, 0]], {}),
    "classes": (np.digitize(Y, [-0.5, 0.5]), {"classify": True}),
    "rare class": (np.arange(300) < 6, {"classify": True}),
    "groups": (Y, {"groups": np.arange(300) % 12}),
    "time": (Y, {"time": np.arange(300)}),
}
BaggedTrees = plugin("bagged_trees")


def prepared(kind):
    y, options = KINDS[kind]
    return prepare(X, y, **options).data


class Line(lorp_opt.RegressorFamily):
    """Reports ``report(y, honest predictions, in-sample ones)`` as held out."""

    name = "line"

    def __init__(self, report):
        super().__init__()
        self.report = report

    def fit(self, data, params):
        line = LinearRegression().fit(data.X, data.target.y)
        return {"slopes": line.coef_.T, "level": line.intercept_}

    def predict(self, state, params, new):
        return new.X @ state["slopes"] + state["level"]

    def bag(self, data, params):
        state, y = self.fit(data, params), data.target.y
        honest = cross_val_predict(LinearRegression(), data.X, y)
        return state, self.report(y, honest, self.predict(state, params, data))


def blurred(y):
    return y + 0.3 * y.std(axis=0) * np.random.default_rng(1).normal(size=y.shape)


LEAKS = {
    "y": lambda y, honest, seen: y,
    "y and noise": lambda y, honest, seen: blurred(y),
    "a tenth of y": lambda y, honest, seen: 0.1 * y + 0.9 * honest,
    "y in a fifth of the rows": lambda y, honest, seen: np.where(
        np.arange(len(y))[:, None] % 5, honest, y
    ),
    "in-sample": lambda y, honest, seen: seen,
}


@pytest.mark.parametrize("leak", LEAKS)
def test_a_leak_is_refused_by_the_kit_and_in_a_fit(leak):
    message = "bag of line lets y into its held-out predictions"
    with pytest.raises(AssertionError, match=message):
        testing.check_regressor_family(Line(LEAKS[leak]))
    with pytest.raises(lorp_opt.PluginError, match=message):
        fit(X, Y, families=[Line(LEAKS[leak])])


@pytest.mark.parametrize("kind", KINDS)
def test_a_leak_is_found_and_an_honest_bag_passes_on_each_kind_of_target(kind):
    data = prepared(kind)
    checked_bag(Line(lambda y, honest, seen: honest), data, {})
    checked_bag(BaggedTrees(), data, {"leaf": 5})
    for leak in ("y", "a tenth of y", "in-sample"):
        with pytest.raises(lorp_opt.PluginError, match="lets y into"):
            checked_bag(Line(LEAKS[leak]), data, {})


def test_in_time_one_fit_on_the_earliest_rows_is_no_leak():
    class Earliest(Line):
        def bag(self, data, params):
            state = self.fit(data.take(data.orders[0][0].earlier), params)
            return state, self.predict(state, params, data)

    checked_bag(Earliest(None), prepared("time"), {})


@pytest.mark.parametrize(
    ("report", "message"),
    [
        (lambda y, honest, seen: honest[1:], r"shape \(299, 1\), not \(300, 1\)"),
        (lambda y, honest, seen: np.c_[honest, honest], r"shape \(300, 2\)"),
        (lambda y, honest, seen: np.r_[honest[1:], [[np.nan]]], "not all finite"),
    ],
)
def test_malformed_predictions_are_refused(report, message):
    with pytest.raises(lorp_opt.PluginError, match=f"bag of line .*{message}"):
        fit(X, Y, families=[Line(report)])


TREES = {"style": "greedy", "leaves": 16, "leaf_rows": 3, "columns": 1.0}


@pytest.mark.parametrize("kind", ["numbers", "classes", "time"])
def test_stopping_early_on_the_held_out_fold_is_no_leak(kind):
    class Untrusted(Trees):
        pass

    checked_bag(Untrusted(), prepared(kind), TREES)


def test_trust_saves_the_test_in_a_fit_but_not_in_the_kit_or_a_subclass():
    class Trusted(Line):
        trusted_bag = True

    class Heir(Trusted):
        pass

    checked_bag(Trusted(LEAKS["y"]), prepared("numbers"), {})
    with pytest.raises(AssertionError, match="lets y into"):
        testing.check_regressor_family(Trusted(LEAKS["y"]))
    with pytest.raises(lorp_opt.PluginError, match="lets y into"):
        checked_bag(Heir(LEAKS["y"]), prepared("numbers"), {})


def test_the_example_conforms_and_reports_the_error_that_it_makes(tmp_path):
    testing.check_regressor_family(BaggedTrees(leaf=5))
    model, (new, truth) = fit(X, Y, families=[BaggedTrees()]), sample(2000, seed=1)
    error = np.sqrt(np.mean((model.predict(new) - truth) ** 2))
    assert model.expected_error_ == pytest.approx(error, rel=0.25)
    lorp_opt.save(model, tmp_path / "model")
    loaded = lorp_opt.load(tmp_path / "model", families=[BaggedTrees()])
    np.testing.assert_array_equal(loaded.predict(new), model.predict(new))
