import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.dummy import DummyRegressor
from sklearn.tree import DecisionTreeRegressor

import lorp_opt
from lorp_opt import LossRankRegressor, LossRankWarning
from lorp_opt.plugin import Solved
from lorp_opt_plugins import KNN, LBFR, BlackBox, Penalized
from tests.helpers import Gaussian, error, fit, literal_rank, projection, sample, smoother


class Peeking(Gaussian):
    """Rows are near if their y are."""

    def hat(self, data, params):
        return smoother(np.c_[data.X, data.y / data.y.std()], params["width"])


class Predicting(Peeking):
    def predict(self, state, params, new):
        weights = np.exp(-cdist(new.X, state["X"], "sqeuclidean") / params["width"] ** 2) + 1e-300
        return weights @ state["y"] / weights.sum(axis=1)


class Smuggling(lorp_opt.RegressorFamily):
    """Chooses 10 of many waves, and pays for one number."""

    name = "smuggling"

    def space(self, data):
        return {"waves": Solved()}

    def solve(self, data, params):
        fits = np.abs((data.y - data.y.mean()) @ np.sin(data.X[:, :1] * np.arange(1, 400)))
        return {"waves": np.argsort(fits)[-10:] + 1} | params

    def hat(self, data, params):
        return projection(np.c_[np.ones(data.n), np.sin(data.X[:, :1] * params["waves"])])

    def predict(self, state, params, new):
        return super().predict(state, params, new)


class Inheriting(KNN):
    def hat(self, data, params):
        return smoother(data.y[:, None], 0.3)


@pytest.mark.parametrize("family", [Predicting(), Smuggling(), Inheriting(k=[5, 30])], ids=str)
@pytest.mark.parametrize("seed", range(2))
def test_a_hat_that_is_built_from_y_gains_nothing_on_noise(family, seed):
    X, y = sample(60, seed=seed)
    y = np.random.default_rng(seed).permutation(y)
    model = fit(X, y, families=[family], losses=["quadratic"], n_trials=4)
    assert model.loss_rank_ > literal_rank(np.zeros((60, 60)), y) - 5
    assert not model.results_["exact"][0]


def test_such_a_family_is_still_tuned_by_refitting():
    assert error(fit(*sample(200), families=[Predicting()], losses=["quadratic"])) < 0.04


def test_without_a_predict_it_is_refused_and_its_rivals_keep_their_exact_ranks():
    with pytest.warns(LossRankWarning, match="depends on y.*Define its fit and predict"):
        model = LossRankRegressor(families=[Peeking(), "spline"]).fit(*sample())
    assert (model.best_family_, model.results_["exact"][0]) == ("spline", True)


def test_a_dependence_in_a_corner_of_the_space_is_refused_there():
    class Corner(Predicting):
        def space(self, data):
            return {key: lorp_opt.Choice([0, 1]) for key in "ab"} | {"width": lorp_opt.Choice([1])}

        def hat(self, data, params):
            return (Peeking if params["a"] and params["b"] else Gaussian).hat(self, data, params)

    results = fit(*sample(), families=[Corner()], losses=["quadratic"]).results_
    assert [problem is None for problem in results["problem"]] == [True, True, True, False]
    assert "depends on y" in results["problem"][3]


@pytest.mark.parametrize("scale", ["identity", "log"])
def test_merged_copies_are_ranked_as_the_rows_that_they_were(scale):
    X, y = sample(200, noise=1)
    X, y = np.r_[X, X[:40]], np.exp(np.r_[y, y[:40]] / 3)
    line = LBFR(basis="polynomial", degree=1, penalty="none")
    model = fit(X, y, families=[line], losses=[Penalized(target_scale=scale, outliers="keep")])
    fitted, stretch = (np.log(y), 239 * np.log(y).mean()) if scale == "log" else (y, 0)
    assert model.results_["rows"][0] == 200
    expected = literal_rank(projection(np.c_[np.ones(240), X]), fitted) + stretch
    assert model.loss_rank_ == pytest.approx(expected, abs=1)


def test_a_tree_whose_leaves_outgrow_a_small_sample_is_caught(rng):
    class Leaves(lorp_opt.RegressorFamily):
        name = "leaves"

        def hat(self, data, params):
            tree = DecisionTreeRegressor(min_samples_leaf=160, random_state=0).fit(data.X, data.y)
            shared = np.equal.outer(*[tree.apply(data.X)] * 2)
            return shared / shared.sum(axis=1, keepdims=True)

    with pytest.raises(ValueError, match="depends on y"):
        fit(rng.normal(size=(500, 9)), rng.normal(size=500), families=[Leaves()])


def test_a_loss_with_unequal_tails_keeps_its_own_centre_in_a_sequential_rank(rng):
    class Pinball(lorp_opt.AdditiveLoss):
        name = "pinball"

        def h(self, residuals, params):
            return np.where(residuals > 0, 0.1, -0.9) * residuals

    X, y = rng.normal(size=(200, 1)), rng.exponential(size=200)
    model = fit(X, y, families=[BlackBox(DummyRegressor())], losses=[Pinball(outliers="keep")])
    exact = lorp_opt.loss_rank(np.zeros((200, 200)), y, Pinball())
    assert model.loss_rank_ == pytest.approx(exact.value, abs=6)
