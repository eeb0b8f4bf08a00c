"""A separate fit for new rows of the groups that were seen in training.

With ``groups``, the blend is chosen for groups that it has not seen. But what tells groups apart
need not be what changes within one. So the candidates are ranked once more, with the groups as a
column of labels, and the best of them predicts the rows of known groups.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...common.errors import ImpossibleCandidate
from ...common.types import Array
from ...data.dataset import Dataset
from ...ranking.effects import Effects
from ...ranking.evaluation import Evaluation, evaluate
from ...ranking.levels import with_levels
from ...ranking.member import Member
from ..held_out import HeldOut
from ..model import ModelStep, Quantiles, Request
from ..targets.kinds import fitted_kind
from .order import MEMBER_STEPS, MODEL_STEPS, SCALE_STEPS, learn_steps
from .training import MemberTraining, ModelTraining


@dataclass(frozen=True, eq=False)
class KnownGroups(ModelStep):
    """Replaces the predictions and quantiles of the rows whose group was among the training rows.

    Attributes:
        place: The encoded column that numbers the groups. It is 0 for a new group.
        intervals: The steps that give quantiles from the member's own held-out errors.
    """

    name, title = "known_groups", "a fit of its own for known groups"
    learned_once = True

    place: int
    member: Member
    intervals: list[ModelStep]

    @classmethod
    def learn(cls, training: ModelTraining) -> tuple[Self, HeldOut] | None:
        data = training.held_out.data
        # With time, every member of the blend already knows each group's level.
        if data.groups is None or data.group_place is None or data.time is not None:
            return None
        labelled = replace(data, groups=None, coded=(*data.coded, data.group_place))
        ranked = _evaluations(training, labelled)
        if not (best := min(ranked, key=lambda e: e.rank.value + e.code_length, default=None)):
            return None
        member, held_out = _fitted(training, best, labelled, data.groups)
        table = {name: MODEL_STEPS[name] for name in ("residual_quantiles", "ratio_quantiles")}
        intervals, _ = learn_steps(table, replace(training, held_out=held_out))
        return cls(data.group_place, member, intervals), training.held_out

    def apply(self, values: Array, request: Request) -> Array:
        if not (known := request.raw[:, self.place] > 0).any():
            return values
        own = request.model.member_predictions(self.member, request.rows)
        return np.where(known[:, None], own, values)

    def quantiles(self, quantiles: Quantiles) -> Quantiles:
        own, known = quantiles, quantiles.rows.raw[:, self.place] > 0
        for step in self.intervals:
            own = step.quantiles(own)
        return replace(own, values=np.where(known[:, None, None], own.values, quantiles.values))

    @property
    def members(self) -> tuple[Member, ...]:
        return (self.member,)


def _evaluations(training: ModelTraining, labelled: Dataset) -> Iterator[Evaluation]:
    """The candidates, ranked as if the rows were independent."""
    space = training.problem.space
    independent = replace(space.score_scale, refit_all=False)
    for candidate in training.candidates:
        with suppress(ImpossibleCandidate, np.linalg.LinAlgError):
            pair = replace(space.pair(candidate), score_scale=independent)
            yield evaluate(pair, labelled, candidate.params)


def _fitted(
    training: ModelTraining, best: Evaluation, labelled: Dataset, groups: Array
) -> tuple[Member, HeldOut]:
    """The member, and its predictions of each row from all the others, its own group's included."""
    member, values = best.fit()
    # Not every group has an intercept from the fit (an *effect*): the rarest of thousands lack
    # one, and some families fit none. So each group's mean residual (its *level*) is added. That is
    # skipped if the family minimises a loss by itself, as it would move a quantile to the mean.
    if best.solution.inverse or not best.fit_loss:
        member = with_levels(member, best.solution)
    held_out = HeldOut(labelled, values, training.held_out.optimism)
    own = MemberTraining(kind=training.kind, held_out=held_out, evaluation=best)
    scale_steps, held_out = learn_steps(SCALE_STEPS, own)
    if not (member.has_step(Effects) or best.fit_loss):  # the levels are not yet in the predictions
        residuals = labelled.target.y - held_out.values
        held_out = held_out.with_values(held_out.values + _mean_of_others(residuals, groups))
    kind = fitted_kind(training.kind.coding, best, held_out)
    held_out = held_out.with_values(kind.valid(held_out.values))
    table = {name: kinds for name, kinds in MEMBER_STEPS.items() if name != "mean_balance"}
    steps, held_out = learn_steps(table, replace(own, kind=kind, held_out=held_out))
    return member.followed_by(*scale_steps, *steps), held_out


def _mean_of_others(residuals: Array, groups: Array) -> Array:
    """For each row, the mean residual of the other rows of its group."""
    sums = np.column_stack([np.bincount(groups, each) for each in residuals.T])
    return (sums[groups] - residuals) / np.maximum(np.bincount(groups) - 1, 1)[groups, None]
