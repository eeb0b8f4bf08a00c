"""The effects of columns with many labels, which the host adds to a family's fit.

This takes two stages. Rough effects, from a quick additive fit, are subtracted from y, and the
family solves its own values on what is left; on y itself it would take the effects for noise. The
hat with those values then gets exact effects, and is ranked on y itself. The solved values are paid
for in code length, so it does not matter to the rank how they were found.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..common.errors import ImpossibleCandidate
from ..common.types import Array
from ..data.dataset import Dataset, Rows
from ..fitting.additive import additive_path
from ..fitting.step import MemberStep
from ..hats import Hat
from ..hats.effects import EffectsHat, Labels
from ..volumes import best_alpha


@dataclass(frozen=True, eq=False)
class Effects(MemberStep):
    """What each label adds to a prediction.

    Attributes:
        places: Shape (k,), the columns of ``raw`` that hold codes.
        table: Shape (k, codes, q). It is 0 for code 0, an unknown label, and for the last code.
    """

    name, title = "effects", "an effect for each of many labels"

    places: Array
    table: Array

    @classmethod
    def of(cls, hat: EffectsHat, data: Dataset) -> "Effects":
        return cls(np.array(data.coded), hat.table())

    def at(self, rows: Rows) -> Array:
        """The sum of each row's effects, shape (n, q)."""
        codes = np.clip(rows.raw[:, self.places], 0, self.table.shape[1] - 1).astype(np.intp)
        return self.table[np.arange(len(self.places)), codes].sum(axis=1)

    def apply(self, values: Array, rows: Rows) -> Array:
        return values + self.at(rows)

    def removed(self, data: Dataset, share: float = 1.0) -> Dataset:
        """The rows with the effects taken out of y, and its deviations multiplied by ``share``."""
        left = data.target.y - self.at(data)
        mean = np.average(left, axis=0, weights=data.weights)
        return replace(data, y=(mean + share * (left - mean)).reshape(data.y.shape))


@dataclass(frozen=True, eq=False)
class RoughEffects:
    """Effects from a quick additive fit, each column's ridge, and the rows ``cleaned`` of them."""

    labels: Labels
    effects: Effects
    ridges: Array
    cleaned: Dataset

    @classmethod
    def of(cls, data: Dataset) -> "RoughEffects":
        def compute() -> RoughEffects:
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
