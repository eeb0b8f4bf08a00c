"""The candidates that may join the blend, fitted to all the rows."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..common.cores import sharing
from ..common.deadline import Deadline, TimeIsUp, check_time, until
from ..common.types import Array
from ..data.dataset import Dataset
from ..fitting.fit_loss import FitLoss
from ..hats import SpectralHat
from ..held_out.refits import Refits
from ..parameters.settings import code_length, owned, prefixed, unsolved
from ..ranking.candidate import Candidate
from ..ranking.evaluation import Evaluation, chance_gain
from ..search import budgets
from ..search.outcome import Outcome
from ..search.problem import Problem
from .balance import balanced, doubted_rows, loss_balance, moved
from .member import Member, fit_member
from .probabilities import linked

_HARDLY_TUNED = 12.0  # nats of code that leave held-out predictions nearly honest


@dataclass(frozen=True, eq=False)
class Finalist:
    """A fitted candidate, with what its fitting revealed.

    Attributes:
        held_out: Held-out predictions of the encoded target, shape (n, q).
        optimism: The factor by which errors on new data should exceed the held-out ones.
        final: Whether its predictions are to stay as they are: those of the user's own estimator,
            or of a plain maximum-likelihood fit.
    """

    outcome: Outcome
    member: Member
    held_out: Array
    optimism: float
    final: bool = False

    def moved(self, balance: Array) -> "Finalist":
        member, held_out = moved(self.member, self.held_out, balance)
        return replace(self, member=member, held_out=held_out)


@dataclass(frozen=True, eq=False)
class Finalists:
    """Some finalists, and how they are judged.

    Attributes:
        each: The best by score comes first.
        weights: The rows', with those that it found to be errors weighted down.
        drive: Its loss, if that drives a fit of numbers. All are judged by it.
        hurried: Whether time ran out for some.
    """

    each: list[Finalist]
    weights: Array
    fit_loss: FitLoss | None
    hurried: bool


def fit_finalists(
    problem: Problem, chosen: Sequence[Outcome], bold: bool, spare: Deadline
) -> Finalists:
    """With ``bold``, a hardly tuned member is not shrunk, however little it gains."""
    data, found, hurried = problem.data, list[Finalist](), False
    first = Deadline(max(spare.end, time.monotonic() + budgets.LEAST_SECONDS), firm=False)
    for outcome in chosen:
        try:
            with until(spare if found else first):
                fitted = _fitted(problem, outcome, found, bold)
        except TimeIsUp:
            hurried = True
            continue
        if fitted is None:
            continue
        evaluation, member, held_out = fitted
        if not found:
            doubted = doubted_rows(evaluation, data, held_out)
            fit_loss = None if data.classes else evaluation.fit_loss
            fit_loss = fit_loss and fit_loss.near(data.target, held_out)
        final = _is_final(evaluation) and not problem.space.reason
        # The total of a few groups or periods says too little of others' to correct by.
        if not (evaluation.adjustment.keeps_mean or data.dependent):
            member, held_out = balanced(member, held_out, data, doubted)
        if data.classes and not final:
            member, held_out = linked(member, held_out, data)
        if fit_loss:
            held_out = fit_loss.inverse.valid(held_out)
        found.append(Finalist(outcome, member, held_out, _optimism(evaluation, data), final))
    return Finalists(found, data.weights / doubted, fit_loss, hurried)


def _fitted(
    problem: Problem, outcome: Outcome, rivals: list[Finalist], bold: bool
) -> tuple[Evaluation, Member, Array] | None:
    check_time()
    evaluation = problem.evaluation(outcome.candidate, problem.data.n, outcome.solved)
    joins = rivals and evaluation.pair.family._has_bag()
    if joins and not _promising(evaluation, rivals):
        return None
    # A bag is far better than the quick fits of its rank, so only the blend can judge it.
    shrink = not (joins or _misses_aim(evaluation)) and (
        not bold or evaluation.code_length > _HARDLY_TUNED
    )
    with sharing(evaluation.pair.threadsafe):
        return evaluation, *fit_member(evaluation, shrink)


def _promising(evaluation: Evaluation, rivals: list[Finalist]) -> bool:
    """Whether a bag is worth its time: its rank's last refit takes a share from any rival."""
    data = evaluation.adjustment.data
    squared = not evaluation.fit_loss and evaluation.adjustment.keeps_mean
    if data.classes:  # their bags gain so much over a quick fit that only a dear one is questioned
        squared = data.n * data.target.outputs >= budgets.DEAR_BAG
    if not (squared and isinstance(evaluation.source, Refits)):
        return True
    rows, own = evaluation.source.last()
    y, weights = data.target.y[rows], data.weights[rows]

    def share(rival: Finalist) -> float:
        move, errors = own - rival.held_out[rows], y - rival.held_out[rows]
        return weights @ np.sum(move * errors, 1) / (weights @ np.sum(move**2, 1) + 1e-300)

    return min(map(share, rivals)) > budgets.PROMISING


def _is_own_fit(evaluation: Evaluation) -> bool:
    """Whether it is left to the family to follow a loss that drives the fit."""
    pair = evaluation.pair
    return pair.loss.drives_fit and not (pair.has_hat or pair.family._has_bag())


def _misses_aim(evaluation: Evaluation) -> bool:
    """Whether such a family is nearer to y's mean than to the loss's quantile, so needs a shift."""
    fit_loss, data = evaluation.fit_loss, evaluation.adjustment.data
    if not (fit_loss and fit_loss.inverse.link == "identity" and _is_own_fit(evaluation)):
        return False
    held_out = evaluation.held_out()
    needed = loss_balance(held_out, data, fit_loss.near(data.target, held_out))[1, 0]
    errors = (data.target.y - held_out)[data.judged, 0]
    return bool(abs(needed) > abs(np.average(errors, weights=data.weights[data.judged])))


def _is_final(evaluation: Evaluation) -> bool:
    pair, hat = evaluation.pair, evaluation.solution.hat
    if not (pair.loss.drives_fit and pair.has_hat):
        return _is_own_fit(evaluation) and not _misses_aim(evaluation)
    return pair.loss.link != "identity" and isinstance(hat, SpectralHat) and not hat.slack.any()


def _optimism(evaluation: Evaluation, data: Dataset) -> float:
    """Tuning flatters held-out errors, by about what the tuned values would gain on noise."""
    pair = evaluation.pair
    own = owned(evaluation.params, pair.family.name)
    if pair.sequential:  # what is solved on earlier rows flatters nothing
        own = unsolved(pair.family_space, own)
    length = code_length(pair.family_space, own, data.n)
    return float(np.exp(min(chance_gain(length) / data.n, 1)))


def shortlist(problem: Problem, ranked: Sequence[Outcome], alone: bool = False) -> list[Outcome]:
    """The finalists among outcomes that are sorted by score, or if ``alone`` only the leaders.

    A family whose ranks cannot be compared with the others' sends leaders of its own.
    """
    space, leagues = problem.space, dict[str, list[Outcome]]({"": []})
    for outcome in ranked:
        name = outcome.candidate.family
        leagues.setdefault(name * space.score_scale.is_separate(name), []).append(outcome)
    most = budgets.BAGS_FOR_LABELS if problem.data.classes else 1
    found = [
        outcome
        for name, league in leagues.items()
        if league
        for outcome in _of_each_kind(problem, league)[: 1 if alone else most if name else None]
    ]
    return [each for each in found if _aim(problem, each) == _aim(problem, found[0])]


def _aim(problem: Problem, outcome: Outcome) -> str:
    """What a candidate predicts: the mean, unless a loss of the residuals drives its fit."""
    candidate = outcome.candidate
    loss = problem.space.losses[candidate.loss]
    if loss.drives_fit and loss.link == "identity":
        return repr([loss.name, candidate.owned_by(loss.name)])
    return "mean"


def _of_each_kind(problem: Problem, ranked: Sequence[Outcome]) -> list[Outcome]:
    """The winner, then the best of each kind of candidate among those that are not far behind.

    They are taken by loss rank, since a long code is no sign of poor predictions. A rank may also
    be won by fitting tied targets, or the bulk of the rows, at the mean's expense. So each family's
    best fit of y as it is gets a place however far behind it is, or on many rows the best of those.
    """
    n, space, winner = problem.data.n, problem.space, ranked[0]

    def behind(outcome: Outcome) -> float:
        return -np.inf if outcome is winner else round(outcome.loss_rank - winner.score, 6)

    def is_plain(candidate: Candidate) -> bool:
        own = prefixed(candidate.owned_by(candidate.family), candidate.family)
        return space.candidate(candidate.family, candidate.loss, own).kind == candidate.kind

    kinds = sorted({o.candidate.kind: o for o in reversed(ranked)}.values(), key=behind)
    most = budgets.MEMBERS if n <= budgets.BLEND_ROWS else budgets.FEW_MEMBERS
    reach = np.inf if problem.data.dependent else budgets.NEAR + budgets.NEAR_BY_ROW * n
    near = [each for each in kinds if behind(each) <= reach][:most]
    firsts = {each.candidate.family: each for each in kinds[::-1] if is_plain(each.candidate)}
    sure = [each for each in kinds if each in firsts.values()][
        : None if n <= budgets.BLEND_ROWS else 1
    ]
    return [each for each in kinds if each in near or each in sure]
