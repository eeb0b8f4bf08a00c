import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lorp_opt import LossRankObjective, load, loss_rank, plots, save
from lorp_opt.plugin import Dataset, Rows
from lorp_opt_plugins import Geometry, Penalized
from lorp_opt_plugins.geometry import fused, learning
from lorp_opt_plugins.geometry.code import Kind
from lorp_opt_plugins.geometry.gradient import gradient
from lorp_opt_plugins.geometry.learning import starting_geometry
from lorp_opt_plugins.numerics import triangles
from lorp_opt_plugins.regressors import geometry as family
from tests.helpers import fit, sample


def built(X, y, **settings):
    losses = [Penalized(outliers="keep", target_scale="identity")]
    return LossRankObjective(X, y, families=[Geometry(**settings)], losses=losses).build({})


@settings(max_examples=8)
@given(st.integers(0, 999), st.booleans(), st.booleans(), st.integers(1, 2))
def test_gradients_match_finite_differences(seed, manhattan, exact, outputs):
    rng, (X, y) = np.random.default_rng(seed), sample(40, seed=seed)
    start = learning.starting_geometry(Dataset.of(X, y), manhattan)
    numbers = {name: each + rng.normal(0, 0.2, len(each)) for name, each in start.numbers.items()}
    sets = np.arange(40).reshape(1 if exact else 5, -1)
    places, y = start.warps.locate(X)[sets], np.c_[y, y**2][sets, :outputs]
    weights = rng.uniform(0.5, 2, sets.shape)

    def rank(numbers):
        kernel = replace(start, numbers=numbers)
        C = kernel.covariance(kernel.points(places, np.float64), weights)
        squares, logs = np.sum(y * np.linalg.solve(C, y)), np.linalg.slogdet(C)[1].sum()
        if not exact:  # the first row's density given the others is a ratio of two joint ones
            squares -= np.sum(y[:, 1:] * np.linalg.solve(C[:, 1:, 1:], y[:, 1:]))
            logs -= np.linalg.slogdet(C[:, 1:, 1:])[1].sum()
        return outputs / 2 * ((40 if exact else 5) * np.log(squares) + logs)

    found, _ = gradient(replace(start, numbers=numbers), places, y, weights, exact, None)
    for name, values in numbers.items():
        steps = 1e-5 * np.eye(len(values))
        ends = [[rank(numbers | {name: values + s * h}) for s in (1, -1)] for h in steps]
        np.testing.assert_allclose(found[name], np.subtract(*np.transpose(ends)) / 2e-5, atol=0.02)


@pytest.mark.parametrize("manhattan", [False, True])
def test_strips_give_what_the_whole_matrix_does(manhattan, monkeypatch):
    X, y = sample(40)
    X[:, 0] = X[:, 0].round()  # tied values pull neither way
    kernel = starting_geometry(Dataset.of(X, y), manhattan)
    places, weights = kernel.warps.locate(X)[None], np.linspace(0.5, 2, 40)[None]
    arguments = kernel, places, np.c_[y, y**2][None], weights, True, None
    points, (expected, _) = kernel.points(places, np.float64), gradient(*arguments)
    parts = kernel.parts(points, points)
    whole = parts.smooth + parts.rough + np.diag(1 / weights[0])

    monkeypatch.setattr(triangles, "_STRIP_ROWS", 13)
    np.testing.assert_allclose(kernel.covariance(points, weights), whole, rtol=1e-6)
    for name, found in gradient(*arguments)[0].items():
        np.testing.assert_allclose(found, expected[name], atol=1e-8)


def test_the_code_of_the_learned_numbers_meets_krafts_inequality():
    kind = Kind(width=1, step=1, pace=1)
    everything = itertools.product(range(-6, 7), repeat=3)
    total = sum(np.exp(-kind.code_length(list(values), 100)) for values in everything)
    assert 0.3 < total <= 1


def test_it_pays_for_all_that_it_gains_on_noise(rng):
    X, y = rng.normal(size=(200, 10)), rng.normal(size=200)
    model = built(X, y, distance="manhattan")
    assert model.loss_rank_ + model.code_length_ > loss_rank(np.zeros((200, 200)), y).value
    assert model.predict(rng.normal(size=(99, 10))).std() < 0.15


def ridge_of_skewed_features(n, seed):
    rng = np.random.default_rng(seed)
    logs = rng.normal(size=(n, 4))
    return np.exp(logs), np.sin(2.5 * (logs[:, 0] + logs[:, 1])) + rng.normal(0, 0.1, n)


def test_it_learns_a_direction_that_scales_alone_cannot():
    (X, y), test = ridge_of_skewed_features(800, 0), ridge_of_skewed_features(500, 1)
    errors = [
        1 - fit(X, y, families=[name], n_trials=9 - 8 * (name == "geometry")).score(*test)
        for name in ("geometry", "kernel_ridge")
    ]
    assert errors[0] < 0.9 * errors[1]


def test_the_sparse_form_learns_predicts_saves_and_plots(monkeypatch, tmp_path):
    monkeypatch.setattr(learning, "_EXACT_ROWS", 100)
    monkeypatch.setattr(learning, "_STEPS", (60, 60))
    monkeypatch.setattr(family, "_EXACT_ROWS", 100)
    (X, y), (new, truth) = sample(600, 3), sample(300, 3, noise=0, seed=1)
    model = built(X, y, distance="euclidean")
    assert np.mean((model.predict(new) - truth) ** 2) < 0.006
    assert model.expected_error_ == pytest.approx(0.21, rel=0.12)
    save(model, tmp_path / "m")
    np.testing.assert_array_equal(load(tmp_path / "m").predict(new), model.predict(new))
    assert plots.plot_fit(model).axes


def test_the_order_of_the_rows_does_not_matter():
    X, y = sample(90, 3)
    first, second = (built(X[::step], y[::step], distance="manhattan") for step in (1, -1))
    np.testing.assert_allclose(first.predict(X / 2), second.predict(X / 2), atol=1e-6)


@pytest.mark.parametrize("manhattan", [False, True])
@pytest.mark.parametrize("outputs", [1, 2])
def test_the_compiled_step_is_the_plain_one(manhattan, outputs):
    rng = np.random.default_rng(0)
    X, weights = rng.normal(size=(400, 4)), rng.uniform(0.5, 2, 400).astype(np.float32)
    X[:, 3] = X[:, 3] > 0
    y = rng.normal(size=(400, outputs)).astype(np.float32)
    start = starting_geometry(Dataset.of(X, y), manhattan)
    moved = {key: each + rng.normal(0, 0.2, each.shape) for key, each in start.numbers.items()}
    geometry, places = replace(start, numbers=moved), start.warps.locate(X)
    sets = np.array([rng.choice(400, 9, replace=False) for _ in range(45)])
    plain = y[sets].astype(float), weights[sets].astype(float)
    expected, size = gradient(geometry, places[sets], *plain, False, 0.7)
    found, own = fused.gradient(geometry, places, y, weights, sets, 0.7)
    assert own == pytest.approx(size, rel=1e-4)
    for key, values in expected.items():
        np.testing.assert_allclose(
            found[key], values, atol=1e-3 * np.abs(values).max(), err_msg=key
        )


def test_the_compiled_hat_and_predictions_are_the_plain_ones(monkeypatch):
    X, y = sample(2600, 3)
    data, family = Dataset.of(X, y, np.linspace(1, 3, 2600)), Geometry()
    params = {"distance": "euclidean", "learned": False}
    params, new, found = params | family.solve(data, params), Rows(X[:70] / 2, X[:70] / 2), []
    for rows in (0, np.inf):
        monkeypatch.setattr("lorp_opt_plugins.regressors.geometry.COMPILED_ROWS", rows)
        monkeypatch.setattr("lorp_opt.data.neighbors.COMPILED_ROWS", rows)
        data.cache.clear()
        residuals = family.hat(data, params).held_out_residuals(data.target)
        found.append(np.r_[residuals, family.predict(family.fit(data, params), params, new)])
    np.testing.assert_allclose(*found, atol=1e-3)
