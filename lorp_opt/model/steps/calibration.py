"""The probabilities of the classes. A mean of calibrated members is too timid, and is sharpened."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...common.types import Array, Params
from ...volumes.labels import Link
from ..held_out import HeldOut
from ..model import ModelStep, Request
from ..targets.base import TargetKind
from .class_link import fit_link
from .training import ModelTraining

_UNCHANGED = Link(sharpness=0.0, bend=1.0, knees=1e-9)  # it only keeps probabilities above 0


@dataclass(frozen=True, eq=False)
class Calibration(ModelStep):
    """Takes points of the classes' simplex to probabilities, of shape (rows, classes)."""

    name, title = "calibration", "calibration of the probabilities"

    link: Link

    @classmethod
    def learn(cls, training: ModelTraining) -> tuple[Self, HeldOut]:
        kind, held_out, data = training.kind, training.held_out, training.held_out.data
        # Known groups are predicted by a member of their own. A link that suits the weaker
        # predictions for unseen groups could erase what that member knows.
        if training.final or (data.group_place is not None and data.time is None):
            link = _UNCHANGED
        else:
            link = fit_link(kind, held_out, of_probabilities=True)
        return (step := cls(link)), held_out.with_values(step.probabilities(kind, held_out.values))

    def apply(self, values: Array, request: Request) -> Array:
        return self.probabilities(request.model.kind, values)

    def probabilities(self, kind: TargetKind, values: Array) -> Array:
        return np.exp(self.link.logs(kind.observed(values)))

    def state(self) -> Params:
        return dict(vars(self.link))

    @classmethod
    def from_state(cls, state: Params) -> Self:
        return cls(Link(**state))
