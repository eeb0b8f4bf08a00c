"""A weighted mean of the best candidates, with weights from their held-out predictions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from ..common.types import Array
from ..parameters.settings import code_length, owned, prefixed, unsolved
from ..ranking.candidate import Candidate
from ..ranking.evaluation import chance_gain
from ..search.outcome import Outcome
from ..search.problem import Problem
from .balance import balanced, doubted_rows
from .member import Member, fit_member
from .probabilities import linked

_SMALL_TABLE, _MEMBERS, _FEW_MEMBERS = 2000, 16, 3  # members by rank, up to these rows and beyond
_PLAIN = 2  # the best fits of y as it is that always get a place
_NEAR, _NEAR_BY_ROW = 10, 0.25  # nats that a member may be behind the winner
_RESAMPLES = 40
# Each resample is offered this share of the members, and always one whose squared error is within
# the factor of the best's. That spreads the weight over members that held-out errors cannot order.
_OFFERED, _NEARLY_BEST = 0.3, 1.7
_LEAST_WEIGHT = 0.02  # a member with less is not worth its time
_HARDLY_TUNED = 12.0  # nats of code that leave held-out predictions nearly honest
_ROW_LIMIT = 4  # no row counts for more than this many average ones
# Tuning flatters held-out errors. Their log is raised by this multiple of what the tuned values
# would gain on noise, for each row. The weights see a share of that, or tuned members would starve.
_OPTIMISM, _WEIGHED_OPTIMISM = 1.0, 0.05
_WEIGHED_FOR_LABELS = 0.5  # tuning on labels, which say less than numbers, flatters more


@dataclass(frozen=True, eq=False)
class Finalist:
    """A fitted candidate, with what its fitting revealed.

    Attributes:
        held_out: Held-out predictions of the encoded target, shape (n, q).
        optimism: The factor by which errors on new data should exceed the held-out ones.
    """

    outcome: Outcome
    member: Member
    held_out: Array
    optimism: float


def fit_blend(
    problem: Problem, ranked: Sequence[Outcome], bold: bool = False
) -> tuple[list[Finalist], Array, Array]:
    """The leaders of ``ranked``, which is sorted by score, their weights, and the rows'.

    The winner comes first, even if its weight is 0. Rows that it doubts are weighted down. With
    ``bold``, a hardly tuned member is not shrunk towards the mean, however little it gains.
    """
    data = problem.data
    finalists: list[Finalist] = []
    for outcome in shortlist(problem, ranked):
        evaluation = problem.evaluation(outcome.candidate, data.n, outcome.solved)
        member, held_out = fit_member(
            evaluation, shrink=not bold or evaluation.code_length > _HARDLY_TUNED
        )
        if not finalists:
            doubted = doubted_rows(evaluation, data, held_out)
        # The total of a few groups or periods says too little of others' to correct by.
        if not (evaluation.adjustment.keeps_mean or data.dependent):
            member, held_out = balanced(member, held_out, data, doubted)
        if data.classes:
            member, held_out = linked(member, held_out, data)
        own = owned(outcome.params, outcome.candidate.family)
        if problem.space.footing.sequential:  # what is solved on earlier rows flatters nothing
            own = unsolved(evaluation.pair.family_space, own)
        length = code_length(evaluation.pair.family_space, own, data.n)
        optimism = float(np.exp(min(_OPTIMISM * chance_gain(length) / data.n, 1)))
        finalists.append(Finalist(outcome, member, held_out, optimism))
        if finalists[0].member.trust == 0 and not (data.dependent or data.classes):
            break  # the winner is the mean, so any other would fit noise

    # Rows that the winner found to be errors must not choose the weights either.
    rows, weights = data.judged_rows(20_000), data.weights / doubted
    power = _WEIGHED_FOR_LABELS if data.classes else _WEIGHED_OPTIMISM
    errors = [(data.target.y - each.held_out)[rows] * each.optimism**power for each in finalists]
    units = None if data.units is None else data.units[rows]
    shares = blend_weights(np.stack(errors, axis=2) * np.sqrt(weights[rows])[:, None, None], units)
    kept = [index for index, share in enumerate(shares) if share or index == 0]
    return [finalists[index] for index in kept], shares[kept], weights


def shortlist(problem: Problem, ranked: Sequence[Outcome]) -> list[Outcome]:
    """The winner, then the best of each kind of candidate among those that are not far behind.

    They are taken by loss rank, since a long code is no sign of poor predictions. A rank may also
    be won by fitting tied targets, or the bulk of the rows, at the mean's expense. So each family's
    best fit of y as it is gets a place however far behind it is.
    """
    n, space, winner = problem.data.n, problem.space, ranked[0]

    def behind(outcome: Outcome) -> float:
        return -np.inf if outcome is winner else round(outcome.loss_rank - winner.score, 6)

    def is_plain(candidate: Candidate) -> bool:
        own = prefixed(candidate.owned_by(candidate.family), candidate.family)
        return space.candidate(candidate.family, candidate.loss, own).kind == candidate.kind

    kinds = sorted({o.candidate.kind: o for o in reversed(ranked)}.values(), key=behind)
    most = _MEMBERS if n <= _SMALL_TABLE else _FEW_MEMBERS
    reach = np.inf if problem.data.dependent else _NEAR + _NEAR_BY_ROW * n
    near = [each for each in kinds if behind(each) <= reach][:most]
    plain = [each for each in kinds if is_plain(each.candidate)]
    firsts = {each.candidate.family: each for each in reversed(plain)}
    sure = [*plain[:_PLAIN], *(firsts.values() if n <= _SMALL_TABLE else ())]
    return [each for each in kinds if each in near or each in sure]


def blend_weights(errors: Array, units: Array | None = None) -> Array:
    """Weights on the simplex for errors of shape (n, q, members).

    The least-squares weights hang on a few rows when errors are heavy-tailed, so each row's say is
    capped, and the weights are averaged over resamples of the members and of the rows, or
    of their ``units``.
    """
    n, _, members = errors.shape
    if members == 1 or not errors[:, :, 0].any():
        return np.eye(members)[0]
    sizes = np.mean(errors**2, axis=(1, 2), keepdims=True)
    errors = errors / np.sqrt(np.maximum(sizes / (_ROW_LIMIT * sizes.mean()), 1))
    errors = errors / np.sqrt(np.sum(errors[:, :, 0] ** 2))
    # Sorted, so that the order of the rows does not matter.
    order = np.argsort(np.sum(errors**2, axis=1) @ np.sqrt(np.arange(1, members + 1)))
    errors, units = errors[order], np.arange(n) if units is None else pd.factorize(units[order])[0]
    products = np.einsum("iqa,iqb->iab", errors, errors).reshape(n, -1)
    total, rng = np.zeros(members), np.random.default_rng(0)
    sizes = np.sum(errors**2, axis=(0, 1))
    offered = rng.random((_RESAMPLES, members)) < max(_OFFERED, _FEW_MEMBERS / members)
    offered[~(offered & (sizes <= _NEARLY_BEST * sizes.min())).any(axis=1), sizes.argmin()] = True
    draws = rng.exponential(size=(_RESAMPLES, units.max() + 1))[:, units]
    for gram, own in zip(draws @ products, offered, strict=True):
        gram = gram.reshape(members, members)[np.ix_(own, own)]
        gram = gram + 1e-6 * np.diag(np.diag(gram) + 1e-6)
        # Minimising ‖Ew‖² + (1 − Σw)² over w ≥ 0 gives the simplex's optimum, up to its scale.
        system = np.vstack([np.linalg.cholesky(gram).T, np.ones(len(gram))])
        weights = nnls(system, np.eye(len(system))[-1], maxiter=100 * members)[0]
        total[own] += weights / weights.sum()
    total[total < _LEAST_WEIGHT * _RESAMPLES] = 0
    return total / total.sum()
