"""Predictions of the training rows, each made without that row's own target."""

from dataclasses import dataclass, replace

from ..common.types import Array
from ..data.dataset import Dataset
from ..fitting.step import MemberStep

SAMPLE_ROWS = 2000  # the training rows that a model keeps, for its intervals and its plots


@dataclass(frozen=True, eq=False)
class HeldOut:
    """Held-out predictions, with the rows that they are for.

    Attributes:
        data: The n training rows, with their targets and weights. If they are ordered in time, the
            earliest have no held-out prediction, and only those at ``data.judged`` count.
        values: Shape (n, outputs), the predictions of the encoded target. Once a classifier has
            been calibrated, they are probabilities of shape (n, classes).
        optimism: The factor by which errors on new rows are expected to exceed these, since the
            settings were tuned on the same rows.
        error_scales: Shape (n, outputs), each row's expected size of error over the usual size.
        independence: A row's evidence as a share of an independent row's. It is below 1 where
            the errors of neighbouring rows are alike.
        class_factors: Shape (classes,). The class whose probability times its factor is highest is
            the one predicted.
        only: The positions of the rows that count, if not all the judged ones do.
    """

    data: Dataset
    values: Array
    optimism: float = 1.0
    error_scales: Array | float = 1.0
    independence: float = 1.0
    class_factors: Array | None = None
    only: Array | None = None

    def judged(self) -> tuple[Array, Array, Array]:
        """The targets, predictions and weights of the rows that have a held-out prediction."""
        rows = self.data.judged if self.only is None else self.only
        return self.data.target.y[rows], self.values[rows], self.data.weights[rows]

    @property
    def sample(self) -> Array:
        """The positions of those of the judged rows that a model keeps."""
        return self.data.judged_rows(SAMPLE_ROWS)

    def on(self, rows: Array) -> "HeldOut":
        """To be judged on the rows at these positions."""
        return replace(self, only=rows)

    def with_values(self, values: Array) -> "HeldOut":
        return replace(self, values=values)

    def through(self, step: MemberStep) -> "HeldOut":
        """These predictions as ``step`` corrects them."""
        return self.with_values(step.apply(self.values, self.data))
