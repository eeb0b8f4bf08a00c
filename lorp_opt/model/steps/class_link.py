"""From a member's fitted class indicators to probabilities.

Families differ in how far from the classes' shares they dare to go, so each gets a link of its own
before they are averaged.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...common.types import Array, Params
from ...data.dataset import Dataset, Rows
from ...fitting.step import MemberStep
from ...volumes.labels import Link
from ..held_out import HeldOut
from ..targets.base import TargetKind
from .training import MemberTraining

_ROWS = 50_000  # more add nothing to the few numbers of a link


@dataclass(frozen=True, eq=False)
class ClassLink(MemberStep):
    """The probabilities stay in the encoding of y, as points of the classes' simplex."""

    name, title = "class_link", "a link to probabilities"

    link: Link

    @classmethod
    def learn(cls, training: MemberTraining) -> tuple[Self, HeldOut] | None:
        if training.final:
            return None
        evaluation, held_out = training.evaluation, training.held_out
        linked = evaluation.solution.inverse is not None or evaluation.pair.family._has_bag()
        step = cls(fit_link(training.kind, held_out, of_probabilities=linked))
        return step, held_out.through(step)

    def apply(self, values: Array, rows: Rows) -> Array:
        return self.link.coded(values)

    def state(self) -> Params:
        return dict(vars(self.link))

    @classmethod
    def from_state(cls, state: Params) -> Self:
        return cls(Link(**state))


def fit_link(kind: TargetKind, held_out: HeldOut, *, of_probabilities: bool) -> Link:
    """The likeliest link. ``of_probabilities`` says that the predictions already are such."""
    data, rows = held_out.data, held_out.data.judged_rows(_ROWS)
    truth, predicted = kind.observed(data.target.y[rows]), kind.observed(held_out.values[rows])
    unseen = _class_was_unseen(kind, data)[rows]
    if unseen.any() and not unseen.all():
        # The final fit has seen these rows' classes, so the link must not make up for missing
        # them. They count as predicted about as well as the other rows.
        usual = np.clip(np.sum(truth * predicted, axis=1)[~unseen].mean(), 0, 1)
        predicted[unseen] += usual * (truth - predicted)[unseen]
    return Link.learn(truth, predicted, data.weights[rows], of_probabilities)


def _class_was_unseen(kind: TargetKind, data: Dataset) -> Array:
    """Which rows were held out together with their whole class, by their group or their time."""
    if not data.dependent:
        return np.zeros(data.n, dtype=bool)
    labels, unseen = kind.observed(data.target.y).argmax(axis=1), np.ones(data.n, dtype=bool)
    for order in data.orders:
        for block in order:
            unseen[block.rows] &= ~np.isin(labels[block.rows], labels[block.earlier])
    return unseen
