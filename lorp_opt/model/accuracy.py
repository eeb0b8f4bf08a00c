"""How well a model is expected to predict new rows."""

from dataclasses import dataclass, replace

from ..common.types import Array


@dataclass(frozen=True)
class Measure:
    """A figure of the model, beside the ``baseline``: that of the best constant prediction.

    Only the user's score has a ``standard_error``, and not if time ran out.
    """

    name: str
    value: float
    baseline: float
    standard_error: float | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Accuracy:
    """Figures from held-out predictions.

    Attributes:
        held_out: Those of the training rows that the model keeps. For classes, probabilities.
        predictions: Those of all the user's rows, in their order, and NaN for a row without one.
        error: The root mean squared error, or the share of wrong labels.
        loss: The log loss of classes, or the mean of a loss other than squares that was fitted.
        score: The value of the user's ``scoring``.
        balanced_accuracy: The mean over the classes of the share of their rows that is found.
    """

    held_out: Array
    predictions: Array | None = None
    error: Measure
    loss: Measure | None = None
    score: Measure | None = None
    balanced_accuracy: float | None = None

    def without_rows(self) -> "Accuracy":
        """The figures alone."""
        return replace(self, held_out=self.held_out[:0].copy(), predictions=None)
