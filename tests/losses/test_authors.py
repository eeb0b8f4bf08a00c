"""Plugins under losses that drive the fit, and plugins without a hat."""

import numpy as np
import optuna
import pandas as pd
import pytest
from scipy import special
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import PoissonRegressor, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder

import lorp_opt
from lorp_opt.hats import RidgePath
from lorp_opt.testing import check_loss_family
from lorp_opt_plugins import BlackBox, Quadratic
from tests.helpers import fit, sample
from tests.losses.draws import draw


class Shortage(lorp_opt.AdditiveLoss):
    name = "shortage"

    def h(self, residuals, params):
        return np.maximum(4 * residuals, -residuals)


class DrivingShortage(Shortage):
    drives_fit = True


class Geometric(lorp_opt.Likelihood):
    name, link, measure = "geometric", "log", "count"

    def row_loss(self, y, predicted, params):
        return (y + 1) * np.log1p(predicted) - y * np.log(predicted)


class CountsOnly(lorp_opt.LossFamily):
    """A loss that ranks counts, and does not drive."""

    name, measure = "counts_only", "count"

    def rank(self, hat, target, params):
        means = np.maximum(target.y - hat.held_out_residuals(target), 0.1)
        return lorp_opt.Rank(
            np.sum(means - target.y * np.log(means) + special.gammaln(target.y + 1))
        )


@pytest.mark.parametrize(
    "loss", [DrivingShortage(), Geometric(), CountsOnly(), Quadratic(alpha="efficient")], ids=repr
)
def test_sound_losses_pass_the_kit(loss):
    check_loss_family(loss)


def test_the_kit_finds_a_wrong_gradient_and_probabilities_that_do_not_add_up():
    class Doubled(Geometric):
        def derivatives(self, y, eta, params):
            gradient, curvature = super().derivatives(y, eta, params)
            return 2 * gradient, curvature

    class Shifted(Geometric):
        def row_loss(self, y, predicted, params):
            return super().row_loss(y, predicted, params) - 1

    with pytest.raises(AssertionError, match="gradient"):
        check_loss_family(Doubled())
    with pytest.raises(AssertionError, match=r"sum to 2\.72"):
        check_loss_family(Shifted())


def test_one_line_makes_an_uneven_cost_move_the_predictions():
    (X, y), (new, truth) = sample(400), sample(4000, seed=1)
    for loss, share in ((Shortage(), 0.5), (DrivingShortage(), 0.2)):
        model = fit(X, y, families=["spline"], losses=[loss], n_trials=2)
        assert np.mean(model.predict(new) < truth) == pytest.approx(share, abs=0.05)


def test_a_likelihood_with_only_a_row_loss_is_served():
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (800, 2))
    mean = np.exp(1 + X[:, 0])
    model = fit(X, rng.geometric(1 / (1 + mean)) - 1, families=["lbfr"], losses=[Geometric()])
    assert np.abs(np.log(model.predict(X) / mean)).mean() < 0.1


@pytest.mark.parametrize("loss", [Shortage(), DrivingShortage()], ids=["ranking", "driving"])
def test_a_quantile_booster_keeps_its_own_predictions(loss):
    X, y = sample(400, noise=1.2)
    booster = HistGradientBoostingRegressor(loss="quantile", quantile=0.8, max_iter=30, max_depth=2)
    model = fit(X, y, families=[BlackBox(booster)], losses=[loss])
    np.testing.assert_allclose(model.predict(X), booster.fit(X, y).predict(X), atol=0.05)


@pytest.mark.parametrize(
    "estimator", [HistGradientBoostingRegressor(loss="poisson", max_iter=20), PoissonRegressor()]
)
def test_a_black_box_may_need_y_as_it_is(estimator):
    X, y = draw("poisson", 300)
    model = fit(X, y, families=[BlackBox(estimator)])
    np.testing.assert_allclose(model.predict(X), estimator.fit(X, y).predict(X), rtol=1e-6)


@pytest.mark.parametrize("labels", [["site"], make_column_selector(dtype_exclude="number")])
def test_a_black_box_may_pick_columns_and_take_optunas_distributions(labels, tmp_path):
    X, y = sample(200)
    X = pd.DataFrame({"site": np.tile(list("abcd"), 50), "dose": X[:, 1]})
    y = y + 3 * (X["site"] == "c")
    columns = make_column_transformer((OneHotEncoder(), labels), ("passthrough", ["dose"]))
    space = {
        "ridge__alpha": optuna.distributions.FloatDistribution(0.01, 1, log=True),
        "ridge__max_iter": optuna.distributions.IntDistribution(100, 300, step=100),
        "ridge__solver": optuna.distributions.CategoricalDistribution(["svd"]),
    }
    box = BlackBox(pipeline := make_pipeline(columns, Ridge()), space)
    model = fit(X, y, families=[box], n_trials=3, blend=False)
    pipeline.set_params(ridge__alpha=model.best_params_["pipeline.ridge__alpha"])
    lorp_opt.save(model, tmp_path / "model")
    again = lorp_opt.load(tmp_path / "model", families=[box])
    np.testing.assert_allclose(again.predict(X), pipeline.fit(X, y).predict(X), atol=1e-8)


class Sine(lorp_opt.RegressorFamily):
    """Knows the truth, and has no hat."""

    name = "sine"

    def fit(self, data, params):
        return {"size": np.linalg.lstsq(np.sin(40 * data.raw[:, :1]), data.y)[0]}

    def predict(self, state, params, new):
        return np.sin(40 * new.raw[:, :1]) @ state["size"]


@pytest.mark.usefixtures("fresh_registry")
def test_installing_a_family_without_a_hat_leaves_the_others_ranks_and_it_can_win():
    X, y = sample(60, noise=0.1)
    y = y + 5 * np.sin(40 * X[:, 0])
    before = pd.DataFrame(fit(X, y).results_)
    lorp_opt.register(Sine())
    after = pd.DataFrame((model := fit(X, y)).results_)
    ranks = [each[each["family"] == "spline"]["loss_rank"].min() for each in (before, after)]
    assert ranks[0] == ranks[1]
    assert after["sequential"].tolist() == (after["family"] == "sine").tolist()
    assert model.best_family_ == "sine"
    assert after["score"].idxmin() == 0


@pytest.mark.usefixtures("fresh_registry")
def test_a_plugin_keeps_a_name_that_was_bundled_later():
    name = lorp_opt.register(own := Shortage(name="pinball"))
    assert lorp_opt.plugin.resolve("pinball", lorp_opt.LossFamily) is own
    lorp_opt.unregister(name)
    assert lorp_opt.plugin.resolve("pinball", lorp_opt.LossFamily).drives_fit


def test_a_path_without_predict_needs_one_hat_for_many_rows():
    class Path(lorp_opt.RegressorFamily):
        name, symmetric, calls = "path", True, 0

        def hat(self, data, params):
            self.calls += 1
            return RidgePath.from_features(data.raw, data)

    X, y = sample(150, 100)
    model = fit(X, y + X[:, :9].sum(axis=1), families=[family := Path()], n_trials=1)
    family.calls, new = 0, sample(900, 100, seed=1)[0] * 0.9
    peer = Ridge(model.best_params_["path.ridge"]).fit(X, y + X[:, :9].sum(axis=1))
    np.testing.assert_allclose(model.predict(new), peer.predict(new), atol=1e-8)
    assert family.calls == 1


def test_a_search_in_nats_takes_a_likelihood():
    X, y = draw("poisson", 300)
    search = lorp_opt.LossRankSearch(PoissonRegressor(), {"alpha": [100, 0.01]}, loss="poisson")
    assert search.fit(X, y).best_params_ == {"alpha": 0.01}
    with pytest.raises(ValueError, match="in row"):
        search.fit(X, y - 1)


@pytest.mark.parametrize("seed", range(2))
def test_a_black_box_of_the_mean_is_shifted_to_the_quantile(seed):
    X, y = sample(2200, seed=seed)
    model = fit(
        X[:200], y[:200], families=[BlackBox(KNeighborsRegressor())], losses=[DrivingShortage()]
    )
    predicted = model.predict(X[200:])
    assert np.mean(y[200:] < predicted) == pytest.approx(0.8, abs=0.07)
    assert np.corrcoef(predicted, y[200:])[0, 1] > 0.9


def test_a_state_that_holds_an_estimator_predicts_and_says_why_it_cannot_be_saved(tmp_path):
    class Wrapped(lorp_opt.RegressorFamily):
        name = "wrapped"

        def fit(self, data, params):
            return {"model": Ridge().fit(data.X, data.y)}

        def predict(self, state, params, new):
            return state["model"].predict(new.X)

    X, _ = sample()
    model = fit(X, X[:, 0], families=[Wrapped()])
    assert model.score(X, X[:, 0]) > 0.99
    with pytest.raises(ValueError, match="only arrays, but wrapped keeps 'model'"):
        lorp_opt.save(model, tmp_path / "m")
