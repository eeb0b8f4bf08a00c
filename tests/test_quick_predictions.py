"""The quick routes of a prediction, each against the plain one."""

import gc
import weakref
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from lorp_opt import LossRankWarning
from lorp_opt.data import neighbors
from lorp_opt.data.boxes import Boxes
from lorp_opt.inputs.training_table import prepare
from lorp_opt.plugin import Dataset, Rows, compiled, derived
from lorp_opt_plugins import KernelRidge
from lorp_opt_plugins.geometry import prediction
from lorp_opt_plugins.geometry.learning import starting_geometry
from lorp_opt_plugins.geometry.warps import PIECES, Warps
from lorp_opt_plugins.numerics import decay
from lorp_opt_plugins.numerics.kernel_sums import CenteredKernel


def scaled(state, factor):
    return state["x"], factor * state["x"]


def test_what_is_derived_follows_the_state_and_is_freed_with_it():
    state = {"x": np.arange(3.0)}
    first = derived(scaled, state, 2)
    assert derived(scaled, dict(state), 2) is first
    assert derived(scaled, state, 3)[1].tolist() == [0, 3, 6]
    assert derived(scaled, {"x": np.ones(3)}, 2)[1].tolist() == [2, 2, 2]
    left = [weakref.ref(each) for each in (state["x"], *first)]
    del state, first
    gc.collect()
    assert [each() for each in left] == [None] * 3


def test_plain_numbers_are_read_as_those_that_need_parsing(rng):
    X = pd.DataFrame({"a": rng.random(40), "n": rng.integers(0, 9, 40), "c": list("pq") * 20})
    X = X.assign(flag=X["a"] > 0.5, gaps=X["a"].where(X["n"] > 2) ** 2)
    preparation = prepare(X, rng.random(40)).preparation
    new, found = X.assign(a=X["a"].where(X["n"] > 1)).iloc[:, ::-1], []
    for frame in (new, new.astype(object)):
        with pytest.warns(LossRankWarning, match="'a' has . gap") as notices:
            found.append((preparation.encoded(frame), preparation.unknown(frame)))
        found[-1] += (str(notices[0].message),)
    np.testing.assert_equal(*found)
    with pytest.raises(ValueError, match="'n' has 40 infinite"):
        preparation.encoded(X.assign(n=np.inf))


@pytest.mark.parametrize("values", [None, 40, 3])
def test_boxes_find_the_neighbours_that_the_products_find(values, rng):
    points = rng.normal(size=(3001, 3)) if values is None else rng.integers(0, values, (3001, 3))
    points = points.astype(np.float32)
    fixed, queries = points.copy(), points[:60] + np.float32(0.25)
    fixed.flags.writeable = False
    found, expected = (neighbors.nearest_rows(each, queries, 20) for each in (fixed, points))
    np.testing.assert_array_equal(np.sort(found), np.sort(expected))


def test_boxes_settle_most_queries_and_settle_them_rightly(rng):
    points, queries = rng.normal(size=(4000, 2)) @ rng.normal(size=(2, 11)), rng.random((200, 11))
    found = Boxes.of(points).nearest(queries, 60)
    settled = found[:, 0] >= 0
    expected = np.argsort(cdist(queries[settled], points))[:, :60]
    assert settled.mean() > 0.5
    np.testing.assert_array_equal(np.sort(found[settled]), np.sort(expected))


def test_a_value_is_located_as_by_a_binary_search(rng):
    X = np.c_[rng.normal(size=99), rng.integers(0, 4, 99), np.ones(99)]
    warps, new = Warps.of(X), np.r_[X, 3 * X - 1]
    for feature, (knots, count) in enumerate(zip(warps.knots, warps.counts, strict=True)):
        expected = np.searchsorted(knots[1:count], new[:, feature], "right") + feature * PIECES
        np.testing.assert_array_equal(warps.locate(new).pieces[:, feature], expected)


@pytest.mark.parametrize("manhattan", [False, True])
def test_the_geometry_predicts_as_its_covariance_says(manhattan, rng):
    X, y = rng.normal(size=(200, 5)), rng.normal(size=(200, 2))
    start = starting_geometry(Dataset.of(X, y), manhattan)
    moved = {key: each + rng.normal(0, 0.2, each.shape) for key, each in start.numbers.items()}
    kernel = replace(start, numbers=moved)
    known, asked = (kernel.points(start.warps.locate(Z), np.float64) for Z in (X, X[:170] / 2))
    parts = kernel.parts(asked, known)
    found = prediction.Exact(kernel, known, {"duals": y})(asked)
    np.testing.assert_allclose(found, (parts.smooth + parts.rough) @ y, atol=1e-9)

    state = {"errors": y, "weights": rng.uniform(0.5, 2, 200)}
    quick = prediction.CompiledNearest(kernel, known, state)
    found = quick(asked)
    np.testing.assert_allclose(found, prediction.Nearest(kernel, known, state)(asked), atol=1e-5)
    np.testing.assert_allclose(quick(asked[7:8]), found[7:8], atol=1e-12)
    with pytest.raises(ValueError, match="broadcast"):
        prediction.CompiledNearest(kernel, known, state | {"weights": np.ones(9)})


@pytest.mark.parametrize("root", [False, True])
@pytest.mark.parametrize("matern", [False, True])
def test_both_forms_of_the_exponential_agree_to_the_last_bit(root, matern, rng):
    values = np.r_[rng.lognormal(0, 3, 9999), 0, -1e-17, np.inf]
    x = np.minimum(1.7 * np.abs(values) ** (0.5 if root else 1), 30)
    plain, quick = values.copy(), values.copy()
    for form, own in ((decay._plain, plain), (compiled(decay._loop), quick)):
        form(own, decay._TABLE, 1.7 * decay._STEPS, root, matern)
    np.testing.assert_array_equal(plain, quick)
    np.testing.assert_allclose(plain, (1 + matern * x) * np.exp(-x), rtol=2e-14)


@pytest.mark.parametrize("kernel", ["matern", "rbf"])
def test_a_kernels_products_are_those_of_its_matrix(kernel, rng):
    X = rng.normal(size=(300, 3)) * rng.lognormal(0, 1.5, (300, 1))
    own = CenteredKernel(kernel, 0.7, X[:150])
    np.testing.assert_allclose(own.times(X, np.eye(150)), own.matrix(X), atol=1e-13)


@pytest.mark.parametrize("centers", [30, 2000])
def test_kernel_ridge_predicts_by_its_features(centers, rng):
    X, new = rng.normal(size=(80, 2)), rng.normal(size=(600, 2))
    params = {"kernel": "matern", "structure": "mixed", "inputs": "normalized", "ridge": 0.1}
    params |= {"scales": [0.5, 1.0], "additive": [0.3, 0.2], "linear": 0.4, "centers": centers}
    family, rows = KernelRidge(), Rows(new, new)
    state = family.fit(Dataset.of(X, np.sin(X)), params)
    expected = family.features(state, params, rows) @ state["coefficients"] + state["intercept"]
    np.testing.assert_allclose(family.predict(state, params, rows), expected, atol=1e-10)
