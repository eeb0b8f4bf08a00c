"""One fit of each family on all the rows, to compare the model with."""

from collections.abc import Mapping
from contextlib import suppress

from ...common.cores import sharing, side_by_side
from ...common.deadline import Deadline, TimeIsUp, seconds_left, until
from ...data.dataset import Dataset
from ...search import budgets
from ...search.outcome import Outcome, by_score
from ...search.problem import Problem
from ...study.dispatch import expected_seconds
from .finalists import Finalist, Finalists, further_finalist
from .shortlist import aim_of


def fit_rivals(
    problem: Problem, outcomes: Mapping[int, Outcome], finalists: Finalists, spare: Deadline
) -> dict[int, Finalist]:
    """By trial number: each family's finalist of least error, or else its best trial, fitted now.

    That is done only until ``spare``, and on many rows only for families that fit them quickly.
    """
    numbers = {id(outcome): number for number, outcome in outcomes.items()}
    worst_first = sorted(finalists.each, key=lambda each: -finalists.kind.error(each.held_out))
    found = {f.member.family.name: (numbers[id(f.outcome)], f) for f in worst_first}
    n, aim = problem.data.n, aim_of(problem, finalists.each[0].outcome)
    missing = [o for o in _leaders(problem, outcomes, aim) if o.candidate.family not in found]

    def fitted(outcome: Outcome) -> Finalist | None:
        # The model is made already, so neither the timeout nor a plugin's error may lose it.
        with suppress(Exception, TimeIsUp), until(spare):
            if expected_seconds((outcome.candidate, n), [outcome], n) < seconds_left():
                ranked = outcome if outcome.rows == n else problem.attempt(outcome.candidate, n)
                return None if ranked.problem else further_finalist(problem, finalists, ranked)
        return None

    threadsafe = all(problem.space.pair(each.candidate).threadsafe for each in missing)
    with sharing(threadsafe and _compares_all(problem.data)):  # two large fits would strain memory
        fits = zip(missing, side_by_side(fitted, missing), strict=True)
    return dict(found.values()) | {numbers[id(outcome)]: fit for outcome, fit in fits if fit}


def _compares_all(data: Dataset) -> bool:
    return data.n <= budgets.EFFORTS[data.effort].compared_rows


def _leaders(problem: Problem, outcomes: Mapping[int, Outcome], aim: str) -> list[Outcome]:
    """Each family's best on the most rows that it reached, among those with this ``aim``.

    The aim is what a fit predicts: the mean, or a quantile. The quick families come first, which
    are those that stream their rows and whose final fit is one fit, not a bag of several.
    """
    ranked = [o for o in outcomes.values() if o.problem is None and aim_of(problem, o) == aim]
    ranked = sorted(by_score(ranked), key=lambda outcome: -outcome.rows)
    best = {outcome.candidate.family: outcome for outcome in reversed(ranked)}
    space, data = problem.space, problem.data
    families = {name: space.families[name] for name in best}
    quick = [name for name, each in families.items() if each.streams(data) and not each._has_bag()]
    others = families if space.named or _compares_all(data) else []
    return [best[name] for name in dict.fromkeys([*quick, *others])]
