"""The member that predicts further rows of the training groups.

What tells groups apart need not be what changes within one, and errors on unseen groups are too
large to tell fine fits apart. So the finalists are ranked once more, with the groups as labels.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..common.errors import ImpossibleCandidate
from ..common.types import Array
from ..ranking.candidate import Candidate
from ..ranking.evaluation import Evaluation, evaluate
from ..ranking.levels import Levels
from ..search.problem import Problem
from .balance import loss_balance, moved
from .member import Member, fit_member
from .probabilities import linked


def known_groups_member(
    problem: Problem, candidates: Iterable[Candidate]
) -> tuple[Member, Array] | None:
    """The member, and its predictions of each row from the others, its own group's included."""
    data, groups = problem.data, problem.data.groups
    # In time, every member has levels.
    if groups is None or data.group_place is None or data.time is not None:
        return None
    data = replace(data, groups=None, coded=(*data.coded, data.group_place))
    score_scale = replace(problem.space.score_scale, dependent=False)

    def evaluations() -> Iterator[Evaluation]:
        for candidate in candidates:
            with suppress(ImpossibleCandidate, np.linalg.LinAlgError):
                pair = replace(problem.space.pair(candidate), score_scale=score_scale)
                yield evaluate(pair, data, candidate.params)

    best = min(evaluations(), key=lambda each: each.rank.value + each.code_length, default=None)
    if best is None:
        return None
    member, held_out = fit_member(best, shrink=False)
    # For the groups that have no exact effect: the rarest of thousands, or all under some hats.
    levels = Levels.learn(best.solution, replace(member, back=None, inverse=None).outputs)
    if (
        best.fit_loss and member.inverse is None
    ):  # a mean of residuals would undo the family's own aim
        levels = replace(levels, table=0 * levels.table)
    member = replace(member, levels=levels)
    if member.effects is None and not best.fit_loss:
        held_out = held_out + _others_mean(data.target.y - held_out, groups)
    if data.classes:
        return linked(member, held_out, data)
    if fit_loss := best.fit_loss:
        held_out = fit_loss.inverse.valid(held_out)
        return moved(
            member, held_out, loss_balance(held_out, data, fit_loss.near(data.target, held_out))
        )
    return member, held_out


def _others_mean(residuals: Array, groups: Array) -> Array:
    """For each row, over the other rows of its group."""
    sums = np.column_stack([np.bincount(groups, each) for each in residuals.T])
    return (sums[groups] - residuals) / np.maximum(np.bincount(groups) - 1, 1)[groups, None]
