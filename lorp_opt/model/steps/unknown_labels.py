"""Wider intervals for a row with a label or a gap that the training rows did not have."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...common.types import Array
from ..held_out import HeldOut
from ..model import ModelStep, Quantiles
from .training import ModelTraining


@dataclass(frozen=True, eq=False)
class UnknownLabels(ModelStep):
    """The variance of such a row's error grows by the variance that the column explains.

    Attributes:
        squares: Shape (outputs,), the sum of the squared held-out errors of the model's sample.
    """

    name, title = "unknown_labels", "wider intervals for unknown labels and gaps"

    squares: Array

    @classmethod
    def learn(cls, training: ModelTraining) -> tuple[Self, HeldOut]:
        held_out = training.held_out
        errors = (held_out.data.target.y - held_out.values)[held_out.sample]
        return cls(np.sum(errors**2, axis=0)), held_out

    def quantiles(self, quantiles: Quantiles) -> Quantiles:
        model, explained = quantiles.model, np.zeros_like(quantiles.predictions)
        for place in np.flatnonzero(quantiles.unknown.any(axis=0)):
            own, unknown = model.preparation.sources == place, quantiles.unknown[:, place]
            # All the unknown values of a column are encoded alike.
            blanked = np.where(own, quantiles.rows.raw[unknown.argmax()], model.raw)
            explained[unknown] += np.sum((model.probe(model.raw) - model.probe(blanked)) ** 2, 0)
        growth = np.sqrt(1 + explained / (self.squares + 1e-100))
        return replace(quantiles, error_scales=quantiles.error_scales * growth)
