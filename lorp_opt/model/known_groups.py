"""The member that predicts further rows of the training groups.

What tells groups apart need not be what changes within one, and errors on unseen groups are too
large to tell fine fits apart. So the finalists are ranked once more, with the groups as labels.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..common.errors import ImpossibleCandidate
from ..ranking.candidate import Candidate
from ..ranking.evaluation import Evaluation, evaluate
from ..ranking.levels import Levels
from ..search.problem import Problem
from .member import Member, fit_member
from .probabilities import linked


def known_groups_member(problem: Problem, candidates: Iterable[Candidate]) -> Member | None:
    data = problem.data
    if data.group_place is None or data.time is not None:  # in time, every member has levels
        return None
    data = replace(data, groups=None, coded=(*data.coded, data.group_place))
    footing = replace(problem.space.footing, dependent=False)

    def evaluations() -> Iterator[Evaluation]:
        for candidate in candidates:
            with suppress(ImpossibleCandidate, np.linalg.LinAlgError):
                pair = replace(problem.space.pair(candidate), footing=footing)
                yield evaluate(pair, data, candidate.params)

    best = min(evaluations(), key=lambda each: each.rank.value + each.code_length, default=None)
    if best is None:
        return None
    member = replace(fit_member(best)[0], trust=1.0)
    # For the groups that have no exact effect: the rarest of thousands, or all under some hats.
    levels = Levels.learn(best.adjustment.data, replace(member, back=None).outputs)
    member = replace(member, levels=levels)
    return linked(member, best.held_out(), data)[0] if data.classes else member
