"""A family and a loss together: from rows to a hat, and to a fit that predicts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..common.cores import sharing
from ..common.types import Array, Params, State
from ..data.dataset import Dataset, Rows
from ..fitting.fit_loss import FitLoss
from ..fitting.links import InverseLink
from ..fitting.reweighting import Solution, reweighted
from ..fitting.solving import PATH_PARAMETER, solved_hat
from ..fitting.weighting import weighted_fit
from ..hats import Hat
from ..hats.effects import EffectsHat
from ..held_out.refits import Refits
from ..parameters.kinds import Parameter, Solved
from ..parameters.settings import plain
from ..plugin.loss import LossFamily
from ..plugin.regressor import RegressorFamily
from .effects import Effects, Rough
from .levels import Levels
from .score_scale import ScoreScale


@dataclass(frozen=True, eq=False)
class Pair:
    """A regressor family and a loss, each with its parameters, and how their search ranks."""

    family: RegressorFamily
    loss: LossFamily
    family_space: Mapping[str, Parameter]
    loss_space: Mapping[str, Parameter]
    score_scale: ScoreScale

    @property
    def has_hat(self) -> bool:
        """Whether a fit goes through a hat. Without a fixed one, only a ridge path calls for it."""
        solved = isinstance(self.family_space.get(PATH_PARAMETER), Solved)
        return solved or self.family.name not in self.score_scale.refitted

    @property
    def threadsafe(self) -> bool:
        return self.family._threadsafe() and self.loss._threadsafe()

    @property
    def sequential(self) -> bool:
        return self.score_scale.is_sequential(self.family.name)

    @property
    def charges_copies(self) -> bool:
        """Not where it would take further refits, for a rank that meets no other family's."""
        return self.score_scale.copies and not self.score_scale.is_separate(self.family.name)

    def solved(self, data: Dataset, params: Params, settings: Params) -> Solution:
        """The family on these rows, under the loss if that drives the fit."""

        def solve(rows: Dataset, own: Params) -> tuple[Hat | None, Params]:
            return self._with_effects(rows, own, settings)

        if not self.loss.drives_fit:
            return Solution(*solve(data, params), data)
        fit_loss = FitLoss.of(self.loss, settings, data.target)
        if not self.has_hat:
            return Solution(*solve(data, params), replace(data, drive=fit_loss))
        if not self.family.symmetric and self.loss.link != "identity":
            # A local mean is the likeliest constant nearby under any link, so it needs no steps.
            local = Solution(*solve(data, params), data)
            if fit_loss.inverse.holds(local.held_out()):
                return local
        return reweighted(solve, data, params, fit_loss)

    def _with_effects(
        self, data: Dataset, params: Params, settings: Params
    ) -> tuple[Hat | None, Params]:
        """The hat, with the effects of many labels if it can take them, and its parameters."""
        if self.sequential and not self.loss.drives_fit:
            return self._solved(self._for_refits(data)[0], params, settings)
        if not (data.coded and self.family.symmetric):
            return self._solved(data, params, settings)
        rough = Rough.of(data)
        hat, params = self._solved(rough.cleaned, params, settings)
        return hat and rough.added_to(hat, data), params

    def _solved(self, data: Dataset, params: Params, settings: Params) -> tuple[Hat | None, Params]:
        if self.has_hat:
            return solved_hat(self.family, data, params, self.loss, settings)
        return None, params | plain(self.family.solve(data, params))

    def _for_refits(self, data: Dataset) -> tuple[Dataset, Effects | None]:
        """Refits may use y freely, so rough effects serve, unless y must stay as it is."""
        if not data.coded or data.classes or self.loss.drives_fit or self.family._has_bag():
            return data, None
        rough = Rough.of(data)
        return rough.cleaned, rough.effects

    def fitted(self, solution: Solution, state: State | None = None) -> "Fit":
        """``state`` is the family's, if it has been fitted already."""
        data, hat, effects = solution.data, solution.hat, None
        if isinstance(hat, EffectsHat):
            effects = Effects.of(hat, data)
            data = effects.removed(data, hat.share)
        elif self.sequential:
            data, effects = self._for_refits(data)
        state = state or weighted_fit(self.family, data, solution.params)
        fit = Fit(self.family, solution.params, state, effects, None, solution.inverse)
        # A family that follows the loss by itself has an aim of its own, which a level would undo.
        if data.time is None or solution.data.drive:
            return fit
        return replace(fit, levels=Levels.learn(solution, fit.linear))

    def refits(self, data: Dataset, params: Params, settings: Params) -> Refits:
        """``params`` must hold nothing that was solved on these rows."""
        pair = replace(self, score_scale=replace(self.score_scale, dependent=True))
        return Refits(
            lambda seen, new: pair.fitted(pair.solved(seen, params, settings)).at(new), data
        )


@dataclass(frozen=True, eq=False)
class Fit:
    """A family with its own parameters, what its ``fit`` returned, and what the host adds."""

    family: RegressorFamily
    params: Params
    state: State
    effects: Effects | None
    levels: Levels | None
    inverse: InverseLink | None

    def linear(self, rows: Rows) -> Array:
        """Shape (n, q), on the scale of the link."""
        with sharing(self.family._threadsafe()):
            values = np.reshape(self.family.predict(self.state, self.params, rows), (rows.n, -1))
        return values + sum(part.at(rows) for part in (self.effects, self.levels) if part)

    def at(self, rows: Rows) -> Array:
        return self.linear(rows) if self.inverse is None else self.inverse(self.linear(rows))
