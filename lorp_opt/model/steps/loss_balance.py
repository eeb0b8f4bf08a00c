"""Bringing a member to the aim of the loss that was fitted: y's total, or a quantile."""

from dataclasses import dataclass
from typing import Self

from ...common.types import Array
from ...data.dataset import Rows
from ...fitting.step import MemberStep
from ..held_out import HeldOut
from ..targets.linked import IdentityLink
from .training import MemberTraining


@dataclass(frozen=True, eq=False)
class LossBalance(MemberStep):
    """A factor and a shift, under which the held-out predictions meet that aim."""

    name, title = "loss_balance", "balance to the loss's aim"

    factor: Array | float
    shift: Array | float

    @classmethod
    def learn(cls, training: MemberTraining) -> tuple[Self, HeldOut] | None:
        kind, held_out = training.kind, training.held_out
        assert isinstance(kind, IdentityLink)
        if training.final:
            return None
        return (step := cls(*kind.balance(held_out))), held_out.through(step)

    def apply(self, values: Array, rows: Rows) -> Array:
        return self.factor * values + self.shift
