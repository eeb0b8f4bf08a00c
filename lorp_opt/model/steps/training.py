"""What a step may learn from."""

from dataclasses import dataclass

from ...common.types import Array
from ...inputs.encoding import Preparation
from ...ranking.candidate import Candidate
from ...ranking.evaluation import Evaluation
from ...ranking.member import Member
from ...search.problem import Problem
from ..held_out import HeldOut
from ..scoring import HeldOutScorer
from ..sketch import Sketch
from ..targets.base import TargetKind


@dataclass(frozen=True, eq=False, kw_only=True)
class MemberTraining:
    """For a step of one member.

    Attributes:
        held_out: The member's predictions, after its earlier steps.
        evaluation: How the member was ranked.
        shrink: Whether a fit that hardly beats a constant is to be moved towards it.
        final: Whether no step may rebalance or recalibrate its predictions, as for the user's own
            estimator or a plain maximum-likelihood fit.
        outlier_variances: Each row's variance over an ordinary row's. It is above 1 where the
            winner takes y for an error.
    """

    kind: TargetKind
    held_out: HeldOut
    evaluation: Evaluation
    shrink: bool = False
    final: bool = False
    outlier_variances: Array | float = 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelTraining:
    """For a step of the whole model.

    Attributes:
        held_out: The blend's predictions, after the model's earlier steps.
        candidates: Those that were considered for the blend.
        final, outlier_variances: As in :class:`MemberTraining`, for all the members.
        sketch: What the model keeps in place of training rows, if it may keep none.
    """

    kind: TargetKind
    held_out: HeldOut
    preparation: Preparation
    problem: Problem
    candidates: list[Candidate]
    winner: Member
    scorer: HeldOutScorer | None
    final: bool
    outlier_variances: Array
    sketch: Sketch | None
