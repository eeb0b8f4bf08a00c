"""The way back to y's units, for a member that was fitted to log y or to a power of y."""

from dataclasses import asdict, dataclass
from typing import Self

from ...common.types import Array, Params
from ...data.dataset import Rows
from ...fitting.step import MemberStep
from ...fitting.target_scale import BackTransform, TargetScale
from ..held_out import HeldOut
from .training import MemberTraining


@dataclass(frozen=True, eq=False)
class OriginalUnits(MemberStep):
    """Predicts y's mean, by averaging the inverse transform over typical held-out errors."""

    name, title = "back_transform", "the way back to y's units"

    back: BackTransform

    @classmethod
    def learn(cls, training: MemberTraining) -> tuple[Self, HeldOut] | None:
        if (back := training.evaluation.adjustment.way_back(training.held_out.values)) is None:
            return None
        return (step := cls(back)), training.held_out.through(step)

    def apply(self, values: Array, rows: Rows) -> Array:
        return self.back(values)

    def state(self) -> Params:
        return asdict(self.back)

    @classmethod
    def from_state(cls, state: Params) -> Self:
        return cls(BackTransform(TargetScale(**state["scale"]), state["errors"], state["limits"]))
