"""Keeping predictions and quantiles to values that y can take."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...common.types import Array
from ..held_out import HeldOut
from ..model import ModelStep, Quantiles, Request
from ..targets.linked import LogLink
from .training import ModelTraining


@dataclass(frozen=True, eq=False)
class ValidRange(ModelStep):
    """A target that was never below 0 stays so, and the quantiles of counts are whole numbers.

    Attributes:
        floor: Shape (outputs,), the lowest prediction: −∞, 0, or under a log link just above 0.
        whole: Whether y holds counts.
    """

    name, title = "valid_range", "no value below 0"
    learned_once = True

    floor: Array
    whole: bool

    @classmethod
    def learn(cls, training: ModelTraining) -> tuple[Self, HeldOut] | None:
        kind, held_out, y = training.kind, training.held_out, training.held_out.data.target.y
        if np.isinf(floor := kind.floor(y)).all():
            return None
        whole = isinstance(kind, LogLink) and not (y[held_out.sample] % 1).any()
        return cls(floor, whole), held_out

    def apply(self, values: Array, request: Request) -> Array:
        return np.maximum(values, self.floor)

    def quantiles(self, quantiles: Quantiles) -> Quantiles:
        values = np.round(quantiles.values) if self.whole else quantiles.values
        lowest = np.minimum(self.floor, 0)  # y may be 0 even where its mean may not
        return replace(quantiles, values=np.maximum(values, lowest[:, None]))
