"""The log loss of class labels."""

import numpy as np

from lorp_opt import LossFamily, Rank
from lorp_opt.hats import Hat, occam_factor
from lorp_opt.plugin import Array, Params, Target
from lorp_opt.volumes import LOG_LOSS, label_ranks

from .penalized import Penalized


class LogLoss(LossFamily):
    """The nats that code the labels: their leave-one-out log loss, plus the hat's Occam factor.

    Example:
        >>> from lorp_opt import LossRankClassifier
        >>> model = LossRankClassifier(losses=[LogLoss()])
    """

    name = "log_loss"
    threadsafe = True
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
