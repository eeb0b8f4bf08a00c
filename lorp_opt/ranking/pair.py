"""A family and a loss together: from rows to a hat, and to a fit that predicts."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from ..common.types import Array, Params, State
from ..data.dataset import Dataset, Rows
from ..data.schedule import Block
from ..fitting.fit_loss import FitLoss
from ..fitting.reweighting import Solution, reweighted
from ..fitting.solving import PATH_PARAMETER, solved_hat
from ..fitting.weighting import weighted_fit
from ..hats import Hat
from ..hats.effects import EffectsHat
from ..held_out.refits import Refits
from ..parameters.kinds import Parameter, Solved
from ..parameters.settings import plain, prefixed
from ..plugin.loss import LossFamily
from ..plugin.regressor import RegressorFamily
from .effects import Effects, RoughEffects
from .levels import with_levels
from .member import Member
from .score_scale import ScoreScale


@dataclass(frozen=True, eq=False)
class Pair:
    """A regressor family and a loss, each with its search space, and the study's scale of scores.

    In the methods, ``params`` are the family's values and ``settings`` are the loss's.
    """

    family: RegressorFamily
    loss: LossFamily
    family_space: Mapping[str, Parameter]
    loss_space: Mapping[str, Parameter]
    score_scale: ScoreScale

    @property
    def has_hat(self) -> bool:
        """Whether the family's hat matrix is computed: for its rank, or for its ridge penalty."""
        solved = isinstance(self.family_space.get(PATH_PARAMETER), Solved)
        return solved or self.family.name not in self.score_scale.refitted

    @property
    def threadsafe(self) -> bool:
        return self.family._threadsafe() and self.loss._threadsafe()

    @property
    def refits_to_rank(self) -> bool:
        """Whether it is ranked by real refits. A reweighted fit's hat cannot stand in for those."""
        scale = self.score_scale
        reweighted_on_blocks = scale.blocks and self.loss.drives_fit
        return scale.refit_all or self.family.name in scale.refitted or reweighted_on_blocks

    @property
    def charges_copies(self) -> bool:
        """Whether the rank has a term for the duplicate rows that were merged before the search."""
        scale = self.score_scale
        return scale.copies and (scale.tight or scale.refit_all or not self.refits_to_rank)

    def solved(self, data: Dataset, params: Params, settings: Params) -> Solution:
        """The family's hat and solved values on these rows, by least squares or under the loss."""

        def solve(rows: Dataset, own: Params) -> tuple[Hat | None, Params]:
            return self._with_effects(rows, own, settings)

        if not self.loss.drives_fit:
            return Solution(*solve(data, params), data)
        fit_loss = FitLoss.of(self.loss, settings, data.target)
        if not self.has_hat:
            return Solution(*solve(data, params), replace(data, drive=fit_loss))
        if not self.family.symmetric and self.loss.link != "identity":
            # A weighted mean of neighbours is the likeliest local constant under any link. So it
            # needs no reweighting, unless it gives means or probabilities below 0.
            local = Solution(*solve(data, params), data)
            if fit_loss.inverse.holds(local.held_out()):
                return local
        return reweighted(solve, data, params, fit_loss)

    def _with_effects(
        self, data: Dataset, params: Params, settings: Params
    ) -> tuple[Hat | None, Params]:
        """The hat, with the effects of many labels if it can take them, and its parameters."""
        if self.refits_to_rank and not self.loss.drives_fit:
            return self._solved(self._without_rough_effects(data)[0], params, settings)
        if not (data.coded and self.family.symmetric):
            return self._solved(data, params, settings)
        rough = RoughEffects.of(data)
        hat, params = self._solved(rough.cleaned, params, settings)
        return hat and rough.added_to(hat, data), params

    def _solved(self, data: Dataset, params: Params, settings: Params) -> tuple[Hat | None, Params]:
        if self.has_hat:
            return solved_hat(self.family, data, params, self.loss, settings)
        return None, params | plain(self.family.solve(data, params))

    def _without_rough_effects(self, data: Dataset) -> tuple[Dataset, Effects | None]:
        """The rows for a fit that is ranked sequentially, and the effects taken out of their y.

        Each refit sees only earlier rows, so approximate effects of its categories cannot leak y.
        They are not taken out of classes, nor out of a y that a loss needs as it is, nor for a
        bagged family, which handles categories by itself.
        """
        if not data.coded or data.classes or self.loss.drives_fit or self.family._has_bag():
            return data, None
        rough = RoughEffects.of(data)
        return rough.cleaned, rough.effects

    def fitted(self, solution: Solution, state: State | None = None) -> Member:
        """The member that predicts. ``state`` is the family's, if it has been fitted already."""
        data, hat, effects = solution.data, solution.hat, None
        if isinstance(hat, EffectsHat):
            effects = Effects.of(hat, data)
            data = effects.removed(data, hat.share)
        elif self.refits_to_rank:
            data, effects = self._without_rough_effects(data)
        member = Member(
            family=self.family,
            loss=self.loss.name,
            params=prefixed(solution.params, self.family.name),
            state=state or weighted_fit(self.family, data, solution.params),
            steps=tuple(step for step in (effects, solution.inverse) if step),
        )
        # With time, each series' recent mean residual is added. Not for a family that is handed the
        # loss (``drive``) and minimises it by itself: that would move a quantile to the mean.
        if data.time is None or solution.data.drive:
            return member
        return with_levels(member, solution)

    def refits(self, data: Dataset, params: Params, settings: Params) -> Refits:
        """The fits of a sequential rank. ``params`` must hold nothing solved on these rows."""
        pair = replace(self, score_scale=replace(self.score_scale, refit_all=True))

        def predict(block: Block) -> Array:
            member = pair.fitted(pair.solved(data.take(block.earlier), params, settings))
            return member.predict(Rows(data.X[block.rows], data.raw[block.rows]))

        return Refits(predict, data)
