"""The part of a model's prediction that is a sum of one curve for each column.

Its Shapley values need no sampling: a column's is its curve at the row, less the curve's mean.
"""

from dataclasses import dataclass

import numpy as np

from ..common.types import Array
from ..model.model import Model
from ..model.steps.known_groups import KnownGroups
from ..model.steps.loss_balance import LossBalance
from ..model.steps.mean_balance import MeanBalance
from ..model.steps.shrinkage import Shrinkage
from ..ranking.effects import Effects
from ..ranking.levels import Levels
from ..ranking.member import Member
from .walks import batches, change

_ADDITIVE_STEPS = (Effects, Levels, Shrinkage, MeanBalance, LossBalance)
# The cells that are predicted for the curves' means. They cover 2,000 distinct values in each of
# 70 columns. A wider table has neighbouring values averaged, which is still exact for a line.
_CELLS = 10**7
_LEAST_POINTS = 4  # on a curve, however wide the table


@dataclass(frozen=True, eq=False)
class AdditivePart:
    """The members that are additive, with their weights. It may have none, and then predicts 0."""

    model: Model
    members: list[tuple[float, Member]]

    @classmethod
    def of(cls, model: Model) -> "AdditivePart":
        if model.kind.coding.classes is not None:  # probabilities have always passed a link
            return cls(model, [])
        known = model.step(KnownGroups)  # which alone predicts the training rows
        members = [(1.0, known.member)] if known else zip(model.weights, model.members, strict=True)
        return cls(model, [(weight, m) for weight, m in members if weight and _is_additive(m)])

    def predict(self, raw: Array) -> Array:
        """Shape (k, outputs), for rows within the training range."""
        rows = self.model.preparation.standardized(raw)
        return np.sum([weight * member.predict(rows) for weight, member in self.members], axis=0)

    def excess(self, rows: Array, size: Array) -> Array:
        """Shape (columns, outputs): each curve's mean on ``rows``, less that on the model's sample.

        Columns without an encoding are left out. ``size`` is that of usual predictions.
        """
        raw, preparation = self.model.raw, self.model.preparation
        columns, sources = np.unique(preparation.sources), preparation.sources
        most = max(_CELLS // (len(columns) * raw.shape[1]), _LEAST_POINTS)
        found, origin = np.zeros((len(columns), len(size))), self.predict(raw[:1])
        for place, source in enumerate(columns):
            own, column = sources == source, preparation.columns[source]
            has_codes = column.coded or column.optional
            points, shares = _quadrature(raw[:, own], len(raw) if has_codes else most)
            points = np.vstack([rows[:, own], points])
            shares = np.r_[np.full(len(rows), 1 / len(rows)), -shares]
            for part in batches(len(points), raw.shape[1]):
                moved = np.repeat(raw[:1], len(points[part]), axis=0)
                moved[:, own] = points[part]
                found[place] += shares[part] @ change(origin, self.predict(moved), size)
        return found


def _is_additive(member: Member) -> bool:
    keeps_sums = all(isinstance(step, _ADDITIVE_STEPS) for step in member.steps)
    return member.structure in ("linear", "additive") and keeps_sums


def _quadrature(values: Array, most: int) -> tuple[Array, Array]:
    """The distinct rows of ``values`` or the means of ``most`` runs of them, and their shares."""
    points, counts = np.unique(values, axis=0, return_counts=True)
    if len(points) > most:
        firsts = np.arange(most) * len(points) // most
        sums = np.add.reduceat(points * counts[:, None], firsts)
        counts = np.add.reduceat(counts, firsts)
        points = sums / counts[:, None]
    return points, counts / len(values)
