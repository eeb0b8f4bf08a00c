"""All that a fit leaves behind, apart from the study. A model file stores exactly this."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Array, Params
from ..inputs.preparation import Preparation
from ..search.blend import Blend


@dataclass(frozen=True, eq=False)
class Sample:
    """Some of the training rows, for intervals, relevance and plots.

    Attributes:
        raw: The encoded features.
        y: The encoded target, shape (k, q).
        held_out: Its leave-one-out predictions.
    """

    raw: Array
    y: Array
    held_out: Array


@dataclass(frozen=True, eq=False)
class Fitted:
    """A fit.

    Attributes:
        results: The columns of ``results_``; the winner is the first row.
        n_rows: Rows that were ranked, after copies were merged.
        error: The estimated root mean squared error, or share of wrong labels, on new data.
        noise: What the winning loss says about the noise.
        calibration: Arrays for intervals or probabilities.
    """

    preparation: Preparation
    blend: Blend
    results: Params
    n_rows: int
    error: float
    noise: str
    warnings: list[str]
    sample: Sample
    calibration: dict[str, Array]

    @cached_property
    def relevance(self) -> Array:
        """Each input column's share of the change in predictions when columns are shuffled."""
        raw = self.sample.raw[:: max(len(self.sample.raw) // 200, 1)]
        base = self.outputs(raw)
        shuffled = raw[np.random.default_rng(0).permutation(len(raw))]
        changes = np.zeros(len(self.preparation.columns))
        for source in np.unique(self.preparation.sources):
            moved = np.where(self.preparation.sources == source, shuffled, raw)
            changes[source] = np.mean((self.outputs(moved) - base) ** 2)
        return changes / changes.sum() if changes.sum() > 1e-20 * np.mean(base**2) else 0 * changes

    def outputs(self, raw: Array) -> Array:
        return self.blend.outputs(self.preparation.standardized(raw))
