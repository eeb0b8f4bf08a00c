"""The checks of a loss family."""

from dataclasses import replace
from math import isfinite, log, sqrt

import numpy as np

from ..common.types import Array, Params
from ..data.dataset import Dataset
from ..hats import DenseHat, Hat, RidgePath, SpectralHat
from ..plugin import registry
from ..plugin.loss import LossFamily
from ..volumes import log_unit_ball
from .cases import check_pickling, example, expect, settings

# A volume is measured in few dimensions, where a few random directions are enough to find it.
_VOLUME_ROWS = 8
_DIRECTIONS = 200
_SLACK = 0.5  # the share of the true model that is left unfitted, so that I − M has an inverse
_APPROXIMATION = 0.25  # nats that an asymptotic formula may be off by on so few rows
_STANDARD_ERRORS = 3


def check_loss_family(loss: LossFamily | str) -> None:
    """Check a loss on spectral and dense hats.

    The rank must be finite, the same for both forms, and lower for a true model than for a false
    one. A volume must change by m·log|a| when y becomes a·y + b, and agree with a Monte Carlo
    measurement of the targets that the loss itself ranks no higher.
    """
    loss = registry.resolve(loss, LossFamily)
    check_pickling(loss)
    data = example(1)
    if loss.measure != "volume":
        data = data.take(np.arange(12)) if loss.measure == "count" else data
        data = replace(data, y=1.0 * (data.X[:, 0] > np.median(data.X)))
    for params in settings(loss, data):
        try:
            _check_ranks(loss, data, params)
            if loss.measure == "volume":
                _check_volume(loss, data.take(np.arange(_VOLUME_ROWS)), params)
        except ValueError as error:
            raise AssertionError(f"{loss.name} has no rank at {params}: {error}") from error


def _rank(loss: LossFamily, hat: Hat, data: Dataset, y: Array, params: Params) -> float:
    return loss.rank(hat, replace(data, y=y).target, dict(params)).value


def _true_model(data: Dataset) -> SpectralHat:
    return RidgePath.projection(np.hstack([data.X, np.sin(2 * data.X)]), data).at(0)


def _check_ranks(loss: LossFamily, data: Dataset, params: Params) -> None:
    true, false = _true_model(data), RidgePath.projection(np.cos(97 * data.X), data).at(0)
    value, where = _rank(loss, true, data, data.y, params), f"at {params}"
    expect(loss, isfinite(value), f"gives a rank of {value} {where}")
    dense = _rank(loss, DenseHat(true.to_array(), true.constant), data, data.y, params)
    expect(loss, abs(dense - value) < 1e-4, f"ranks two forms of one hat differently {where}")
    wrong = _rank(loss, false, data, data.y, params)
    expect(loss, value < wrong, f"prefers a false model to the true one {where}")
    change = _rank(loss, true, data, 50 * data.y + 7, params) - value
    expected = data.target.m * log(50) if loss.measure == "volume" else 0
    expect(
        loss,
        abs(change - expected) < 1e-3,
        f"changes by {change:.4f}, not {expected:.4f}, when y becomes 50·y + 7 {where}",
    )


def _check_volume(loss: LossFamily, data: Dataset, params: Params) -> None:
    """Measure {y′ : LR(y′) ≤ LR(y)}, with the values that were solved for y held.

    As LR(r·θ) = LR(θ) + m·log r, the set reaches exp((LR(y) − LR(θ))/m) along the unit vector θ.
    So its volume is exp LR(y) times the mean of v_m·exp(−LR(θ)), and that mean must be 1. The
    directions are drawn in the space of the residuals, where the set is roundest.
    """
    projection = _true_model(data)
    hat = SpectralHat(projection.basis, projection.slack + _SLACK)
    params = params | loss.rank(hat, data.target, dict(params)).params
    directions = hat.centered(np.random.default_rng(0).standard_normal((data.n, _DIRECTIONS)))
    directions /= np.linalg.norm(directions, axis=0)
    targets = directions + (1 / _SLACK - 1) * projection.apply(directions)
    ranks = np.array([_rank(loss, hat, data, each, params) for each in targets.T])
    ranks += len(hat.slack) * log(_SLACK)
    ratios = np.exp(ranks.min() - ranks)
    excess = ranks.min() - log(ratios.mean()) - log_unit_ball(hat.m)
    error = ratios.std() / ratios.mean() / sqrt(_DIRECTIONS)
    expect(
        loss,
        abs(excess) <= _APPROXIMATION + _STANDARD_ERRORS * error,
        f"gives a rank that is not the log volume of the targets that it ranks no higher: "
        f"on {data.n} rows it is off by {excess:+.2f} ± {error:.2f} nats at {params}",
    )
