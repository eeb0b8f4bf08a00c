"""The shortlisted candidates, fitted to all the rows and passed through their own steps."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...common.cores import sharing
from ...common.deadline import Deadline, TimeIsUp, check_time, planning_for, until
from ...common.types import Array
from ...hats import SpectralHat
from ...held_out.refits import Refits
from ...ranking.candidate import Candidate
from ...ranking.evaluation import Evaluation
from ...ranking.member import Member
from ...search import budgets
from ...search.outcome import Outcome
from ...search.problem import Problem
from ..held_out import HeldOut
from ..steps.order import MEMBER_STEPS, SCALE_STEPS, learn_steps
from ..steps.training import MemberTraining
from ..targets.base import TargetKind
from ..targets.kinds import fitted_kind
from ..targets.linked import IdentityLink
from .outliers import outlier_variances

# Up to this code length, in nats, tuning adds little selection bias to the held-out predictions.
_HARDLY_TUNED = 12.0
# A bag is fitted only if one quick fit of it earns this weight in a blend with each rival.
_PROMISING = 0.2


@dataclass(frozen=True, eq=False)
class Finalist:
    """A candidate for the blend.

    Attributes:
        final: Whether no step may rebalance or recalibrate its predictions, as for the user's own
            estimator or a plain maximum-likelihood fit.
    """

    outcome: Outcome
    member: Member
    held_out: HeldOut
    final: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Finalists:
    """The finalists, the best by score first, and what that first one says about the target.

    Attributes:
        kind: The kind of target under the first finalist's loss. All are judged by it.
        outlier_variances: Above 1 for the rows that the first finalist treats as outliers.
        candidates: All that were considered, fitted or not.
        hurried: Whether time ran out for some candidates.
    """

    each: list[Finalist]
    kind: TargetKind
    outlier_variances: Array
    candidates: list[Candidate]
    hurried: bool


def fit_finalists(
    problem: Problem,
    kind: TargetKind,
    chosen: Sequence[Outcome],
    shrink_all: bool,
    spare: Deadline,
    *,
    screen: bool = True,
) -> Finalists:
    """The first candidate is always fitted, and the others until the deadline ``spare``.

    With ``screen``, those that are not worth their time are skipped. A fit that gains little over a
    constant is shrunk towards it, unless it was hardly tuned and ``shrink_all`` is false.
    """
    first, *others = chosen
    with planning_for(max(spare.end, time.monotonic() + budgets.LEAST_SECONDS)):
        scaled = _on_scale_of_y(problem, kind, first, shrink_all, has_rivals=False)
    kind = fitted_kind(kind.coding, scaled.training.evaluation, scaled.training.held_out)
    variances = outlier_variances(scaled.training.evaluation, scaled.training.held_out)
    found = Finalists(
        each=[_finalist(problem, kind, variances, scaled)],
        kind=kind,
        outlier_variances=variances,
        candidates=[each.candidate for each in chosen],
        hurried=False,
    )
    for outcome in others:
        try:
            with until(spare):
                if not screen or _is_worth_fitting(problem, found, outcome):
                    found.each.append(further_finalist(problem, found, outcome, shrink_all))
        except TimeIsUp:
            found = replace(found, hurried=True)
    return found


def further_finalist(
    problem: Problem, finalists: Finalists, outcome: Outcome, shrink_all: bool = True
) -> Finalist:
    """A candidate that is fitted and judged as those after the first of ``finalists`` are."""
    scaled = _on_scale_of_y(problem, finalists.kind, outcome, shrink_all, has_rivals=True)
    return _finalist(problem, finalists.kind, finalists.outlier_variances, scaled)


@dataclass(frozen=True, eq=False)
class _Scaled:
    """A fit on all the rows, after the steps that bring it to the scale of y."""

    outcome: Outcome
    member: Member
    training: MemberTraining
    misses_aim: bool


def _on_scale_of_y(
    problem: Problem, kind: TargetKind, outcome: Outcome, shrink_all: bool, has_rivals: bool
) -> _Scaled:
    check_time()
    evaluation = problem.evaluation(outcome.candidate, problem.data.n, outcome.solved)
    with sharing(evaluation.pair.threadsafe):
        member, values = evaluation.fit()
    misses_aim = _misses_aim(kind, evaluation)
    # A bag is far better than the quick fits that it was ranked by, so beside rivals it is left to
    # the blend to judge.
    spared = misses_aim or (has_rivals and member.family._has_bag())
    training = MemberTraining(
        kind=kind,
        held_out=HeldOut(problem.data, values, evaluation.optimism),
        evaluation=evaluation,
        shrink=not spared and (shrink_all or evaluation.code_length > _HARDLY_TUNED),
    )
    steps, held_out = learn_steps(SCALE_STEPS, training)
    training = replace(training, held_out=held_out)
    return _Scaled(outcome, member.followed_by(*steps), training, misses_aim)


def _finalist(problem: Problem, kind: TargetKind, variances: Array, scaled: _Scaled) -> Finalist:
    training, held_out = scaled.training, scaled.training.held_out
    final = _has_own_aim(training.evaluation) and not (scaled.misses_aim or problem.space.reason)
    held_out = held_out.with_values(kind.valid(held_out.values))
    steps, held_out = learn_steps(
        MEMBER_STEPS,
        replace(training, kind=kind, held_out=held_out, final=final, outlier_variances=variances),
    )
    return Finalist(scaled.outcome, scaled.member.followed_by(*steps), held_out, final)


def _is_worth_fitting(problem: Problem, rivals: Finalists, outcome: Outcome) -> bool:
    """False for an unpromising bag, and for a fit so overfitted that only refits could judge it."""
    check_time()
    evaluation = problem.evaluation(outcome.candidate, problem.data.n, outcome.solved)
    screened = evaluation.pair.family._has_bag() and rivals.kind.screens_bag(evaluation)
    screened &= budgets.EFFORTS[problem.data.effort].screens_bags
    return not evaluation.overfits and (not screened or _promising(evaluation, rivals.each))


def _promising(evaluation: Evaluation, rivals: list[Finalist]) -> bool:
    """A cheap test before a bag is fitted, on the last of the refits that ranked the candidate.

    In a blend with each single rival, that refit must get a weight above ``_PROMISING``.
    """
    if not isinstance(evaluation.source, Refits):
        return True
    data, (rows, own) = evaluation.adjustment.data, evaluation.source.last()
    y, weights = data.target.y[rows], data.weights[rows]

    def share(rival: Finalist) -> float:
        move, errors = own - rival.held_out.values[rows], y - rival.held_out.values[rows]
        return weights @ np.sum(move * errors, 1) / (weights @ np.sum(move**2, 1) + 1e-300)

    return min(map(share, rivals)) > _PROMISING


def _fits_loss_itself(evaluation: Evaluation) -> bool:
    """Whether a loss is to be fitted, and the family has no hat or bag to do that with."""
    pair = evaluation.pair
    return pair.loss.drives_fit and not (pair.has_hat or pair.family._has_bag())


def _misses_aim(kind: TargetKind, evaluation: Evaluation) -> bool:
    """Whether a family that was left to fit a quantile by itself predicts the mean instead."""
    if not (_fits_loss_itself(evaluation) and evaluation.pair.loss.link == "identity"):
        return False
    held_out = HeldOut(evaluation.adjustment.data, evaluation.held_out())
    own_kind = fitted_kind(kind.coding, evaluation, held_out)
    assert isinstance(own_kind, IdentityLink)
    y, predicted, weights = held_out.judged()
    to_mean = np.average((y - predicted)[:, 0], weights=weights)
    return bool(abs(own_kind.balance(held_out)[1]) > abs(to_mean))


def _has_own_aim(evaluation: Evaluation) -> bool:
    """Whether the family fits the loss itself, or is a likelihood's fit without any penalty."""
    pair, hat = evaluation.pair, evaluation.solution.hat
    unpenalized = isinstance(hat, SpectralHat) and not hat.slack.any()
    likelihood = pair.loss.drives_fit and pair.loss.link != "identity"
    return _fits_loss_itself(evaluation) or (likelihood and unpenalized)
