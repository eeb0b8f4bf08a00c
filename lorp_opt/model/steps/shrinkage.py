"""Moving a member's predictions towards a constant, if its fit may be one of noise."""

from dataclasses import dataclass

import numpy as np

from ...common.types import Array
from ...data.dataset import Rows
from ...fitting.step import MemberStep
from ...ranking.evaluation import Evaluation
from ...ranking.member import Member
from ..held_out import HeldOut
from .training import MemberTraining

_OFF_THE_MEAN = 4.0  # a mean residual of more standard errors suggests a fit of a quantile


@dataclass(frozen=True, eq=False)
class Shrinkage(MemberStep):
    """Predictions keep the share ``kept`` of their distance from ``constant``."""

    name, title = "shrinkage", "shrinkage towards a constant"

    constant: Array
    kept: float

    @classmethod
    def learn(cls, training: MemberTraining) -> tuple["Shrinkage", HeldOut] | None:
        evaluation, held_out = training.evaluation, training.held_out
        if not training.shrink or (kept := _share_to_keep(evaluation, held_out.values)) == 1:
            return None
        target, fit_loss = evaluation.adjustment.data.target, evaluation.fit_loss
        constant = fit_loss.inverse(fit_loss.constant(target))[0] if fit_loss else target.mean
        return (step := cls(constant, kept)), held_out.through(step)

    def apply(self, values: Array, rows: Rows) -> Array:
        return self.constant + self.kept * (values - self.constant)


def kept_share(member: Member) -> float:
    """From 1 for a member that is not shrunk, to 0 for one that predicts a constant."""
    return next((step.kept for step in member.steps if isinstance(step, Shrinkage)), 1.0)


def _share_to_keep(evaluation: Evaluation, held_out: Array) -> float:
    """The share that the evidence against a constant allows, which is ``evaluation.kept_share``.

    If the held-out predictions do worse than the mean, it is lowered to the slope of y on them.
    """
    data = evaluation.adjustment.data
    if data.time is not None:  # the mean of all the rows is no rival: no forecast could know it
        return 1.0
    # With groups, the gain comes from blocks of a few groups, and is no evidence either way.
    most = 1.0 if data.dependent else evaluation.kept_share
    if evaluation.fit_loss or (evaluation.clear and not data.dependent):
        return most
    target = data.target
    z, predicted = target.z, target.root_weights * (held_out - target.mean)
    # The user's estimator may aim at a quantile. Its residuals then have a mean other than 0.
    may_aim_elsewhere = not (evaluation.pair.has_hat or data.classes or data.dependent)
    offset = np.abs(target.constant @ (z - predicted)).max()  # the mean residual times √n
    if may_aim_elsewhere and offset > _OFF_THE_MEAN * np.std(z - predicted):
        return 1.0
    if np.sum((z - predicted) ** 2) <= target.total:
        return most
    return float(np.clip(np.vdot(predicted, z) / np.vdot(predicted, predicted), 0, most))
