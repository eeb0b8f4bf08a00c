"""What every kind of target answers."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from ...common.types import Array
from ...data.dataset import Dataset
from ...inputs.targets import TargetCoding
from ...ranking.evaluation import Evaluation
from ..accuracy import Accuracy, Measure
from ..held_out import HeldOut
from ..simplex import least_squares_weights

BLEND_ROWS = 50_000  # the most rows that the blend's weights are fitted on


class TargetKind:
    """A target's encoding, its error, its valid range and how its predictions are blended.

    Attributes:
        name: What a model file and the order of the steps call this kind.
        constant: The best prediction that ignores X, in words.
        predicts: What a model of this kind gives for a row, in a word.
        has_trends: Whether predictions may follow a straight line beyond the training range.
        can_be_exact: Whether held-out errors of 0 show that an exact law was found.
        bags: How many candidates of a bagged family, such as the trees, may join the blend.
    """

    name: ClassVar[str]
    constant: ClassVar[str]
    predicts: ClassVar[str] = "prediction"
    has_trends: ClassVar[bool] = True
    can_be_exact: ClassVar[bool] = True
    bags: ClassVar[int] = 1

    def __init__(self, coding: TargetCoding) -> None:
        self.coding = coding

    def error(self, held_out: HeldOut) -> float:
        """The expected error on new rows, by which candidates for the blend are compared."""
        raise NotImplementedError

    def final_error(self, held_out: HeldOut) -> float:
        """The same, for predictions that have passed all of the model's steps."""
        return self.error(held_out)

    def accuracy(self, held_out: HeldOut) -> Accuracy:
        """From the held-out predictions that have passed all of the model's steps."""
        raise NotImplementedError

    def baseline(self, y: Array, weights: Array | None = None) -> float:
        """The ``error`` in :meth:`accuracy` of the best constant, for the encoded ``y``."""
        raise NotImplementedError

    def headline(self, accuracy: Accuracy) -> Measure:
        """The figure by which the model is compared with a constant."""
        return accuracy.error

    def blend_weights(self, members: Sequence[HeldOut]) -> Array:
        """Weights that sum to 1, under which the mean of the members has the least loss."""
        data = members[0].data
        rows = data.judged_rows(BLEND_ROWS)
        errors = np.stack([(each.data.target.y - each.values)[rows] for each in members], axis=2)
        errors *= np.sqrt(data.weights[rows])[:, None, None]
        units = None if data.units is None else data.units[rows]
        return least_squares_weights(errors, np.array([each.optimism for each in members]), units)

    def screens_bag(self, evaluation: Evaluation) -> bool:
        """Whether to skip this candidate's bag if one quick fit of it adds little to the blend.

        That test is by squared error, so it is for fits of y's mean.
        """
        return not evaluation.fit_loss and evaluation.adjustment.keeps_mean

    def needs_ordering(self, scored: bool) -> bool:
        """Whether a weak ordering of the rows is of more use than a constant prediction."""
        return False

    def warnings(self, data: Dataset) -> list[str]:
        """What the user should know about this target."""
        return []

    def floor(self, y: Array) -> Array:
        """Shape (outputs,): the lowest valid prediction, given the encoded training targets."""
        return np.full(y.shape[1], -np.inf)

    def valid(self, values: Array) -> Array:
        """The nearest predictions at which the loss is defined."""
        return values

    def noise_scale(self, values: Array) -> Array | float:
        """How the size of the noise follows these predictions, as far as the kind implies."""
        return 1.0

    def observed(self, y: Array) -> Array:
        """The encoded targets in the form of a model's predictions."""
        return y

    def decode(self, values: Array) -> Array:
        """A model's predictions in the user's units: values of y, or probabilities."""
        return self.coding.decode(values)
