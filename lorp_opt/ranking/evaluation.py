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
from .pair import Fit, Pair
from .score_scale import check_rankable

_SURE_GAIN = 15.0  # nats over the null model that no search finds in pure noise
_CLEAR_GAIN = 2.0  # nats over the null model at which a fit is no longer shrunk
# Fitted values gain about half their code by chance. Past this many nats they are mostly small
# adjustments that the data hardly determines, and gain less.
_SHORT_CODE, _LONG_CODES_SHARE = 30.0, 0.08
_FEW_ROWS, _FOLDS = 10, 10  # for each degree of freedom; the refits that then judge a quantile


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A ranked candidate, with all that is needed to fit it.

    Attributes:
        adjustment: The rows as the loss has them fitted.
        solution: The family on all of them.
        source: Of held-out predictions: that, or the refits of a sequential rank.
        params: Searched and solved values, named with their owners.
        code_length: Of those values, without the choice of the family and the loss.
        freedom: tr M, where there is a fixed hat.
        trust: From 1, for a fit that clearly beats the mean, to 0 for one that is no better.
    """

    pair: Pair
    adjustment: Adjustment
    solution: Solution
    source: Solution | Refits
    params: Params
    rank: Rank
    code_length: float
    freedom: float | None
    trust: float

    def held_out(self) -> Array:
        """Each row's prediction from other rows, on the adjusted scale. Shape (n, q)."""
        return self.source.held_out()

    def fit(self) -> tuple[Fit, Array]:
        """On all the rows, with its held-out predictions."""
        if not self.pair.family._has_bag():
            held_out = self._by_folds() if self._flatters_rare_labels() else self.held_out()
            return self.pair.fitted(self.solution), held_out
        state, held_out = checked_bag(self.pair.family, self.solution.data, self.solution.params)
        return self.pair.fitted(self.solution, state), held_out

    def _flatters_rare_labels(self) -> bool:
        """Without one of a label's few rows, its quantile jumps further than a Newton step."""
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
            fit = pair.fitted(pair.solved(others, self.solution.params, settings))
            found[rows] = fit.at(Rows(data.X[rows], data.raw[rows]))
        return found

    @property
    def clear(self) -> bool:
        return bool(self.rank.gain >= _SURE_GAIN)

    @property
    def fit_loss(self) -> FitLoss | None:
        """The loss, if it drives the fit."""
        loss, target = self.pair.loss, self.adjustment.data.target
        return FitLoss.of(loss, owned(self.params, loss.name), target) if loss.drives_fit else None


def evaluate(pair: Pair, data: Dataset, values: Params) -> Evaluation:
    """LR and L. Solved values that ``values`` already holds are used as they are."""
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
        # What is solved on earlier rows alone needs no code.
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
        length += len(hat.ridges) * log(data.n) / 2
    chance = chance_gain(length - code_length(space, searched, data.n))
    fixed = family.name not in pair.score_scale.refitted
    return Evaluation(
        pair,
        adjustment,
        solution,
        source,
        prefixed(plain(params), family.name) | prefixed(settings, loss.name),
        replace(rank, value=float(value)),
        length + code_length(pair.loss_space, settings, data.n) + adjustment.code_length,
        float(hat.degrees_of_freedom()) if hat and fixed else None,
        float(np.clip((rank.gain - chance) / _CLEAR_GAIN, 0, 1)),
    )


def chance_gain(length: float) -> float:
    """What values that were fitted to y, and cost this code, gain on pure noise."""
    return min(length, _SHORT_CODE) / 2 + max(length - _SHORT_CODE, 0) * _LONG_CODES_SHARE


def _pilot(pair: Pair, data: Dataset, searched: Params, settings: Params) -> Array:
    """Held-out residuals of a cheap fit near these settings, shape (n, q)."""
    # Solved values are left out, so that a rebuilt candidate sees what its trial saw.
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
