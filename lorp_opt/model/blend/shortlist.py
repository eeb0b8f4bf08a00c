"""Which of a search's candidates are worth fitting for the blend."""

from collections.abc import Sequence

import numpy as np

from ...ranking.candidate import Candidate
from ...ranking.score_scale import ScoreScale
from ...search import budgets
from ...search.outcome import Outcome
from ...search.problem import Problem

_SMALL_TABLE = 2000  # rows
_MOST = 16  # candidates of a small table that are taken by their rank
_NEAR, _NEAR_BY_ROW = 10, 0.25  # those may trail the winner by _NEAR + _NEAR_BY_ROW·rows nats


def shortlist(problem: Problem, ranked: Sequence[Outcome], bags: int) -> list[Outcome]:
    """From outcomes that are sorted by score. The winner comes first.

    A bag predicts far better than the quick fits that it was ranked by. So beside families with a
    hat, each bagged family sends its own best, ``bags`` at most, however far behind they are.
    """
    own_places = problem.space.searched_alone
    bags += budgets.EFFORTS[problem.data.effort].further_bags
    shared = [each for each in ranked if each.candidate.family not in own_places]
    found = _varied(problem, shared) if shared else []
    for family in own_places:
        if own := [each for each in ranked if each.candidate.family == family]:
            found += _varied(problem, own)[:bags]
    found.sort(key=lambda each: each is not ranked[0])
    return [each for each in found if aim_of(problem, each) == aim_of(problem, ranked[0])]


def leaders_on_each_scale(scale: ScoreScale, ranked: Sequence[Outcome]) -> list[Outcome]:
    """The best outcome. A study of an earlier release may have a second, on a scale of its own."""
    if scale.tight or scale.sequential:
        return [ranked[0]]
    return list({each.candidate.family in scale.refitted: each for each in ranked[::-1]}.values())


def aim_of(problem: Problem, outcome: Outcome) -> str:
    """What a candidate predicts: the mean, or what its loss of the residuals is least at."""
    candidate = outcome.candidate
    loss = problem.space.losses[candidate.loss]
    if loss.drives_fit and loss.link == "identity":
        return repr([loss.name, candidate.owned_by(loss.name)])
    return "mean"


def _varied(problem: Problem, ranked: Sequence[Outcome]) -> list[Outcome]:
    """The winner, then the best of each kind of candidate among those that are not far behind.

    Candidates are of one kind if they differ only in numeric settings. They are ordered without
    the code length of their settings, since much tuning is no sign of poor predictions. A good
    rank can also come from fitting another scale of y, or only the bulk of the rows, and then the
    mean is missed. So each family's best plain fit of y gets a place however far behind it is; on
    many rows, only the best of those does.
    """
    n, space, winner = problem.data.n, problem.space, ranked[0]

    def behind(outcome: Outcome) -> float:
        return -np.inf if outcome is winner else round(outcome.loss_rank - winner.score, 6)

    def is_plain(candidate: Candidate) -> bool:
        return space.untransformed(candidate).kind == candidate.kind

    small = n <= _SMALL_TABLE
    kinds = sorted({each.candidate.kind: each for each in reversed(ranked)}.values(), key=behind)
    reach = np.inf if problem.data.dependent else _NEAR + _NEAR_BY_ROW * n
    near = [each for each in kinds if behind(each) <= reach]
    best_plain = {each.candidate.family: each for each in kinds[::-1] if is_plain(each.candidate)}
    plain = [each for each in kinds if each in best_plain.values()]
    few = budgets.EFFORTS[problem.data.effort].finalists
    chosen = near[:_MOST] + plain if small else near[:few] + plain[:1]
    return [each for each in kinds if each in chosen]
