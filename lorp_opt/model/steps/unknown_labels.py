"""Wider intervals for a row with a label or a gap that the training rows did not have."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..held_out import HeldOut
from ..model import ModelStep, Quantiles
from .training import ModelTraining


@dataclass(frozen=True, eq=False)
class UnknownLabels(ModelStep):
    """The variance of such a row's error grows by the variance that the column explains."""

    name, title = "unknown_labels", "wider intervals for unknown labels and gaps"
    learned_once = True

    @classmethod
    def learn(cls, training: ModelTraining) -> tuple[Self, HeldOut]:
        return cls(), training.held_out

    def quantiles(self, quantiles: Quantiles) -> Quantiles:
        model, explained = quantiles.model, np.zeros_like(quantiles.predictions)
        for place in np.flatnonzero(quantiles.unknown.any(axis=0)):
            own, unknown = model.preparation.sources == place, quantiles.unknown[:, place]
            # All the unknown values of a column are encoded alike.
            blanked = np.where(own, quantiles.rows.raw[unknown.argmax()], model.raw)
            explained[unknown] += np.sum((model.probe(model.raw) - model.probe(blanked)) ** 2, 0)
        squares = np.sum((model.y - model.accuracy.held_out) ** 2, axis=0)
        growth = np.sqrt(1 + explained / (squares + 1e-100))
        return replace(quantiles, error_scales=quantiles.error_scales * growth)
