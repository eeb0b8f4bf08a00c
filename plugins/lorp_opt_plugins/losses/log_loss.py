"""The log loss of class labels."""

import numpy as np

from lorp_opt import ImpossibleCandidate, LossFamily, Rank
from lorp_opt.hats import Hat
from lorp_opt.plugin import Array, Params, Target
from lorp_opt.volumes import LOG_LOSS, label_ranks

from .penalized import Penalized


class LogLoss(LossFamily):
    """The nats that code the labels: their leave-one-out log loss, plus the hat's Occam factor.

    Leave-one-out lets each row help to predict every other, so its log loss is not a code's. The
    Occam factor is what a code costs beyond it, in a normal approximation.
    """

    name = "log_loss"
    measure = LOG_LOSS

    def rank(self, hat: Hat, target: Target, params: Params) -> Rank:
        held_out = target.y - hat.held_out_residuals(target) / target.root_weights
        loss, null = label_ranks(target, held_out)
        factor, error = occam_factor(hat)
        times = target.outputs * _stretch(target, held_out) ** 2
        value = min(loss + times * factor, null)
        return Rank(value, {}, times * error, null - value)

    def guide(self, hat: Hat, target: Target, params: Params) -> float:
        return Penalized().guide(hat, target, params)

    def describe(self, params: Params) -> str:
        return "the rank is the log loss of the labels"


def _stretch(target: Target, held_out: Array) -> float:
    """The factor by which the link revives a fit that is too faint, and with it the fit's noise."""
    guesses = target.root_weights * (held_out - target.mean)
    return max(float(np.vdot(guesses, target.z)) / target.floored(np.vdot(guesses, guesses)), 1.0)


def occam_factor(hat: Hat) -> tuple[float, float]:
    """For one output, with its standard error. R is I − M.

    A symmetric hat's R is a precision, and predicting each row from the earlier rows in place of
    all the others costs ½·(Σ log Rᵢᵢ − log det R). Any other hat costs twice that: the log of the
    factor by which the map from y to its leave-one-out residuals shrinks volumes. As in BIC, no
    direction costs more than ½·log n.
    """
    try:
        spectrum, power = hat.spectrum(), 1
    except ImpossibleCandidate:
        spectrum, power = hat.squared_spectrum(), 2
    floor = max(spectrum.trace / hat.n**2, 1e-300)
    unfitted = 1 if hat.constant is None else 1 - hat.constant**2
    slack = np.maximum((1 - hat.diagonal()) / unfitted, 0) ** power
    # The constant is not ranked, so there are m eigenvalues against the n rows.
    diagonal = hat.m * np.mean(np.log(np.maximum(slack, floor)))
    determinant = spectrum.counts @ np.log(np.maximum(spectrum.values, floor))
    return max(float(diagonal - determinant) / 2, 0.0), spectrum.log_det_error(floor) / 2
