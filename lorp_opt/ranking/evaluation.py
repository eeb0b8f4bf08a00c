"""Ranking one candidate on some rows."""

from dataclasses import dataclass, replace
from math import isfinite, log

import numpy as np

from ..common.errors import ImpossibleCandidate
from ..common.types import Array, Params
from ..data.dataset import Dataset, Rows
from ..fitting.fit_loss import FitLoss
from ..fitting.noise import Adjustment
from ..fitting.reweighting import Solution
from ..hats.effects import EffectsHat
from ..held_out.refits import Refits
from ..parameters.settings import code_length, given, owned, plain, prefixed, unsolved
from ..plugin.bagging import checked_bag
from ..plugin.likelihood import left_out_rank
from ..plugin.loss import Rank
from .copies import copies_rank
from .member import Member
from .pair import Pair
from .score_scale import check_rankable

_SURE_GAIN = 15.0  # nats over a constant that no search finds in pure noise
_CLEAR_GAIN = 2.0  # nats over a constant, beyond chance, from which a fit is not shrunk
# Values that are fitted to pure noise gain about half their code length. Beyond the first nats of
# code they are mostly small adjustments that the data hardly determines, and gain a smaller share.
_SHORT_CODE, _LONG_CODES_SHARE = 30.0, 0.08
# With fewer rows than this for each degree of freedom, a quantile of labels is judged on folds.
_FEW_ROWS, _FOLDS = 10, 10


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A ranked candidate, with all that is needed to fit it.

    Attributes:
        adjustment: The rows as they are fitted, perhaps on another scale or with outlier weights.
        solution: The family's hat and solved values on all those rows.
        source: What gives the held-out predictions: ``solution``, or a sequential rank's refits.
        params: Searched and solved values, named with their owners.
        code_length: Of those values, without the choice of the family and the loss.
        freedom: The degrees of freedom tr M, where there is a fixed hat.
        kept_share: The share of a prediction's distance from the mean that survives shrinkage:
            from 1, for a fit that clearly beats the mean, to 0 for one that is no better.
    """

    pair: Pair
    adjustment: Adjustment
    solution: Solution
    source: Solution | Refits
    params: Params
    rank: Rank
    code_length: float
    freedom: float | None
    kept_share: float

    def held_out(self) -> Array:
        """Each row's prediction from other rows, on the adjusted scale. Shape (n, q)."""
        return self.source.held_out()

    def fit(self) -> tuple[Member, Array]:
        """The member that is fitted on all the rows, and its held-out predictions."""
        family, state = self.pair.family, None
        if family._has_bag():
            state, held_out = checked_bag(family, self.solution.data, self.solution.params)
        else:
            held_out = self._by_folds() if self._flatters_rare_labels() else self.held_out()
        member = self.pair.fitted(self.solution, state)
        # The copies share no memory with the data or the cache. An estimator in a state stays.
        state = {
            k: v if hasattr(v, "fit") else np.array(v, order="C") for k, v in member.state.items()
        }
        return replace(member, params=self.params, state=state), held_out

    def _flatters_rare_labels(self) -> bool:
        """Whether this fits a quantile for each of many labels with few rows each.

        Leaving out one of a few rows makes their quantile jump, by more than the one Newton step
        of :meth:`held_out` finds.
        """
        hat, inverse = self.solution.hat, self.solution.inverse
        if not (isinstance(hat, EffectsHat) and inverse and self.source is self.solution):
            return False
        return inverse.link == "identity" and _FEW_ROWS * hat.degrees_of_freedom() > hat.n

    def _by_folds(self) -> Array:
        """Held-out predictions from real refits, with the solved values as they are."""
        data, pair = self.adjustment.data, self.pair
        settings, found = owned(self.params, pair.loss.name), np.empty_like(data.target.y)
        for rows in np.array_split(data.shuffled_rows(), _FOLDS):
            others = data.take(np.setdiff1d(np.arange(data.n), rows))
            member = pair.fitted(pair.solved(others, self.solution.params, settings))
            found[rows] = member.predict(Rows(data.X[rows], data.raw[rows]))
        return found

    @property
    def clear(self) -> bool:
        """Whether it beats a constant by more than any search would on noise."""
        return bool(self.rank.gain >= _SURE_GAIN)

    @property
    def fit_loss(self) -> FitLoss | None:
        """The loss that the fit minimises, or None for least squares."""
        loss, target = self.pair.loss, self.adjustment.data.target
        return FitLoss.of(loss, owned(self.params, loss.name), target) if loss.drives_fit else None


def evaluate(pair: Pair, data: Dataset, values: Params) -> Evaluation:
    """The loss rank and the code length of the candidate with these ``values``.

    Solved values that are among them are used as they are, and the others are solved here.
    """
    family, loss, space = pair.family, pair.loss, pair.family_space
    params = given(space, owned(values, family.name))
    settings = given(pair.loss_space, owned(values, loss.name))
    searched = unsolved(space, params)
    check_rankable(family, data, searched, pair.score_scale)
    adjustment = loss.adjust(data, settings, lambda rows: _pilot(pair, rows, searched, settings))
    data, settings = adjustment.data, settings | (adjustment.solved or {})

    solution = pair.solved(data, params, settings)
    hat, params = solution.hat, solution.params
    source: Solution | Refits = solution
    coded = params
    if hat is None or pair.sequential:
        # Each refit solves its values on earlier rows alone, so only the searched ones need a code.
        source, coded = pair.refits(data, searched, settings), searched
        rank = source.rank(loss, settings)
    elif loss.drives_fit:
        rank = left_out_rank(loss, hat, data.target, solution.held_out(), settings)
    else:
        rank = loss.rank(hat, data.target, settings)
    if not isfinite(rank.value):
        raise ImpossibleCandidate(f"its loss rank is {rank.value}")
    value = rank.value - adjustment.log_stretch
    if data.counts is not None and pair.charges_copies and loss.measure == "volume":
        value += copies_rank(adjustment, source.held_out())

    settings = plain(settings | rank.params)
    length = code_length(space, coded, data.n)
    if isinstance(hat, EffectsHat) and source is solution:
        length += len(hat.ridges) * log(data.n) / 2  # a ridge for each column of many labels
    chance = chance_gain(length - code_length(space, searched, data.n))
    fixed = family.name not in pair.score_scale.refitted
    return Evaluation(
        pair=pair,
        adjustment=adjustment,
        solution=solution,
        source=source,
        params=prefixed(plain(params), family.name) | prefixed(settings, loss.name),
        rank=replace(rank, value=float(value)),
        code_length=length
        + code_length(pair.loss_space, settings, data.n)
        + adjustment.code_length,
        freedom=float(hat.degrees_of_freedom()) if hat and fixed else None,
        kept_share=float(np.clip((rank.gain - chance) / _CLEAR_GAIN, 0, 1)),
    )


def chance_gain(length: float) -> float:
    """The nats by which values with this code length lower the rank when fitted to pure noise."""
    return min(length, _SHORT_CODE) / 2 + max(length - _SHORT_CODE, 0) * _LONG_CODES_SHARE


def _pilot(pair: Pair, data: Dataset, searched: Params, settings: Params) -> Array:
    """Held-out residuals, shape (n, q), of a cheap fit near these values. They show outliers."""
    # Solved values are left out, so that a candidate that is rebuilt from a stored trial finds the
    # same outliers as that trial did.
    family, settings = pair.family, unsolved(pair.loss_space, settings)
    params = family.pilot(searched)

    def compute() -> Array:
        refitted = family.name in pair.score_scale.refitted
        if refitted or data.dependent or (data.coded and pair.sequential):
            return data.target.y - pair.refits(data, params, settings).held_out()
        return data.target.y - pair.solved(data, params, settings).held_out()

    named = prefixed(params, family.name) | prefixed(settings, pair.loss.name)
    key = "pilot", data.key, family.name, pair.loss.name, repr(sorted(named.items()))
    return data.cached(key, compute)
