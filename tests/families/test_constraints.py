"""How the spline and the trees keep their promises, and how the kit finds a broken one."""

from dataclasses import replace

import lightgbm
import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.interpolate import BSpline

from lorp_opt import LossRankRegressor, testing
from lorp_opt.inputs.training_table import prepare
from lorp_opt.plugin import Dataset, Rows
from lorp_opt.testing.monotonic import check_monotonic
from lorp_opt.testing.rowless import check_rowless
from lorp_opt_plugins import Spline, Trees
from lorp_opt_plugins.trees.forest import Forest
from lorp_opt_plugins.trees.ordering import in_order


def wavy(n=120):
    rng = np.random.default_rng(0)
    x = np.sort(rng.uniform(size=n))
    y = x + 0.4 * np.sin(9 * x) + 0.1 * rng.standard_normal(n)
    return replace(Dataset.of(x[:, None], y, rng.uniform(0.5, 2, n)), monotonic=np.array([1]))


def test_the_constrained_spline_is_the_minimum_that_a_general_solver_finds():
    data, params = wavy(), {"knots": 8, "ridge": 1e-3}
    state = Spline().fit(data, params)
    knots, x = state["knots"], data.X[:, 0]
    basis = BSpline(np.pad((knots - x[0]) / np.ptp(x), 3, "edge"), np.eye(10), 3)
    design, bends = basis((x - x[0]) / np.ptp(x)), basis((np.arange(4000) + 0.5) / 4000, 2)
    gram = design.T * data.weights @ design + params["ridge"] * bends.T @ bends / 4000
    pull, ends = design.T @ (data.weights * data.y), basis([0, 1], 2)
    best = optimize.minimize(
        lambda c: (c @ gram @ c / 2 - pull @ c, gram @ c - pull),
        np.zeros(10),
        jac=True,
        method="SLSQP",
        tol=1e-12,
        constraints=[{"type": "ineq", "fun": np.diff}, {"type": "eq", "fun": lambda c: ends @ c}],
    )
    assert np.sum(np.diff(best.x) < 1e-8) >= 2
    assert Spline().predict(state, params, data)[:, 0] == pytest.approx(design @ best.x, abs=1e-4)
    residuals = Spline().hat(data, params).at(params["ridge"]).residuals(data.target)
    fitted = data.y - (residuals / data.target.root_weights)[:, 0]
    assert fitted == pytest.approx(design @ best.x, abs=1e-4)


@pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning")
def test_a_poisson_fit_that_may_not_follow_its_data_is_their_mean():
    rng = np.random.default_rng(0)
    x = rng.uniform(size=(300, 1))
    y = rng.poisson(np.exp(4 * x[:, 0]))
    model = LossRankRegressor(families="spline", losses="poisson", n_trials=1, monotonic_cst=[-1])
    assert model.fit(x, y).predict(x) == pytest.approx(y.mean(), rel=0.02)


def test_the_spline_predicts_as_scipy_does_and_goes_on_straight():
    rng = np.random.default_rng(0)
    knots = [np.array([0.0, 1.0]), np.array([-1, 0.2, 0.2 + 1e-8, 0.5, 2]), np.array([0, 0.1, 1])]
    own = [rng.normal(size=(len(each) + 2, 2)) for each in knots]
    X = np.vstack([rng.uniform(-3, 3, (200, 3)), [0, 0.2, 1], [1, 2, 0]])
    expected = 7.0
    for x, places, coefficients in zip(X.T, knots, own, strict=True):
        curve = BSpline(np.pad(places, 3, "edge"), coefficients, 3)
        inside = np.clip(x, places[0], places[-1])
        expected = expected + curve(inside) + (x - inside)[:, None] * curve(inside, 1)
    state = {"knots": np.concatenate(knots), "counts": np.array([2, 5, 3])}
    state |= {"coefficients": np.vstack(own), "intercept": np.full(2, 7.0)}
    assert Spline().predict(state, {}, Rows(X, X)) == pytest.approx(expected, abs=1e-10)


def boosted(**options):
    rng = np.random.default_rng(0)
    X = np.c_[rng.uniform(-1, 1, (500, 3)), rng.integers(6, size=500)]
    y = np.sin(4 * X[:, 0]) * np.cos(X[:, 3]) + 2 * X[:, 1] * X[:, 2] + rng.normal(0, 0.3, 500)
    X[:, :3][rng.random((500, 3)) < 0.15] = np.nan
    options |= {"min_data_in_leaf": 3, "min_data_per_group": 3, "verbosity": -1, "num_threads": 1}
    booster = lightgbm.train(options, lightgbm.Dataset(X, y, categorical_feature=[3]), 10)
    return Forest.parse(booster.model_to_string(), [0], 1.0), X


def test_even_unconstrained_trees_are_put_in_order():
    forest, X = boosted()
    ordered = in_order(forest, np.array([1, -1, 0, 0]))
    for column, sign in enumerate([1, -1]):
        rows = np.repeat(X[:150], 60, axis=0)
        rows[:, column] = np.tile(np.linspace(-1.1, 1.1, 60), 150)
        before, after = (np.diff(f.sums(rows, 1).reshape(150, 60)) for f in (forest, ordered))
        assert (sign * before).min() < -0.01
        assert (sign * after).min() > -1e-12


def test_trees_that_are_in_order_keep_their_leaves():
    forest, _ = boosted(monotone_constraints=[1, -1, 0, 0], monotone_constraints_method="basic")
    assert np.array_equal(in_order(forest, np.array([1, -1, 0, 0])).leaves, forest.leaves)


def test_trees_that_keep_no_rows_hold_no_label_statistics():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.choice(list("abcdefghijkl"), (150, 2)))
    data = prepare(X, rng.normal(size=150)).data
    params = {"style": "statistics", "leaves": 4, "leaf_rows": 1, "columns": 1.0}
    assert "statistics" in Trees().fit(data, params)
    assert "statistics" not in Trees().fit(replace(data, keep_rows=False), params)


class Heedless(Spline):
    obeys_monotonic = True

    def fit(self, data, params):
        return super().fit(replace(data, monotonic=None), params)


class WrongClass(Spline):
    def fit(self, data, params):
        flipped = replace(data, monotonic=-data.monotonic) if data.classes else data
        return super().fit(flipped, params)


class Hoarding(Spline):
    rowless = True

    def __init__(self, hoard):
        super().__init__(knots=5)
        self.hoard = hoard

    def fit(self, data, params):
        return super().fit(data, params) | {"hoard": self.hoard(data)}


def test_the_kit_fails_a_family_that_ignores_its_constraints():
    with pytest.raises(AssertionError, match="numbers move against"):
        testing.check_regressor_family(Heedless(knots=5))


def test_the_kit_fails_a_family_that_constrains_the_wrong_class():
    with pytest.raises(AssertionError, match="classes move against"):
        check_monotonic(WrongClass(knots=5))


@pytest.mark.parametrize(
    ("hoard", "found"),
    [
        (lambda data: data.raw[7], "a training row"),
        (lambda data: data.X[5:8].T.astype(np.float32), "a training row"),
        (lambda data: np.c_[data.weights, data.X][-2:], "a training row"),
        (lambda data: np.sort(data.y), "training targets"),
        (lambda data: data.target.z, "training targets"),
    ],
)
def test_the_kit_finds_rows_in_a_state(hoard, found):
    with pytest.raises(AssertionError, match=f"'hoard' at .* holds {found}"):
        check_rowless(Hoarding(hoard))


def test_the_kit_checks_a_family_that_declares_rowless():
    with pytest.raises(AssertionError, match="declares rowless"):
        testing.check_regressor_family(Hoarding(lambda data: data.X))
