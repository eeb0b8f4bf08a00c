"""The checks of a regressor family."""

from dataclasses import replace

import numpy as np

from ..common.errors import ImpossibleCandidate, PluginError
from ..common.types import Array, Params
from ..data.cache import Cache
from ..data.dataset import Dataset, Rows, unit_weights
from ..fitting.fixed_hat import hat_reads_y, probe_fixed_hat
from ..fitting.weighting import weighted_fit
from ..hats import DenseHat, Hat, RidgePath
from ..parameters.settings import plain
from ..plugin import registry
from ..plugin.bagging import PROBED_ROWS, refuse_leaks, well_formed_bag
from ..plugin.regressor import RegressorFamily
from .cases import RIDGE, check_pickling, example, expect, settings
from .monotonic import check_monotonic
from .rowless import check_rowless

_LIGHT = 1e-3  # the weight of every tenth row, in the check of weights
# Light rows that keep less than the first share of their influence have been weighted down, and
# those that keep more than the second have not.
_HEEDED, _IGNORED = 0.1, 0.5


def check_regressor_family(family: RegressorFamily | str) -> None:
    """Check a family at its starts and with each parameter moved.

    Its predictions must be finite and repeatable, resemble the fit, not depend on the batch, and
    come from a state of plain arrays. A fixed hat must be finite and repeatable, depend on y only
    through solved values that are paid for, follow the rows' order, and agree with its own dense
    form; the predictions must then shift and scale with y, and heed weights if the hat does.
    A family without a fixed hat must be able to predict without one. A bag's held-out predictions
    must be finite, have the shape of y, and know nothing of their own rows' y.
    A family that declares ``obeys_monotonic`` or ``rowless`` must keep that promise.

    Args:
        family: The family, or its name.

    Example:
        >>> check_regressor_family("spline")
    """
    family = registry.resolve(family, RegressorFamily)
    check_pickling(family)
    checked = 0
    for features in (1, 3):
        data = example(features)
        for params in settings(family, data):
            try:
                _check_candidate(family, data, params)
            except ImpossibleCandidate as error:
                finite = "hat has entries that are not finite" not in str(error)
                expect(family, finite, f"has a hat that is not finite at {params}")
                continue
            except ValueError as error:
                raise AssertionError(f"{family.name} fails at {params}: {error}") from error
            checked += 1
    expect(family, checked > 0, "has no possible candidate on ordinary data")
    if family._has_bag():
        _check_bag(family, example(3, PROBED_ROWS))
    if family._declares("obeys_monotonic"):
        check_monotonic(family)
    if family._declares("rowless"):
        check_rowless(family)


def _check_bag(family: RegressorFamily, data: Dataset) -> None:
    for searched in settings(family, data):
        try:
            params = searched | plain(family.solve(data, searched))
            well_formed_bag(family, data, params)
            refuse_leaks(family, data, params)
        except ImpossibleCandidate:
            continue
        except PluginError as error:
            raise AssertionError(f"{error} The settings were {searched}.") from None


def _check_candidate(family: RegressorFamily, data: Dataset, searched: Params) -> None:
    before = data.X.copy(), data.y.copy()
    has_hat = family._has_hat()
    predicts = type(family).predict is not RegressorFamily.predict
    expect(family, has_hat or predicts, "needs a hat, or else its own fit and predict")
    params, where = searched | plain(family.solve(data, searched)), f"at {searched}"
    if family.has_fixed_hat(data, searched):
        expect(
            family,
            has_hat and probe_fixed_hat(family, data, searched),
            f"claims a fixed hat, but has none, or one that depends on y without paying, {where}",
        )
        _check_hat(family, data, params)
        fitted = data.y - _hat(family, data, params).residuals(data.target)[:, 0]
        _check_predictions(family, data, params, fitted, "its hat")
        _check_linearity(family, data, params)
        _check_weights(family, data, params)
    else:
        expect(
            family,
            predicts or not hat_reads_y(family, data, searched),
            f"has a hat that depends on y {where}; use solve, or define fit and predict",
        )
        expect(
            family,
            not family.row_gradients(data, params),
            f"gains more on shuffled targets than the code of its solved values pays {where}",
        )
        _check_predictions(family, data, params, data.y, "y")
        values = _predict(family, _lightened(data), params, data)
        expect(family, np.isfinite(values).all(), f"cannot predict from weighted rows {where}")
    unaltered = np.array_equal(data.X, before[0]) and np.array_equal(data.y, before[1])
    expect(family, unaltered, "alters the data")


def _hat(family: RegressorFamily, data: Dataset, params: Params) -> Hat:
    """A hat from an empty cache, with the ridge, if any, fixed in ``params``."""
    hat = family.checked_hat(replace(data, cache=Cache(data.memory)), params)
    return hat.at(params.setdefault("ridge", RIDGE)) if isinstance(hat, RidgePath) else hat


def _predict(family: RegressorFamily, data: Dataset, params: Params, new: Rows) -> Array:
    state = weighted_fit(family, data, params)
    arrays = isinstance(state, dict) and all(np.asarray(v).dtype != object for v in state.values())
    expect(family, arrays, "has a state that is not plain arrays, so it cannot be saved")
    values = np.asarray(family.predict(state, params, new))
    shaped = values.shape in ((new.n,), (new.n, 1))
    expect(family, shaped, f"predicts shape {values.shape} for {new.n} rows")
    return values.ravel()


def _between(data: Dataset) -> Rows:
    return Rows((data.X[:4] + data.X[4:8]) / 2, (data.raw[:4] + data.raw[4:8]) / 2)


def _lightened(data: Dataset) -> Dataset:
    return replace(data, weights=unit_weights(np.where(np.arange(data.n) % 10, 1, _LIGHT)))


def _check_hat(family: RegressorFamily, data: Dataset, params: Params) -> None:
    hat, where = _hat(family, data, params), f"at {params}"
    matrix = hat.to_array()

    def same(other: Array) -> bool:
        return np.allclose(other, matrix, atol=1e-6)

    expect(family, same(_hat(family, data, params).to_array()), f"has a random hat {where}")
    other = _hat(family, replace(data, y=data.y[::-1] ** 2), params)
    expect(family, same(other.to_array()), f"has a hat that depends on y {where}; use solve")
    order = np.random.default_rng(0).permutation(data.n)
    back = np.argsort(order)
    shuffled = _hat(family, data.take(order), params).to_array()[np.ix_(back, back)]
    expect(family, same(shuffled), f"has a hat that depends on the rows' order {where}")
    dense = DenseHat(matrix, hat.constant)
    agree = np.allclose(hat.diagonal(), dense.diagonal(), atol=1e-8) and np.isclose(
        hat.squared_spectrum().log_det(0.01), dense.squared_spectrum().log_det(0.01), atol=1e-6
    )
    expect(family, agree, f"has a hat that disagrees with its dense form {where}")
    _check_symmetry(family, hat, where)


def _check_symmetry(family: RegressorFamily, hat: Hat, where: str) -> None:
    if not family.symmetric:
        return
    matrix = hat.matrix if isinstance(hat, DenseHat) else hat.to_array()
    bounded = np.abs(np.linalg.eigvalsh(matrix) - 0.5).max() < 0.5 + 1e-6
    expect(
        family,
        bounded and np.allclose(matrix, matrix.T, atol=1e-6),
        f"claims a symmetric hat with eigenvalues in [0, 1], but has none {where}",
    )


def _check_predictions(
    family: RegressorFamily, data: Dataset, params: Params, fitted: Array, source: str
) -> None:
    near, where = _between(data), f"at {params}"
    values = _predict(family, data, params, near)
    far = _predict(family, data, params, Rows(1e4 * near.X, 1e4 * near.raw))
    finite = np.isfinite([values, far]).all()
    expect(family, finite, f"makes predictions that are not finite {where}")
    again = _predict(family, data, params, near)
    expect(family, np.allclose(again, values), f"makes random predictions {where}; fix its seed")
    alone = _predict(family, data, params, Rows(near.X[:1], near.raw[:1]))
    expect(family, np.allclose(alone, values[0]), f"predicts a row differently in a batch {where}")
    own = _predict(family, data, params, data)
    # Some settings rightly predict little more than the mean.
    if (own if fitted is data.y else fitted).std() > 0.3 * data.y.std():
        agree = own.std() > 0 and np.corrcoef(own, fitted)[0, 1] > 0.5
        expect(family, agree, f"makes predictions that have little to do with {source} {where}")


def _check_linearity(family: RegressorFamily, data: Dataset, params: Params) -> None:
    values, moved = (
        _predict(family, replace(data, y=y), params, _between(data))
        for y in (data.y, 50 * data.y + 7)
    )
    follows = np.allclose(moved, 50 * values + 7, atol=1e-4)
    expect(family, follows, f"makes predictions that do not follow y at {params}")


def _check_weights(family: RegressorFamily, data: Dataset, params: Params) -> None:
    """Rows of little weight must lose their say in both the hat and the predictions, or neither."""
    weighted, where = _lightened(data), f"on weighted or repeated rows at {params}"
    light = weighted.weights < weighted.weights.max()
    _check_symmetry(family, _hat(family, weighted, params), where)

    def influences(rows: Dataset) -> Array:
        rows = replace(rows, y=1.0 * light)
        residuals = _hat(family, rows, params).residuals(rows.target) / rows.target.root_weights
        both = rows.y - residuals[:, 0], _predict(family, rows, params, rows)
        return np.array([np.abs(values[~light]).mean() for values in both])

    plain_rows = influences(data)
    if plain_rows.min() < _LIGHT:
        return  # rows have no say in each other's fits
    kept = influences(weighted) / plain_rows
    heeding, ignoring = ("hat", "predictions") if kept[0] < kept[1] else ("predictions", "hat")
    expect(
        family,
        kept.min() > _HEEDED or kept.max() < _IGNORED,
        f"heeds data.weights in its {heeding} but not in its {ignoring} {where}",
    )
