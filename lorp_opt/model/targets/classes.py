"""Class labels."""

import numpy as np
from scipy import special

from ...common.types import Array
from ...data.dataset import Dataset
from ...ranking.evaluation import Evaluation
from ..accuracy import Accuracy, Measure
from ..held_out import HeldOut
from .base import TargetKind

_COSTLY_BAG = 100_000  # rows times encoded outputs, from which a bag must first show promise
_UNEVEN = 0.5  # the ratio of two class weights below which they clearly move decisions
_NAMED = 3  # classes in warnings


class Classes(TargetKind):
    """Members predict points of the classes' simplex, and the model predicts probabilities."""

    name, constant, predicts = "classes", "the commonest class", "probability"
    has_trends, can_be_exact, bags = False, False, 2

    def error(self, held_out: HeldOut) -> float:
        """The log loss."""
        y, predicted, weights = held_out.judged()
        of_true_class = np.sum(y * predicted, axis=1) + 1 / (y.shape[1] + 1)
        logs = np.log(np.maximum(of_true_class, 1e-15))
        return float(np.log(held_out.optimism) - np.average(logs, weights=weights))

    def final_error(self, held_out: HeldOut) -> float:
        y, probabilities, weights = held_out.judged()
        labels = self.labels(y)
        logs = special.xlogy(
            self._shares(labels, weights), probabilities[np.arange(len(y)), labels]
        )
        return float(np.log(held_out.optimism) - logs.sum())

    def _shares(self, labels: Array, weights: Array) -> Array:
        """The rows' weights times their classes', which sum to 1."""
        # In time, the classes with any weight may all lie among the earliest rows, which are not
        # judged. The rows then count alike.
        if self.class_weights[labels].any():
            weights = weights * self.class_weights[labels]
        return weights / weights.sum()

    def accuracy(self, held_out: HeldOut) -> Accuracy:
        y, probabilities, weights = held_out.judged()
        labels, inflation = self.labels(y), held_out.optimism**2
        wrong = decisions(probabilities, held_out.class_factors) != labels
        sizes = np.bincount(labels, weights)
        missed = np.bincount(labels, weights * wrong)[sizes > 0] / sizes[sizes > 0]
        weights = self._shares(labels, weights)
        error = float(min(inflation * (weights @ wrong), 1))
        entropy = special.entr(np.bincount(labels, weights)).sum()
        return Accuracy(
            held_out=held_out.values[held_out.sample],
            error=Measure("wrong labels", error, self.baseline(y, weights)),
            loss=Measure("log loss", self.final_error(held_out), float(entropy)),
            balanced_accuracy=float(max(1 - inflation * missed.mean(), 0)),
        )

    def baseline(self, y: Array, weights: Array | None = None) -> float:
        return float(1 - np.average(self.observed(y), axis=0, weights=weights).max())

    def screens_bag(self, evaluation: Evaluation) -> bool:
        """On classes a bag is far better than one quick fit, so only a costly one is screened."""
        return evaluation.adjustment.data.target.y.size >= _COSTLY_BAG

    def needs_ordering(self, scored: bool) -> bool:
        """A tuned threshold, or uneven class weights, may move the decision in among the rows."""
        return scored or self.class_weights.min() < _UNEVEN * self.class_weights.max()

    def warnings(self, data: Dataset) -> list[str]:
        """With time, of the classes that no refit has seen."""
        if self.coding.classes is None or data.time is None:
            return []
        labels = self.labels(data.target.y)
        late = self.coding.classes[np.setdiff1d(labels, labels[data.orders[0][-1].earlier])]
        return [
            f"Class {each!r} appears only in the latest rows, so the model was not chosen for "
            "forecasting it, and may do so badly. Also try a fit without the time."
            for each in late.tolist()[:_NAMED]
        ]

    def observed(self, y: Array) -> Array:
        return self.coding.indicators(y)

    def decode(self, values: Array) -> Array:
        return values

    def labels(self, y: Array) -> Array:
        """Each row's place among the classes, from the encoded targets."""
        return self.observed(y).argmax(axis=1)

    @property
    def class_weights(self) -> Array:
        """The factor on each class's odds that the user's weights ask for. Only a fit has it."""
        assert self.coding.emphasis is not None
        return self.coding.emphasis


def decisions(probabilities: Array, factors: Array | None) -> Array:
    """The place of each row's predicted class: that whose probability times its factor is most."""
    return (probabilities if factors is None else probabilities * factors).argmax(axis=1)
