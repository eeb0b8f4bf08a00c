"""Ranking one candidate on some rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import isfinite, log

import numpy as np

from ..common.errors import ImpossibleCandidate
from ..common.types import Array, Params, State
from ..data.dataset import Dataset, Rows
from ..fitting.noise import Adjustment
from ..fitting.solving import PATH_PARAMETER, solved_hat
from ..fitting.weighting import weighted_fit
from ..hats import Hat
from ..hats.effects import EffectsHat
from ..held_out.refits import Refits
from ..parameters.kinds import Parameter, Solved
from ..parameters.settings import code_length, given, owned, plain, prefixed, unsolved
from ..plugin.loss import LossFamily, Rank
from ..plugin.regressor import RegressorFamily
from .copies import copies_rank
from .effects import Effects, Rough
from .footing import Footing, check_footing
from .levels import Levels

_CLEAR_GAIN = 2.0  # nats over the null model at which a fit is no longer shrunk
# Fitted values gain about half their code by chance. Past this many nats they are mostly small
# adjustments that the data hardly determines, and gain less.
_SHORT_CODE, _LONG_CODES_SHARE = 30.0, 0.08


@dataclass(frozen=True, eq=False)
class Pair:
    """A regressor family and a loss, each with its parameters, and how their search ranks."""

    family: RegressorFamily
    loss: LossFamily
    family_space: Mapping[str, Parameter]
    loss_space: Mapping[str, Parameter]
    footing: Footing

    @property
    def has_hat(self) -> bool:
        """Whether a fit goes through a hat. Without a fixed one, only a ridge path calls for it."""
        solved = isinstance(self.family_space.get(PATH_PARAMETER), Solved)
        return solved or self.family.name not in self.footing.refitted

    def solved(self, data: Dataset, params: Params, settings: Params) -> tuple[Hat | None, Params]:
        """The hat, with the effects of many labels if it can take them, and its parameters."""
        if self.footing.sequential:
            return self._solved(_for_refits(data)[0], params, settings)
        if not (data.coded and self.family.symmetric):
            return self._solved(data, params, settings)
        rough = Rough.of(data)
        hat, params = self._solved(rough.cleaned, params, settings)
        return hat and rough.added_to(hat, data), params

    def _solved(self, data: Dataset, params: Params, settings: Params) -> tuple[Hat | None, Params]:
        if self.has_hat:
            return solved_hat(self.family, data, params, self.loss, settings)
        return None, params | plain(self.family.solve(data, params))

    def refits(self, data: Dataset, params: Params, settings: Params) -> Refits:
        """``params`` must hold nothing that was solved on these rows."""

        def refit(earlier: Dataset, new: Rows) -> Array:
            cleaned, effects = _for_refits(earlier)
            _, own = self._solved(cleaned, params, settings)
            fit = Fit(self.family, own, weighted_fit(self.family, cleaned, own), effects)
            if data.time is None:  # any groups of the block are new, and have no level
                return fit.at(new)
            return fit.at(new) + Levels.learn(earlier, fit.at).at(new)

        return Refits(refit, data)


@dataclass(frozen=True, eq=False)
class Fit:
    """A family with its own parameters, what its ``fit`` returned, and the labels' effects."""

    family: RegressorFamily
    params: Params
    state: State
    effects: Effects | None

    def at(self, rows: Rows) -> Array:
        """Shape (n, q)."""
        values = np.reshape(self.family.predict(self.state, self.params, rows), (rows.n, -1))
        return values if self.effects is None else values + self.effects.at(rows)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A ranked candidate, with all that is needed to fit it.

    Attributes:
        adjustment: The rows as the family saw them.
        source: Of held-out predictions: the hat, or the refits of a sequential rank.
        params: Searched and solved values, named with their owners.
        code_length: Of those values, without the choice of the family and the loss.
        freedom: tr M, where there is a fixed hat.
        trust: From 1, for a fit that clearly beats the mean, to 0 for one that is no better.
    """

    pair: Pair
    adjustment: Adjustment
    source: Hat | Refits
    params: Params
    rank: Rank
    code_length: float
    freedom: float | None
    trust: float

    def held_out(self) -> Array:
        """Each row's prediction from other rows, on the adjusted scale. Shape (n, q)."""
        return _held_out(self.source, self.adjustment.data)

    def fit(self) -> Fit:
        """On all the rows."""
        data, effects, family = self.adjustment.data, None, self.pair.family
        if isinstance(self.source, EffectsHat):
            effects = Effects.of(self.source, data)
            data = effects.removed(data, self.source.share)
        elif isinstance(self.source, Refits):
            data, effects = _for_refits(data)
        own = owned(self.params, family.name)
        return Fit(family, own, weighted_fit(family, data, own), effects)


def _for_refits(data: Dataset) -> tuple[Dataset, Effects | None]:
    """Refits may use y freely, so rough effects serve. Class labels must stay as they are."""
    if not data.coded or data.classes:
        return data, None
    rough = Rough.of(data)
    return rough.cleaned, rough.effects


def evaluate(pair: Pair, data: Dataset, values: Params) -> Evaluation:
    """LR and L. Solved values that ``values`` already holds are used as they are."""
    family, loss, space = pair.family, pair.loss, pair.family_space
    params = given(space, owned(values, family.name))
    settings = given(pair.loss_space, owned(values, loss.name))
    searched = unsolved(space, params)
    check_footing(family, data, searched, pair.footing)
    adjustment = loss.adjust(data, settings, lambda rows: _pilot(pair, rows, searched, settings))
    data, settings = adjustment.data, settings | (adjustment.solved or {})

    hat, params = pair.solved(data, params, settings)
    source: Hat | Refits
    if hat is None or pair.footing.sequential:
        # What is solved on earlier rows alone needs no code.
        source, coded = pair.refits(data, searched, settings), searched
        rank = source.rank(loss, settings)
    else:
        source, coded, rank = hat, params, loss.rank(hat, data.target, settings)
    if not isfinite(rank.value):
        raise ImpossibleCandidate(f"its loss rank is {rank.value}")
    value = rank.value - adjustment.log_stretch
    if data.counts is not None and pair.footing.copies and loss.measure == "volume":
        value += copies_rank(adjustment, _held_out(source, data))

    settings = plain(settings | rank.params)
    length = code_length(space, coded, data.n)
    if isinstance(source, EffectsHat):
        length += len(source.ridges) * log(data.n) / 2
    chance = chance_gain(length - code_length(space, searched, data.n))
    fixed = family.name not in pair.footing.refitted
    return Evaluation(
        pair,
        adjustment,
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


def _held_out(source: Hat | Refits, data: Dataset) -> Array:
    if isinstance(source, Refits):
        return source.held_out()
    return data.target.y - source.held_out_residuals(data.target) / data.target.root_weights


def _pilot(pair: Pair, data: Dataset, searched: Params, settings: Params) -> Array:
    """Held-out residuals of a cheap fit near these settings, shape (n, q)."""
    # Solved values are left out, so that a rebuilt candidate sees what its trial saw.
    family, settings = pair.family, unsolved(pair.loss_space, settings)
    params = family.pilot(searched)

    def compute() -> Array:
        if (
            family.name in pair.footing.refitted
            or (data.coded and pair.footing.sequential)
            or data.dependent
        ):
            return data.target.y - pair.refits(data, params, settings).held_out()
        hat, _ = pair.solved(data, params, settings)
        assert hat is not None
        return hat.held_out_residuals(data.target) / data.target.root_weights

    named = prefixed(params, family.name) | prefixed(settings, pair.loss.name)
    key = "pilot", data.key, family.name, pair.loss.name, repr(sorted(named.items()))
    return data.cached(key, compute)
