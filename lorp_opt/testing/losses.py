"""The checks of a loss family."""

from dataclasses import replace
from math import isfinite, log, sqrt

import numpy as np

from ..common.types import Array, Params
from ..data.dataset import Dataset
from ..data.target import Target
from ..fitting.fit_loss import FitLoss
from ..fitting.reweighting import additive_fit
from ..hats import DenseHat, Hat, RidgePath, SpectralHat
from ..inputs.targets import TargetCoding
from ..plugin import registry
from ..plugin.likelihood import Likelihood
from ..plugin.loss import LossFamily
from ..plugin.loss_kinds import AdditiveLoss, DiscreteLoss
from ..volumes import LOG_LOSS, log_unit_ball
from .cases import check_pickling, example, expect, settings

# A volume is measured in few dimensions, where a few random directions are enough to find it.
_VOLUME_ROWS = 8
_DIRECTIONS = 200
_SLACK = 0.5  # the share of the true model that is left unfitted, so that I − M has an inverse
_APPROXIMATION = 0.25  # nats that an asymptotic formula may be off by on so few rows
_STANDARD_ERRORS = 3
_COUNTS = 500  # over which probabilities are summed


def check_loss_family(loss: LossFamily | str) -> None:
    """Check a loss on spectral and dense hats.

    The rank must be finite, the same for both forms, and lower for a true model than for a false
    one. A volume must change by m·log|a| when y becomes a·y + b, and agree with a Monte Carlo
    measurement of the targets that the loss itself ranks no higher. A loss that drives the fit must
    have the derivatives of its ``row_loss``, and lead a family to a lower loss than a constant has.

    Args:
        loss: The loss, or its name.

    Example:
        >>> check_loss_family("quadratic")
    """
    loss = registry.resolve(loss, LossFamily)
    check_pickling(loss)
    data = _example_for(loss)
    for params in settings(loss, data):
        try:
            _check_ranks(loss, data, params)
            if loss.measure == "volume" and not isinstance(loss, Likelihood):
                _check_volume(loss, data.take(np.arange(_VOLUME_ROWS)), params)
            if loss.drives_fit:
                _check_fit_loss(loss, data, params)
        except ValueError as error:
            raise AssertionError(f"{loss.name} has no rank at {params}: {error}") from error


def _example_for(loss: LossFamily) -> Dataset:
    """Rows with a clear trend, and a target of the kind that the loss measures."""
    data, rng = example(1), np.random.default_rng(0)
    if isinstance(loss, DiscreteLoss) or loss.measure == LOG_LOSS:
        data = data.take(np.arange(12)) if loss.measure == "count" else data
        labels = 1.0 * (data.X[:, 0] > np.median(data.X))
        if loss.drives_fit:
            return replace(data, y=TargetCoding(np.arange(2)).encode(labels), classes=True)
        return replace(data, y=labels)
    means = 5 + 2 * data.y
    if loss.measure != "volume":
        counts = 1.0 * rng.poisson(means)
        return replace(data, y=counts if loss.allows(counts).all() else counts + 1)
    return replace(data, y=means) if loss.link == "log" else data


def _check_fit_loss(loss: LossFamily, data: Dataset, params: Params) -> None:
    """A loss that fits minimise: its gradient, its fit, and its probabilities of counts."""
    target, where = data.target, f"at {params}"
    fit_loss = FitLoss.of(loss, params, target)
    eta = fit_loss.constant(target) + 0 * target.y
    if not isinstance(loss, AdditiveLoss):  # whose corners are rounded off on purpose
        given = loss.derivatives(target.y, eta, params)[0]
        found = LossFamily.derivatives(loss, target.y, eta, params)[0]
        agree = np.allclose(given, found, atol=1e-4 * np.abs(found).max())
        expect(loss, agree, f"has a gradient that is not that of its row_loss {where}")
    fitted, constant = additive_fit(data, fit_loss).held_out(), fit_loss.inverse(eta)
    own, null = (fit_loss.mean_loss(target.y, each, data.weights) for each in (fitted, constant))
    expect(loss, own < null, f"drives a fit that is no better than a constant {where}")
    if isinstance(loss, Likelihood) and loss.measure == "count":
        mean, counts = np.full((1, 1), 3.0), np.arange(_COUNTS)[loss.allows(np.arange(_COUNTS))]
        nats = [loss.nats(Target(np.array([[1.0 * k]]), np.ones(1)), mean, params) for k in counts]
        total = np.exp(-np.array(nats)).sum()
        expect(loss, abs(total - 1) < 0.01, f"has probabilities that sum to {total:.3g} {where}")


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
    free = isinstance(loss, DiscreteLoss) or loss.measure in ("volume", LOG_LOSS)
    if isinstance(loss, Likelihood) or not free:  # y's origin and unit may mean something
        return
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
    if (rank := loss.rank(hat, data.target, dict(params))).asymptotic:
        return
    params = params | rank.params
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
