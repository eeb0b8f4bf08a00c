"""Conformance checks for plugin authors. Each raises ``AssertionError`` with what is wrong."""

import pickle
from collections.abc import Iterator
from dataclasses import replace
from math import isfinite, log
from typing import Any

import joblib
import numpy as np

from .common.errors import ImpossibleCandidate
from .common.types import Array, Params
from .data.cache import Cache
from .data.dataset import Dataset, Rows
from .hats import DenseHat, Hat, RidgePath
from .inputs.preparation import prepare
from .plugin import registry
from .plugin.family import Family
from .plugin.loss import LossFamily
from .plugin.parameters import Searched
from .plugin.regressor import RegressorFamily
from .plugin.settings import given, plain, settled

__all__ = ["check_loss_family", "check_regressor_family"]

_ROWS = 40


def check_regressor_family(family: RegressorFamily | str) -> None:
    """Check a family that is linear in y, at its starts and with each parameter moved.

    Its hat must be finite and repeatable, depend on y only through ``solve``, follow the rows'
    order, and agree with its own dense form. Its predictions must be finite, resemble the fit,
    shift and scale with y, and come from a state of plain arrays.
    """
    family = registry.resolve(family, RegressorFamily)
    _expect(family, _survives_pickling(family), "cannot be pickled, so workers cannot run it")
    checked = 0
    for features in (1, 3):
        data = _example(features)
        for params in _settings(family, data):
            try:
                params |= plain(family.solve(data, params))
                _check_hat(family, data, params)
                _check_predictions(family, data, params)
            except ImpossibleCandidate:
                continue
            checked += 1
    _expect(family, checked > 0, "has no possible candidate on ordinary data")


def check_loss_family(loss: LossFamily | str) -> None:
    """Check a loss on spectral and dense hats.

    The rank must be finite, the same for both forms, lower for a true model than for a false
    one, and for a volume, change by m·log|a| when y becomes a·y + b.
    """
    loss = registry.resolve(loss, LossFamily)
    _expect(loss, _survives_pickling(loss), "cannot be pickled, so workers cannot run it")
    data = _example(1)
    if loss.measure == "count":
        data = data.take(np.arange(12))
        data = replace(data, y=1.0 * (data.X[:, 0] > np.median(data.X)))
    true = RidgePath.projection(np.hstack([data.X, np.sin(2 * data.X)]), data).at(0)
    false = RidgePath.projection(np.cos(97 * data.X), data).at(0)
    for params in _settings(loss, data):

        def rank(hat: Hat, y: Array, params: Params = params, data: Dataset = data) -> float:
            return loss.rank(hat, replace(data, y=y).target, dict(params)).value

        value, where = rank(true, data.y), f"at {params}"
        _expect(loss, isfinite(value), f"gives a rank of {value} {where}")
        dense = rank(DenseHat(true.to_array(), true.constant), data.y)
        _expect(loss, abs(dense - value) < 1e-4, f"ranks two forms of one hat differently {where}")
        _expect(loss, value < rank(false, data.y), f"prefers a false model to the true one {where}")
        change = rank(true, 50 * data.y + 7) - value
        expected = data.target.m * log(50) if loss.measure == "volume" else 0
        _expect(
            loss,
            abs(change - expected) < 1e-3,
            f"changes by {change:.4f}, not {expected:.4f}, when y becomes 50·y + 7 {where}",
        )


def _expect(family: Family, holds: Any, fault: str) -> None:
    if not holds:
        raise AssertionError(f"{family.name} {fault}.")


def _survives_pickling(family: Family) -> bool:
    try:
        pickle.loads(pickle.dumps(joblib.wrap_non_picklable_objects(family)))
    except Exception:
        return False
    return True


def _example(features: int) -> Dataset:
    rng = np.random.default_rng(features)
    X = rng.uniform(-1, 1, (_ROWS, features))
    return prepare(X, np.sin(3 * X[:, 0]) + X.sum(axis=1) + 0.2 * rng.standard_normal(_ROWS)).data


def _settings(family: Family, data: Dataset) -> Iterator[Params]:
    space = family.configured_space(data)
    wishes = list(family.starts(data))
    for key, value in settled(space, {}).items():
        parameter = space[key]
        if isinstance(parameter, Searched) and key not in getattr(family, "refitting", ()):
            wishes += [{key: other} for other in parameter.neighbors(value, 0.25)]
    for wish in wishes:
        for key in wish.keys() - space.keys():
            _expect(family, False, f"starts from {key!r}, which is not in its space")
        yield given(space, settled(space, wish))


def _hat(family: RegressorFamily, data: Dataset, params: Params) -> Hat:
    """A hat from an empty cache, with the ridge, if any, fixed in ``params``."""
    try:
        hat = family.checked_hat(replace(data, cache=Cache(data.memory)), params)
    except ImpossibleCandidate as error:
        _expect(family, "not finite" not in str(error), f"has a hat that is not finite at {params}")
        raise
    except ValueError as error:
        raise AssertionError(f"{family.name} has no valid hat at {params}: {error}") from error
    return hat.at(params.setdefault("ridge", 0.1)) if isinstance(hat, RidgePath) else hat


def _check_hat(family: RegressorFamily, data: Dataset, params: Params) -> None:
    before, where = (data.X.copy(), data.y.copy()), f"at {params}"
    hat = _hat(family, data, params)
    matrix = hat.to_array()
    _expect(
        family,
        np.array_equal(data.X, before[0]) and np.array_equal(data.y, before[1]),
        "alters the data",
    )

    def same(other: Array) -> bool:
        return np.allclose(other, matrix, atol=1e-6)

    _expect(family, same(_hat(family, data, params).to_array()), f"has a random hat {where}")
    other = _hat(family, replace(data, y=data.y[::-1] ** 2), params)
    _expect(family, same(other.to_array()), f"has a hat that depends on y {where}; use solve")
    order = np.random.default_rng(0).permutation(data.n)
    back = np.argsort(order)
    shuffled = _hat(family, data.take(order), params).to_array()[np.ix_(back, back)]
    _expect(family, same(shuffled), f"has a hat that depends on the rows' order {where}")
    dense = DenseHat(matrix, hat.constant)
    agree = np.allclose(hat.diagonal(), dense.diagonal(), atol=1e-8) and np.isclose(
        hat.squared_spectrum().log_det(0.01), dense.squared_spectrum().log_det(0.01), atol=1e-6
    )
    _expect(family, agree, f"has a hat that disagrees with its dense form {where}")
    if family.symmetric:
        valid = same(matrix.T) and np.abs(np.linalg.eigvalsh(matrix) - 0.5).max() < 0.5 + 1e-6
        _expect(
            family,
            valid,
            f"claims a symmetric hat with eigenvalues in [0, 1], but has none {where}",
        )


def _check_predictions(family: RegressorFamily, data: Dataset, params: Params) -> None:
    where = f"at {params}"
    near = Rows((data.X[:4] + data.X[4:8]) / 2, (data.raw[:4] + data.raw[4:8]) / 2)

    def predict(y: Array, new: Rows) -> Array:
        state = family.fit(replace(data, y=y), params)
        plain_arrays = all(np.asarray(value).dtype != object for value in state.values())
        _expect(family, plain_arrays, "has a state that is not plain arrays, so it cannot be saved")
        values = np.asarray(family.predict(state, params, new))
        _expect(
            family,
            values.shape in ((new.n,), (new.n, 1)),
            f"predicts shape {values.shape} for {new.n} rows",
        )
        return values.ravel()

    values = predict(data.y, near)
    fitted = data.y - _hat(family, data, params).residuals(data.target)[:, 0]
    if fitted.std() > 0.3 * data.y.std():
        own = predict(data.y, data)
        agree = own.std() > 0 and np.corrcoef(own, fitted)[0, 1] > 0.5
        _expect(family, agree, f"makes predictions that have little to do with its hat {where}")
    far = predict(data.y, Rows(1e4 * near.X, 1e4 * near.raw))
    _expect(
        family, np.isfinite([values, far]).all(), f"makes predictions that are not finite {where}"
    )
    moved = predict(50 * data.y + 7, near)
    _expect(
        family,
        np.allclose(moved, 50 * values + 7, atol=1e-4),
        f"makes predictions that do not follow y {where}",
    )
    alone = predict(data.y, Rows(near.X[:1], near.raw[:1]))
    _expect(family, np.allclose(alone, values[0]), f"predicts a row differently in a batch {where}")
