"""Weighting the classes, by multiplying their odds as weights do in logistic regression."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...common.types import Array
from ..held_out import HeldOut
from ..model import ModelStep, Request
from .training import ModelTraining


@dataclass(frozen=True, eq=False)
class ClassWeights(ModelStep):
    """The members were fitted with every class's mean weight set to 1. This puts them back.

    Attributes:
        weights: Shape (classes,): each one's mean row weight, times its ``class_weight``.
        asked: Whether the user gave a ``class_weight``.
    """

    name, title = "class_weights", "class weights"

    weights: Array
    asked: bool

    @classmethod
    def learn(cls, training: ModelTraining) -> tuple[Self, HeldOut] | None:
        coding, held_out = training.kind.coding, training.held_out
        if coding.emphasis is None or not (coding.weighted or np.ptp(coding.emphasis)):
            return None
        step = cls(coding.emphasis, coding.weighted)
        return step, held_out.with_values(step.weighted(held_out.values))

    def apply(self, values: Array, request: Request) -> Array:
        return self.weighted(values)

    def weighted(self, probabilities: Array) -> Array:
        odds = np.maximum(probabilities, 1e-300) * self.weights  # so that no row sums to 0
        return odds / odds.sum(axis=1, keepdims=True)
