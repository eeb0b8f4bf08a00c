import numpy as np
import pytest
from scipy.spatial.distance import cdist

import lorp_opt
from lorp_opt.fitting.weighting import weighted_fit
from lorp_opt.plugin import Dataset, Rows
from lorp_opt_plugins import Mixture
from tests.helpers import error, fit, sample
from tests.plugin.kinds import Plain, basis, cubic, local, neighbours, ridge

X, Y = sample(40)
DATA = Dataset.of(X, Y, np.random.default_rng(0).lognormal(size=40))
NEW = sample(20, seed=1)[0]


class OwnPredictions(Plain):
    def fit(self, data, params):
        return {"coefficients": np.linalg.lstsq(basis(data.X), data.y)[0]}

    def predict(self, state, params, new):
        return basis(new.X) @ state["coefficients"]


def least_squares(points, penalty=0):
    weighted = basis(X).T * DATA.weights
    gram = weighted @ basis(X) + penalty * np.diag(np.arange(7) > 0)
    return basis(points) @ np.linalg.solve(gram, weighted)


def local_means(points, data=DATA):
    shares = np.exp(-cdist(points, data.X, "sqeuclidean") / 0.32) * data.weights
    return shares / shares.sum(axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("family", "expected"),
    [
        (Plain(cubic, symmetric=True), least_squares),
        (OwnPredictions(cubic, symmetric=True), least_squares),
        (Plain(ridge, symmetric=True), lambda points: least_squares(points, 1)),
        (Plain(local), local_means),
        (Plain(lambda data: local_means(data.X, data)), local_means),
    ],
    ids=["projection", "own predictions", "ridge", "means", "means that use the weights"],
)
def test_the_hat_and_the_predictions_are_the_weighted_fits(family, expected):
    root = np.sqrt(DATA.weights)
    hat = family.checked_hat(DATA, {}).to_array() * root / root[:, None]
    np.testing.assert_allclose(hat, expected(X), atol=1e-9)
    values = family.predict(weighted_fit(family, DATA, {}), {}, Rows(NEW, NEW))
    np.testing.assert_allclose(values.ravel(), expected(NEW) @ Y, atol=1e-8)


def test_a_state_that_was_stored_without_weighting_predicts_without_it():
    family = Plain(local)
    values = family.predict(family.fit(DATA, {}), {}, Rows(NEW, NEW))
    np.testing.assert_allclose(values.ravel(), local_means(NEW, Dataset.of(X, Y)) @ Y)


def test_repeated_rows_fit_and_save_with_a_symmetric_plugin(tmp_path):
    X, y = sample(80)
    family = Plain(cubic, symmetric=True)
    model = fit(np.r_[X, X[:3]], np.r_[y, y[:3]], families=[family])
    assert model.best_loss_ == "penalized"
    assert error(model) < 0.03
    lorp_opt.save(model, tmp_path / "model")
    loaded = lorp_opt.load(tmp_path / "model", families=[family])
    np.testing.assert_array_equal(loaded.predict(X), model.predict(X))


@pytest.mark.parametrize(
    "family",
    [Plain(cubic, True), Plain(local), Plain(neighbours), Mixture([Plain(cubic, True), "kernel"])],
    ids=["projection", "means", "sparse", "mixture"],
)
def test_rows_of_little_weight_do_not_mislead(family):
    X, y = sample(120)
    spoilt = np.arange(120) % 10 == 0
    options = {"families": [family], "losses": ["quadratic"], "n_trials": 4}
    model = fit(X, y + 10 * spoilt, np.where(spoilt, 1e-4, 1), **options)
    assert np.median(np.abs(model.predict(X) - y)[~spoilt]) < 0.25
