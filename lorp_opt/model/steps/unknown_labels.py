"""Wider intervals for a row with a label that the training rows did not have."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...inputs.columns import Column
from ..held_out import HeldOut
from ..model import ModelStep, Quantiles
from .training import ModelTraining


@dataclass(frozen=True, eq=False)
class UnknownLabels(ModelStep):
    """The variance of such a row's error grows by the variance that the column's labels explain."""

    name, title = "unknown_labels", "wider intervals for unknown labels"
    learned_once = True

    @classmethod
    def learn(cls, training: ModelTraining) -> tuple[Self, HeldOut] | None:
        needed = any(map(_may_be_unknown, training.preparation.columns))
        return (cls(), training.held_out) if needed else None

    def quantiles(self, quantiles: Quantiles) -> Quantiles:
        model, raw = quantiles.model, quantiles.rows.raw
        explained = np.zeros_like(quantiles.predictions)
        for place, column in enumerate(model.preparation.columns):
            own = model.preparation.sources == place
            # An unknown label is encoded as zeros.
            if _may_be_unknown(column) and (unknown := ~raw[:, own].any(axis=1)).any():
                change = model.probe(model.raw) - model.probe(model.raw * ~own)
                explained[unknown] += np.sum(change**2, axis=0)
        squares = np.sum((model.y - model.accuracy.held_out) ** 2, axis=0)
        growth = np.sqrt(1 + explained / (squares + 1e-100))
        return replace(quantiles, error_scales=quantiles.error_scales * growth)


def _may_be_unknown(column: Column) -> bool:
    """The optional column is that of the groups, whose held-out errors are those of new labels."""
    return column.kind == "label" and not (column.ordered or column.optional)
