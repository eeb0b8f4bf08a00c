"""Checking what a family's ``bag`` returns.

Its held-out predictions set its share of the blend and the error that the model reports. If they
have seen their own rows' y, the family takes the whole blend and reports too small an error.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..common.errors import PluginError
from ..common.types import Array, Params, State
from ..data.cache import Cache
from ..data.dataset import Dataset
from .regressor import RegressorFamily

PROBED_ROWS = 500  # the most that are bagged with random targets
_DRAWS = 3  # of such targets
# Stopping early on the held-out fold fits a few values to its y. This many degrees of freedom are
# allowed for that, but on few rows no more than this share of each row's y.
_ALLOWED_FREEDOM, _ALLOWED_SHARE = 10, 0.5
_STANDARD_ERRORS = 4  # by which a leak must pass that allowance


def checked_bag(family: RegressorFamily, data: Dataset, params: Params) -> tuple[State, Array]:
    """The bag's state, and its held-out predictions of shape (n, q), or else a ``PluginError``."""
    if not family._declares("trusted_bag"):
        refuse_leaks(family, data, params)
    return well_formed_bag(family, data, params)


def well_formed_bag(family: RegressorFamily, data: Dataset, params: Params) -> tuple[State, Array]:
    """The same, checked only for its shape and for finite values."""
    found, shape = family.bag(data, params), data.target.y.shape
    if not (isinstance(found, tuple | list) and len(found) == 2 and isinstance(found[0], dict)):
        raise _fault(family, "must return a pair: a dict of arrays, and the held-out predictions")
    state, held_out = found[0], np.asarray(found[1])
    if held_out.shape != shape and (*held_out.shape, 1) != shape:
        raise _fault(family, f"gives held-out predictions of shape {held_out.shape}, not {shape}")
    if held_out.dtype.kind not in "fiu" or not np.isfinite(held_out).all():
        raise _fault(family, "gives held-out predictions that are not all finite numbers")
    return state, held_out.reshape(shape)


def refuse_leaks(family: RegressorFamily, data: Dataset, params: Params) -> None:
    """Raise a ``PluginError`` if the bag predicts targets that are drawn at random."""
    leak = ""
    for rows in (data.sample(PROBED_ROWS), data):  # some settings need more rows than the sample
        with suppress(Exception):  # a bag that cannot run says so when it gets the real targets
            leak = _leak(family, rows, params)
            break
    if leak:
        remedy = "Predict each row by a fit that has not seen it"
        raise _fault(family, f"lets y into its held-out predictions: {leak}. {remedy}")


def _leak(family: RegressorFamily, data: Dataset, params: Params) -> str:
    """The evidence of a leak, or an empty text if there is none."""
    rng, rows = np.random.default_rng(0), data.judged
    targets, predictions, in_sample = [], [], True
    first = _random_targets(data, rng)
    for _ in range(_DRAWS):
        drawn = first.copy()  # the earliest rows in time keep theirs, as a bag may fit only those
        drawn[rows] = _random_targets(data, rng)[rows]
        noise = replace(data, y=drawn, cache=Cache(data.cache.capacity))
        state, held_out = well_formed_bag(family, noise, params)
        y, held_out = noise.target.y[rows], held_out[rows]
        fitted = np.reshape(family.predict(state, params, noise), (data.n, -1))[rows]
        spread = np.where(y.std(axis=0) > 0, y.std(axis=0), np.inf)
        in_sample &= bool(np.abs((held_out - fitted) / spread).max() < 1e-6)
        targets.append((y - y.mean(axis=0)) / spread)
        predictions.append((held_out - held_out.mean(axis=0)) / spread)
    # Predictions that do not follow the draws are rightly the same in and out of the sample.
    if in_sample and not np.allclose(predictions[0], predictions[1], rtol=0.5, atol=1e-6):
        return "they equal what the whole bag predicts for its training rows"

    # The slope of the predictions on the targets is 1 for a copy of y, and 0 for an honest bag.
    z, predicted = np.vstack(targets), np.vstack(predictions)
    slope = np.sum(z * predicted) / np.sum(z**2)
    products = np.sum(z * (predicted - slope * z), axis=1)
    # Twice the variance of independent terms, since two rows may predict each other.
    error = np.sqrt(2 * np.sum(products**2)) / np.sum(z**2)
    if slope > min(_ALLOWED_FREEDOM / len(rows), _ALLOWED_SHARE) + _STANDARD_ERRORS * error:
        return f"on random targets, which nothing can predict, they repeat {slope:.0%} of y"
    return ""


def _random_targets(data: Dataset, rng: np.random.Generator) -> Array:
    """Independent draws from values that y has, so that any loss allows them.

    Classes are equally likely, and numbers are five quantiles. A shuffle of y itself would leave
    the test to a few rows, if y has outliers or a rare class.
    """
    y = data.target.y
    if data.classes:
        return rng.choice(np.unique(y, axis=0), data.n).reshape(data.y.shape)
    levels = np.linspace(0.1, 0.9, 5)
    values = [np.quantile(np.unique(column), levels, method="nearest") for column in y.T]
    return np.column_stack([rng.choice(each, data.n) for each in values]).reshape(data.y.shape)


def _fault(family: RegressorFamily, text: str) -> PluginError:
    return PluginError(f"The bag of {family.name} {text}.")
