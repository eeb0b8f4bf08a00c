"""The winner among the finalists, and the weights of their mean, from held-out predictions."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...common.types import Array
from ...search.outcome import Outcome
from ..held_out import HeldOut
from ..scoring import HeldOutScorer
from ..steps.loss_balance import LossBalance
from ..targets.base import TargetKind
from ..targets.linked import IdentityLink
from .finalists import Finalist, Finalists

_SCORED_HALVES = 8  # random halves of the rows, on each of which a scorer picks a mixture
_EVIDENT = 2.0  # standard errors by which a mixture must beat the blend, to be picked
_FAVOURITES = 3  # the scorer's best members, towards which those mixtures lean


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Finalists and their weights. The winner comes first, even if its weight is 0.

    Attributes:
        errors: The held-out error of every finalist alone, by its candidate's key.
    """

    finalists: list[Finalist]
    weights: Array
    errors: dict[str, float]

    @property
    def held_out(self) -> HeldOut:
        own = [each.held_out for each in self.finalists]
        values = np.tensordot(self.weights, [each.values for each in own], 1)
        return HeldOut(own[0].data, values, float(self.weights @ [each.optimism for each in own]))

    @property
    def final(self) -> bool:
        """Whether every member with any weight is one that no step may recalibrate."""
        pairs = zip(self.finalists, self.weights, strict=True)
        return all(finalist.final for finalist, weight in pairs if weight)

    @property
    def winner(self) -> "Ensemble":
        return replace(self, finalists=self.finalists[:1], weights=np.ones(1))


def choose_ensemble(
    finalists: Finalists, leaders: list[Outcome], scorer: HeldOutScorer | None, blend: bool
) -> Ensemble:
    """The blend, or without ``blend`` the winner alone.

    The winner has the best score, unless a scorer prefers another. Among several ``leaders``, whose
    scores cannot be compared, held-out errors decide.
    """
    kind, each, data = finalists.kind, finalists.each, finalists.each[0].held_out.data
    without_errors = replace(data, weights=data.weights / finalists.outlier_variances)
    held_out = [replace(finalist.held_out, data=without_errors) for finalist in each]
    weights = kind.blend_weights(held_out)
    if scorer and len(each) > 1:
        weights, winner = _by_scorer(scorer, held_out, weights)
    else:
        places = [place for place, finalist in enumerate(each) if finalist.outcome in leaders]
        winner = min(places, key=lambda place: kind.error(held_out[place]))
    kept = [winner, *(place for place in np.flatnonzero(weights).tolist() if place != winner)]
    ensemble = Ensemble([each[place] for place in kept], weights[kept], _errors(finalists))
    return _balanced(kind, ensemble) if blend else ensemble.winner


def weighted_ensemble(finalists: Finalists, weights: Array) -> Ensemble:
    """All the finalists, under weights that are known."""
    return _balanced(finalists.kind, Ensemble(finalists.each, weights, _errors(finalists)))


def _errors(finalists: Finalists) -> dict[str, float]:
    return {f.outcome.candidate.key: finalists.kind.error(f.held_out) for f in finalists.each}


def _balanced(kind: TargetKind, ensemble: Ensemble) -> Ensemble:
    """A mean of quantiles, or of members with a link, is brought to the loss's aim once more."""
    if isinstance(kind, IdentityLink) and not ensemble.final:
        step = LossBalance(*kind.balance(ensemble.held_out))
        moved = [
            replace(f, member=f.member.followed_by(step), held_out=f.held_out.through(step))
            for f in ensemble.finalists
        ]
        return replace(ensemble, finalists=moved)
    return ensemble


def _by_scorer(scorer: HeldOutScorer, members: list[HeldOut], weights: Array) -> tuple[Array, int]:
    """The weights, moved towards the members that the scorer prefers, and its best member.

    A scorer may be flat or jumpy, so it is not optimised. It only picks among a few mixtures, on
    each of several halves of the rows, and the picks are averaged. A score is noisier than the
    loss that gave the weights, and the best of several is partly luck. So a mixture can be picked
    only if its gain is evident.
    """
    values = np.stack([scorer.scorable(each.values) for each in members], axis=2)
    factors, alone = scorer.best_factors(values @ weights), np.eye(len(weights))

    def scores(mixtures: Array, part: Array | slice = slice(None)) -> Array:
        found = [scorer(values @ each, factors, part) for each in mixtures]
        return np.nan_to_num(found, nan=-np.inf)

    order = np.argsort(-scores(alone), kind="stable")
    favourites, winner = alone[order[:_FAVOURITES]], int(order[0])
    mixtures = np.vstack([weights, (weights + favourites) / 2, favourites])
    halves = scorer.on_halves(partial(scores, mixtures), _SCORED_HALVES)
    if len(halves) < 2:
        return weights, winner
    with np.errstate(invalid="ignore", over="ignore"):  # an undefined score counts as −∞
        gains = halves - halves[:, :1]
        doubtful = gains.mean(axis=0) < _EVIDENT * gains.std(axis=0, ddof=1)
    picks = mixtures[np.where(doubtful, -np.inf, halves).argmax(axis=1)]
    both = np.array([weights, picks.mean(axis=0)])
    return both[scores(both).argmax()], winner
