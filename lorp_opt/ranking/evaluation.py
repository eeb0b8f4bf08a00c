"""Ranking one candidate on some rows."""

from dataclasses import dataclass, replace
from functools import partial
from math import exp, isfinite, log

import numpy as np

from ..common.errors import ImpossibleCandidate
from ..common.types import Array, Params
from ..data.dataset import Dataset, Rows
from ..fitting.fit_loss import FitLoss
from ..fitting.learned import solved_code
from ..fitting.noise import Adjustment
from ..fitting.reweighting import Solution
from ..hats.effects import EffectsHat
from ..held_out.refits import Refits
from ..parameters.curvature import Learned
from ..parameters.settings import code_length, given, owned, plain, prefixed, unsolved
from ..plugin.bagging import checked_bag
from ..plugin.likelihood import left_out_rank
from ..plugin.loss import Rank
from .blocks import hat_on_blocks, opening_gain
from .copies import copies_rank
from .effects import RoughEffects
from .member import Member
from .own_units import transform_charge
from .pair import Pair
from .score_scale import check_rankable

_SURE_GAIN = 15.0  # nats over a constant that no search finds in pure noise
_CLEAR_GAIN = 2.0  # nats over a constant, beyond chance, from which a fit is not shrunk
# With fewer rows than this for each value that was solved, a hat's own held-out predictions are
# too flattered to correct, and real refits give them.
_ROWS_FOR_A_VALUE, _REFITS = 5, 5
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
        solved_count: The effective number of values that were solved from y for the hat.
        tuned_count: The same for the settings that the search chose. On pure noise, each value
            lowers the rank by about a nat, and the held-out losses by as much.
    """

    pair: Pair
    adjustment: Adjustment
    solution: Solution
    source: Solution | Refits
    params: Params
    rank: Rank
    code_length: float
    freedom: float | None
    solved_count: float
    tuned_count: float

    def held_out(self) -> Array:
        """Each row's prediction from other rows, on the adjusted scale. Shape (n, q)."""
        return self.source.held_out()

    def fit(self) -> tuple[Member, Array]:
        """The member that is fitted on all the rows, and its held-out predictions."""
        family, state = self.pair.family, None
        if family._has_bag():
            state, held_out = checked_bag(family, self.solution.data, self.solution.params)
        elif self.overfits or self._is_constrained():
            searched = unsolved(self.pair.family_space, self.solution.params)
            held_out = self._by_folds(searched, _REFITS)
        elif self._flatters_rare_labels():
            held_out = self._by_folds(self.solution.params, _FOLDS)
        else:
            held_out = self.held_out()
        member = self.pair.fitted(self.solution, state)
        # The copies share no memory with the data or the cache. An estimator in a state stays.
        state = {
            k: v if hasattr(v, "fit") else np.array(v, order="C") for k, v in member.state.items()
        }
        return replace(member, params=self.params, state=state), held_out

    def _is_constrained(self) -> bool:
        """Whether monotonic constraints have left a fit of independent rows without a fixed hat.

        The refits that ranked it saw too few rows to tell its error, or its worth beside a bag.
        """
        data, refitted = self.adjustment.data, self.pair.score_scale.refitted
        constrained = data.monotonic is not None and self.pair.family.name in refitted
        return constrained and not data.dependent

    def _flatters_rare_labels(self) -> bool:
        """Whether this fits a quantile for each of many labels with few rows each.

        Leaving out one of a few rows makes their quantile jump, by more than the one Newton step
        of :meth:`held_out` finds.
        """
        hat, inverse = self.solution.hat, self.solution.inverse
        if not (isinstance(hat, EffectsHat) and inverse and self.source is self.solution):
            return False
        return inverse.link == "identity" and _FEW_ROWS * hat.degrees_of_freedom() > hat.n

    def _by_folds(self, params: Params, folds: int) -> Array:
        """Held-out predictions from real refits, each of which solves what ``params`` lack."""
        data, pair = self.adjustment.data, self.pair
        settings, found = owned(self.params, pair.loss.name), np.empty_like(data.target.y)
        for rows in np.array_split(data.shuffled_rows(), min(folds, data.n)):
            others = data.take(np.setdiff1d(np.arange(data.n), rows))
            member = pair.fitted(pair.solved(others, params, settings))
            found[rows] = member.predict(Rows(data.X[rows], data.raw[rows]))
        return found

    @property
    def overfits(self) -> bool:
        """Whether so many values were solved for these rows that refits must judge the fit."""
        return _ROWS_FOR_A_VALUE * self.solved_count > self.adjustment.data.n

    @property
    def optimism(self) -> float:
        """The factor by which errors on new rows should exceed the held-out ones of :meth:`fit`."""
        flattering = self.tuned_count + (0 if self.overfits else self.solved_count)
        return exp(min(flattering / self.adjustment.data.n, 1))

    @property
    def kept_share(self) -> float:
        """The share of a prediction's distance from the mean that should survive shrinkage.

        It runs from 1, for a fit that clearly beats the mean, to 0 for one that is no better.
        """
        return float(np.clip((self.rank.gain - self.solved_count) / _CLEAR_GAIN, 0, 1))

    @property
    def clear(self) -> bool:
        """Whether it beats a constant by more than any search would on noise."""
        return bool(self.rank.gain - self.solved_count >= _SURE_GAIN)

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
    pilot = partial(_pilot, pair, searched, settings)
    adjustment, original = loss.adjust(data, settings, pilot), data
    data, settings = adjustment.data, settings | (adjustment.solved or {})

    solution = pair.solved(data, params, settings)
    hat, params = solution.hat, solution.params
    refitted = hat is None or pair.refits_to_rank
    source = pair.refits(data, searched, settings) if refitted else solution
    rank = _rank(pair, data, source, settings)
    if not isfinite(rank.value):
        raise ImpossibleCandidate(f"its loss rank is {rank.value}")
    value = rank.value - adjustment.log_stretch
    if data.counts is not None and pair.charges_copies and loss.measure == "volume":
        if isinstance(source, Refits) and not pair.score_scale.refit_all:
            rows, held_out = source.first_order()
        else:
            rows, held_out = np.arange(data.n), source.held_out()
        value += copies_rank(adjustment, rows, held_out)

    settings = plain(settings | rank.params)
    # Each refit solves its values on earlier rows alone, so only the searched ones need a code.
    solved = Learned() if refitted else _solved_code(pair, solution)
    tuning = code_length(space, searched, data.n)
    of_loss = code_length(pair.loss_space, settings, data.n) + adjustment.code_length
    if adjustment.scale and pair.score_scale.tight:
        of_loss += transform_charge(original, adjustment, source.held_out(), pilot)
    fixed = family.name not in pair.score_scale.refitted
    return Evaluation(
        pair=pair,
        adjustment=adjustment,
        solution=solution,
        source=source,
        params=prefixed(plain(params), family.name) | prefixed(settings, loss.name),
        rank=replace(rank, value=float(value)),
        code_length=tuning + solved.code_length + of_loss,
        freedom=float(hat.degrees_of_freedom()) if hat and fixed else None,
        solved_count=solved.count,
        tuned_count=tuning / 2,
    )


def _rank(pair: Pair, data: Dataset, source: Solution | Refits, settings: Params) -> Rank:
    """The loss rank, on the study's scale."""
    loss, scale = pair.loss, pair.score_scale
    if isinstance(source, Refits):
        rank = source.rank(loss, settings)
        if scale.tight and not scale.sequential:
            return replace(rank, value=rank.value - opening_gain(loss, settings, data))
        return rank
    assert source.hat is not None
    if scale.blocks:
        return hat_on_blocks(source.hat, data, pair.family.symmetric).rank(loss, settings)
    if loss.drives_fit:
        return left_out_rank(loss, source.hat, data.target, source.held_out(), settings)
    return loss.rank(source.hat, data.target, settings)


def _solved_code(pair: Pair, solution: Solution) -> Learned:
    """Of all that was solved from y for the hat."""
    data, hat, scale, ridges = solution.data, solution.hat, pair.score_scale, Learned()
    if isinstance(hat, EffectsHat):  # each column of many labels has a ridge
        data = RoughEffects.of(data).cleaned
        ridges = Learned(len(hat.ridges) * log(data.n) / 2, len(hat.ridges))
    known = len(data.orders[0][0].earlier) / data.n if scale.blocks else 0.0
    own = solved_code(pair.family, pair.family_space, data, solution.params, scale.tight, known)
    return own + ridges


def _pilot(pair: Pair, searched: Params, settings: Params, data: Dataset) -> Array:
    """Held-out residuals, shape (n, q), of a cheap fit near these values. They show outliers."""
    # Solved values are left out, so that a candidate that is rebuilt from a stored trial finds the
    # same outliers as that trial did.
    family, settings = pair.family, unsolved(pair.loss_space, settings)
    params = family.pilot(searched)

    def compute() -> Array:
        refitted = family.name in pair.score_scale.refitted
        if refitted or data.dependent or (data.coded and pair.refits_to_rank):
            return data.target.y - pair.refits(data, params, settings).held_out()
        return data.target.y - pair.solved(data, params, settings).held_out()

    named = prefixed(params, family.name) | prefixed(settings, pair.loss.name)
    key = "pilot", data.key, family.name, pair.loss.name, repr(sorted(named.items()))
    return data.cached(key, compute)
