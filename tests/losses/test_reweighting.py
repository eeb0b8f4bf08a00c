"""Fits under a loss that drives them, against statsmodels, direct minimisation and real refits."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special

import lorp_opt
from lorp_opt.data.dataset import Rows
from lorp_opt.inputs.training_table import prepare
from lorp_opt.ranking.evaluation import evaluate
from lorp_opt.search.space import SearchSpace
from lorp_opt_plugins import LBFR, Pinball, Tweedie
from tests.helpers import SMOOTHERS, Gaussian, fit
from tests.losses.draws import draw

LINE = LBFR(basis="polynomial", degree=1, penalty="none")
LOG = sm.families.links.Log()


@pytest.mark.parametrize(
    ("loss", "family"),
    [
        ("poisson", sm.families.Poisson()),
        ("gamma", sm.families.Gamma(LOG)),
        (Tweedie(power=1.5), sm.families.Tweedie(LOG, 1.5)),
    ],
    ids=["poisson", "gamma", "tweedie"],
)
@pytest.mark.parametrize("weighted", [False, True])
def test_a_line_without_a_penalty_has_statsmodels_coefficients(loss, family, weighted):
    X, y = draw(getattr(loss, "name", loss), 400)
    weights = np.random.default_rng(1).uniform(0.5, 3, 400) if weighted else np.ones(400)
    design = sm.add_constant(X)
    expected = sm.GLM(y, design, family, var_weights=weights).fit(tol=1e-12).params
    model = fit(X, y, weights, families=[LINE], losses=[loss])
    found = np.linalg.lstsq(design, np.log(model.predict(X)))[0]
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("classes", [2, 4])
def test_a_logistic_line_has_statsmodels_coefficients(classes):
    rng = np.random.default_rng(classes)
    X = rng.normal(size=(500, 3))
    y = (X @ rng.normal(size=(3, classes)) + rng.gumbel(size=(500, classes))).argmax(axis=1)
    design = sm.add_constant(X)
    expected = sm.MNLogit(y, design).fit(disp=0).params
    model = lorp_opt.LossRankClassifier(families=[LINE], losses=["logistic"]).fit(X, y)
    logs = np.log(model.predict_proba(X))
    found = np.linalg.lstsq(design, logs[:, 1:] - logs[:, :1])[0]
    np.testing.assert_allclose(found, expected, atol=2e-3)


def test_a_ridge_fit_minimises_the_penalised_deviance():
    X, y = draw("poisson", 200)
    found = evaluated(X, y, LBFR(basis=lambda X: X, penalty="ridge", ridge=30), "poisson")
    penalty = 30 * found.solution.data.weight_unit  # the ridge is relative to the mean curvature

    def objective(b):
        eta = b[0] + X @ b[1:]
        return 2 * np.sum(np.exp(eta) - y * eta) + penalty * b[1:] @ b[1:] / 2

    b = optimize.minimize(objective, np.zeros(4), tol=1e-10).x
    predicted = found.fit()[0].predict(found.adjustment.data)[:, 0]
    np.testing.assert_allclose(np.log(predicted), b[0] + X @ b[1:], atol=1e-3)


def evaluated(X, y, family, loss, classify=False):
    data = prepare(X, y, classify=classify).data
    space = SearchSpace(data, [family], [loss])
    candidate = space.candidate(*(next(iter(each)) for each in (space.families, space.losses)), {})
    return evaluate(space.pair(candidate), data, candidate.params)


@pytest.mark.parametrize(
    ("loss", "family", "slack"),
    [
        ("poisson", LINE, 0.05),
        ("poisson", "spline", 0.2),
        ("poisson", Gaussian(width=1.0), 0.2),
        ("gamma", LINE, 0.25),
        ("tweedie", "kernel_ridge", 0.35),
        ("logistic", LINE, 0.1),
        ("absolute", LINE, 0.5),
        ("absolute", "kernel_ridge", 0.5),
    ],
)
@pytest.mark.integration
def test_left_out_predictions_are_near_those_of_real_refits(loss, family, slack):
    """Their distance is a share of that from the fitted values, which a leak would leave."""
    X, y = draw(loss, 80)
    found = evaluated(X, y, family, loss, classify=loss == "logistic")
    data, pair, params = found.adjustment.data, found.pair, found.solution.params
    own = {key.partition(".")[2]: v for key, v in found.params.items() if key.startswith(loss)}

    def refit(row):
        others = replace(data.take(np.delete(np.arange(data.n), row)), counts=None)
        return pair.fitted(pair.solved(others, params, own)).predict(
            Rows(X_[[row]], data.raw[[row]])
        )

    X_, rows = data.X, np.arange(0, data.n, 2)
    real = np.vstack([refit(row) for row in rows])
    fitted, held_out = (each[rows] for each in (found.fit()[0].predict(data), found.held_out()))
    assert np.abs(held_out - real).sum() < slack * np.abs(fitted - real).sum()


@pytest.mark.parametrize("family", [*SMOOTHERS, "mixture", "subset", "trees", Gaussian()], ids=str)
@pytest.mark.integration
def test_every_family_serves_a_count_and_a_quantile(family):
    (X, y), (new, truth) = draw("poisson", 200), draw("poisson", 3000, seed=1)
    counts = fit(
        X, y, families=[family], losses=["poisson"], n_trials=2 + 4 * (family == "mixture")
    ).predict(new)
    assert counts.min() > 0
    assert np.mean((counts - truth) ** 2) < 0.8 * truth.var()
    (X, y), (new, truth) = draw("normal", 200), draw("normal", 3000, seed=1)
    upper = fit(X, y, families=[family], losses=[Pinball(0.8)], n_trials=2).predict(new)
    assert 0.72 < np.mean(truth < upper) < 0.88
    assert np.corrcoef(upper, truth)[0, 1] > 0.5


@pytest.mark.parametrize("given_as", ["groups", "time"])
def test_dependent_rows_are_refitted_under_the_loss(given_as):
    X, y = draw("poisson", 300)
    model = lorp_opt.LossRankRegressor(families=["lbfr"], losses=["poisson"], n_trials=3)
    model.fit(X, y, **{given_as: np.arange(300) // 10})
    new, _ = draw("poisson", 500, seed=1)
    assert np.abs(np.log(model.predict(new)) - new @ [0.8, -0.5, 0] - 0.5).mean() < 0.15


def test_classes_that_separate_get_finite_odds():
    X = np.linspace(-1, 1, 60)[:, None]
    model = lorp_opt.LossRankClassifier(families=["lbfr", "spline"], losses=["logistic"])
    chances = model.fit(X, X[:, 0] > 0).predict_proba([[-0.5], [0.5]])[:, 1]
    assert 0 < chances[0] < 0.05
    assert 0.95 < chances[1] <= 1
    assert np.isfinite(special.logit(chances[0]))


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.sampled_from(["gamma", "tweedie", "absolute"]), st.floats(1e-4, 1e6), st.floats(0.1, 50))
def test_the_units_of_y_and_of_the_weights_change_nothing(loss, unit, factor):
    X, y = draw(loss, 120)
    weights, options = np.linspace(1, 2, 120), {"families": ["spline"], "losses": [loss]}
    first = fit(X, y, weights, n_trials=1, **options).predict(X)
    second = fit(X, unit * y, factor * weights, n_trials=1, **options).predict(X)
    np.testing.assert_allclose(second / unit, first, rtol=0.02, atol=0.02)
