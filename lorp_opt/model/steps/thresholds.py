"""Which class is predicted, where the user's scorer prefers another to the likeliest."""

from dataclasses import dataclass, replace
from typing import Self

from ...common.types import Array
from ..held_out import HeldOut
from ..model import Model, ModelStep
from ..scoring import ClassScorer
from .training import ModelTraining


@dataclass(frozen=True, eq=False)
class Thresholds(ModelStep):
    """The class whose probability times its factor is highest is predicted. Probabilities stay.

    Attributes:
        factors: Shape (classes,).
        positive: The place of the class that the scorer was told is the positive one, if any.
    """

    name, title = "thresholds", "decision thresholds for the scorer"

    factors: Array
    positive: int | None

    @classmethod
    def learn(cls, training: ModelTraining) -> tuple[Self, HeldOut] | None:
        scorer, held_out = training.scorer, training.held_out
        if not isinstance(scorer, ClassScorer):
            return None
        if (factors := scorer.best_factors(held_out.values[scorer.rows])) is None:
            return None
        return cls(factors, scorer.positive), replace(held_out, class_factors=factors)


def class_factors(model: Model) -> Array | None:
    """The factors on the model's probabilities in a decision, or None if the likeliest wins."""
    step = model.step(Thresholds)
    return None if step is None else step.factors
