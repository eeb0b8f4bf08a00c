"""The effects of columns with many labels, which the host adds to a family's fit.

A family solves its own values on y without rough effects, where it would otherwise take them for
noise. Those values are paid for however they were found, and the hat that they give is then ranked
on y itself, with exact effects.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..common.errors import ImpossibleCandidate
from ..common.types import Array
from ..data.dataset import Dataset, Rows
from ..fitting.additive import additive_path
from ..hats import Hat
from ..hats.effects import EffectsHat, Labels
from ..volumes import best_alpha


@dataclass(frozen=True, eq=False)
class Effects:
    """What each label adds to a prediction.

    Attributes:
        places: Shape (k,), the columns of ``raw`` that hold codes.
        table: Shape (k, codes, q). It is 0 for code 0, an unknown label, and for the last code.
    """

    places: Array
    table: Array

    @classmethod
    def of(cls, hat: EffectsHat, data: Dataset) -> "Effects":
        return cls(np.array(data.coded), hat.table())

    def at(self, rows: Rows) -> Array:
        """Shape (n, q)."""
        codes = np.clip(rows.raw[:, self.places], 0, self.table.shape[1] - 1).astype(np.intp)
        return self.table[np.arange(len(self.places)), codes].sum(axis=1)

    def removed(self, data: Dataset, share: float = 1.0) -> Dataset:
        """The rows without the effects, with this share of what is left about its mean."""
        left = data.target.y - self.at(data)
        mean = np.average(left, axis=0, weights=data.weights)
        return replace(data, y=(mean + share * (left - mean)).reshape(data.y.shape))


@dataclass(frozen=True, eq=False)
class Rough:
    """Effects from a quick additive fit, their ridges, and the rows without them."""

    labels: Labels
    effects: Effects
    ridges: Array
    cleaned: Dataset

    @classmethod
    def of(cls, data: Dataset) -> "Rough":
        def compute() -> Rough:
            # Under this ridge, the features together are about as strong as the noise.
            labels, base = Labels(data), additive_path(data).at(data.p)
            hat = EffectsHat(base, 0.0, labels, data.target, np.ones(len(data.coded)))
            effects = Effects.of(hat, data)
            return cls(labels, effects, hat.ridges, effects.removed(data))

        return data.cached(("rough effects", data.key, data.coded), compute)

    def added_to(self, hat: Hat, data: Dataset) -> Hat:
        """``hat`` with exact effects, or as it is if its form has no symmetric spectrum."""
        try:
            spectrum, target = hat.spectrum(), self.cleaned.target
        except ImpossibleCandidate:
            return hat
        alpha = best_alpha(hat.penalized_loss(target), spectrum, target)
        return EffectsHat(hat, alpha, self.labels, data.target, self.ridges)
