"""Keeping predictions on y's mean, or on the loss's own aim, where a fit would fall short."""

from dataclasses import replace

import numpy as np
from scipy import stats

from ..common.types import Array
from ..data.dataset import Dataset
from ..data.target import Target
from ..fitting.fit_loss import FitLoss
from ..ranking.evaluation import Evaluation
from .member import Member

_NOISE = 0.025  # the share of a total that is left uncorrected, as a sample's sum is noisy too
_AMOUNTS = 1.5  # largest over smallest; below it, 0 is too far away to be y's natural origin
_ONE_SIDED = 0.8  # the share of outliers that a true tail has on its side
_USUAL = 0.9  # the share of them whose y must lie among the other rows', to be no cause for doubt
_SKEWED = 3.0  # standard errors of skewness at which the other rows lean that way too


def doubted_rows(winner: Evaluation, data: Dataset, held_out: Array) -> Array:
    """The factors by which the winner's outliers are weighted down, if they are errors.

    None is doubted if their y is nothing unusual in itself, or if they only continue a tail that
    the other rows have too, as with amounts and counts. They then belong in the mean.
    """
    variances, y = winner.adjustment.variances, data.target.y[:, 0]
    if variances is None or not (outlying := variances > 1).any():
        return np.ones(data.n)
    usual = (
        np.mean((y[~outlying].min() <= y[outlying]) & (y[outlying] <= y[~outlying].max())) >= _USUAL
    )
    residuals = (data.target.root_weights * (data.target.y - held_out))[:, 0]
    side, bulk = np.sign(np.median(residuals[outlying])), residuals[~outlying]
    tail = np.mean(side * residuals[outlying] > 0) >= _ONE_SIDED and np.ptp(bulk) > 0
    tail = tail and side * stats.skew(bulk) > _SKEWED * np.sqrt(6 / len(bulk))
    return np.ones(data.n) if usual or tail else variances


def balanced(
    member: Member, held_out: Array, data: Dataset, doubted: Array
) -> tuple[Member, Array]:
    """The member and its held-out predictions, moved so that they add up to the undoubted y.

    Amounts are multiplied, which keeps small ones small. Any other target is shifted.
    """
    y, weights = data.target.y, data.weights * (doubted == 1)
    wanted, found = (np.average(each, axis=0, weights=weights) for each in (y, held_out))
    least = y.min(axis=0)
    amounts = (least >= 0) & (y.max(axis=0) > _AMOUNTS * least) & (found > 0)
    factor = np.divide(wanted, found, out=np.ones_like(found), where=amounts)
    factor -= np.clip(factor - 1, -_NOISE, _NOISE)
    return moved(member, held_out, np.array([factor, np.where(amounts, 0, wanted - found)]))


def loss_balance(held_out: Array, data: Dataset, fit_loss: FitLoss) -> Array:
    """A factor and a shift for held-out predictions under a loss that drives the fit.

    Means are to add up to y's total. A quantile is shifted, since a fit lies nearer to its own rows
    than to new ones.
    """
    rows = data.judged
    y, weights = data.target.y[rows], data.weights[rows]
    if fit_loss.inverse.link == "identity":
        return np.array([[1.0], [fit_loss.best_shift(Target(y, weights), held_out[rows])]])
    if data.dependent:  # the total of a few groups or periods says too little of others'
        return np.array([[1.0], [0.0]])
    return np.array([weights @ y / (weights @ held_out[rows]), [0.0]])


def moved(member: Member, held_out: Array, balance: Array) -> tuple[Member, Array]:
    """Both with a further factor and shift, of shape (2, q)."""
    factor, shift = balance
    whole = balance if member.balance is None else factor * member.balance + [0 * shift, shift]
    return replace(member, balance=whole), factor * held_out + shift
