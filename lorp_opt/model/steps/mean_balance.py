"""Bringing a member back to y's mean, if it fitted another scale or weighted outliers down."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...common.types import Array
from ...data.dataset import Rows
from ...fitting.step import MemberStep
from ..held_out import HeldOut
from .training import MemberTraining

_AMOUNTS = 1.5  # y's largest over its smallest; below it, 0 is too far away to be y's origin


@dataclass(frozen=True, eq=False)
class MeanBalance(MemberStep):
    """A factor and a shift for each output, under which held-out predictions add up to y's total.

    Amounts are multiplied, which keeps small ones small. Any other target is shifted. Rows whose y
    is taken for an error are not in the total.
    """

    name, title = "mean_balance", "balance to y's mean"

    factor: Array
    shift: Array

    @classmethod
    def learn(cls, training: MemberTraining) -> tuple[Self, HeldOut] | None:
        held_out = training.held_out
        # The total of a few groups or periods says too little of others' totals to correct by.
        if training.evaluation.adjustment.keeps_mean or held_out.data.dependent:
            return None
        y, predicted, weights = held_out.judged()
        weights = weights * (training.outlier_variances == 1)
        wanted, found = (np.average(each, axis=0, weights=weights) for each in (y, predicted))
        least = y.min(axis=0)
        amounts = (least >= 0) & (y.max(axis=0) > _AMOUNTS * least) & (found > 0)
        factor = np.divide(wanted, found, out=np.ones_like(found), where=amounts)
        return (step := cls(factor, np.where(amounts, 0, wanted - found))), held_out.through(step)

    def apply(self, values: Array, rows: Rows) -> Array:
        return self.factor * values + self.shift
