"""The rank of one column of y on held-out rows: of numbers, or of labels.

Each rank comes with a loss for every row, by which two settings can be compared row by row.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..common.types import Array, Params
from ..data.target import Target
from ..inputs.targets import TargetCoding
from ..plugin.loss import LossFamily
from ..volumes.sequential import (
    decision_code,
    log_ball,
    probability_code,
    robust_code,
    smoothed_code,
)
from .splits import Split

#: A rank, and each row's loss. Under the user's loss family there is none for single rows.
Ranked = tuple[float, Array | None]


@dataclass(frozen=True)
class Predicted:
    """What ``method`` gave, with a column for each of ``classes`` unless it is ``predict``.

    Rows that are ``refused`` are predicted by the fitted rows' mean or class shares.
    """

    values: Array
    method: str = "predict"
    classes: Array | None = None
    refused: Array | None = None


@dataclass(frozen=True)
class FixedLoss:
    """A loss family at fixed settings. The weights here times ``unit`` are the user's."""

    family: LossFamily
    settings: Params
    unit: float = 1.0

    def rank(self, y: Array, predicted: Array, weights: Array, center: bool = False) -> float:
        """The weights are scaled to a geometric mean of 1, at which √w·y has the volumes of y."""
        relative = weights / np.exp(np.log(weights).mean())
        target = Target(y, relative, center, weight_unit=self.unit * weights[0] / relative[0])
        return self.family.rank_held_out(target, predicted, self.settings)


class NumericOutput:
    """One output of a regressor. A weight is a row's relative precision."""

    def __init__(self, y: Array, weights: Array, loss: FixedLoss | None) -> None:
        self._y, self._weights, self._loss = y, weights, loss
        kept = Target(y[weights > 0, None], weights[weights > 0])
        self._resolution, self._variance = kept.resolution, kept.total / len(kept.y)

    def opening(self, rows: Array) -> float:
        """The rows that come first in an order are charged about their own mean."""
        return self._ranked(rows, np.full(len(rows), self._mean(rows)), center=True)[0]

    def rank(self, split: Split, prediction: Predicted | None) -> Ranked:
        """Of the split's test rows. Without a prediction, the training rows' mean stands in."""
        predicted = np.full(len(split.test), self._mean(split.train))
        if prediction is not None:
            values, refused = np.asarray(prediction.values, dtype=float), prediction.refused
            predicted = values if refused is None else np.where(refused, predicted, values)
        return self._ranked(split.test, predicted, center=False)

    def _mean(self, rows: Array) -> float:
        return float(np.average(self._y[rows], weights=self._weights[rows]))

    def _ranked(self, rows: Array, predicted: Array, center: bool) -> Ranked:
        """``center`` says that ``predicted`` is the rows' own mean, which takes one dimension."""
        y, weights = self._y[rows], self._weights[rows]
        if not np.isfinite(predicted).all():
            raise ValueError("its predictions are not all finite")
        if self._loss is not None:
            return self._loss.rank(y[:, None], predicted[:, None], weights, center), None
        residuals = np.sqrt(weights) * (y - predicted)
        dimensions = len(y) - 1 if center else len(y)
        squares = max(float(residuals @ residuals), dimensions * self._resolution**2)
        volume = log_ball(squares, dimensions) - np.log(weights).sum() / 2
        return volume, residuals**2 / self._variance


class ClassOutput:
    """One output of a classifier. A weight is how much a row's log loss counts.

    Attributes:
        codes: Each row's place among the sorted classes.
        code: From the probabilities of ``predict_proba`` to nats.
    """

    def __init__(self, y: Array, weights: Array, loss: FixedLoss | None) -> None:
        self._classes, self.codes = np.unique(y, return_inverse=True)
        self._weights, self._loss = weights, loss
        self.code = robust_code
        listed = self._classes.tolist()
        # An estimator may return True as 1, or as the text "True".
        self._places = {str(each): k for k, each in enumerate(listed)}
        self._places |= {each: k for k, each in enumerate(listed)}

    def opening(self, rows: Array) -> float:
        """The rows that come first in an order are charged as if every class were as likely."""
        count = len(self._classes)
        if self._loss is None:
            return float(self._weights[rows].sum() * np.log(count))
        return self._under_loss(rows, np.full((len(rows), count), 1 / count))

    def rank(self, split: Split, prediction: Predicted | None) -> Ranked:
        """Of the split's test rows. Without a prediction, the training rows' shares stand in."""
        codes, weights, seen = self.codes[split.test], self._weights[split.test], len(split.train)
        counts = self._counts(split.train) + 0.5  # so that a class not yet seen stays possible
        shares = counts / counts.sum()
        method = prediction.method if prediction else "predict"
        if prediction and method != "predict" and not np.isfinite(prediction.values).all():
            raise ValueError("its predictions are not all finite")
        probabilities = self._probabilities(prediction, shares, len(codes))
        if self._loss is not None:
            return self._under_loss(split.test, probabilities), None
        given = probabilities[np.arange(len(codes)), codes]
        if prediction is None:
            nats = probability_code(given, shares[codes], weights, seen)
        elif method == "decision_function":
            own, values = self._find(prediction.classes) == codes[:, None], prediction.values
            if prediction.refused is not None:
                values = np.where(prediction.refused[:, None], 0, values)
            nats = decision_code(values, own, shares[codes], weights, seen)
        elif method == "predict":
            nats = smoothed_code(given, shares[codes], weights)
        else:
            nats = self.code(given, shares[codes], weights, seen)
        return float(nats.sum()), nats

    def has_unseen_class(self, split: Split) -> bool:
        return not self._counts(split.train)[self.codes[split.test]].all()

    def _probabilities(self, prediction: Predicted | None, shares: Array, rows: int) -> Array:
        """Shape (rows, K). If the estimator gives none, its predicted label has probability 1."""
        if prediction is None:
            return np.tile(shares, (rows, 1))
        found = np.zeros((rows, len(shares)))
        if prediction.method == "predict":
            found[np.arange(rows), self._find(prediction.values)] = 1
        elif prediction.method == "decision_function":
            likeliest = self._find(prediction.classes)[prediction.values.argmax(axis=1)]
            found[np.arange(rows), likeliest] = 1
        else:
            found[:, self._find(prediction.classes)] = prediction.values
        if prediction.refused is not None:
            found[prediction.refused] = shares
        return found

    def _under_loss(self, rows: Array, probabilities: Array) -> float:
        """A loss family sees classes as it does in ``LossRankClassifier``."""
        assert self._loss is not None
        corners = TargetCoding(self._classes).corners
        y, weights = corners[self.codes[rows]], self._weights[rows]
        return self._loss.rank(y, probabilities @ corners, weights)

    def _find(self, labels: Any) -> Array:
        """Each label's place among the sorted classes."""
        places, distinct = pd.factorize(np.asarray(labels), use_na_sentinel=False)
        found = [self._places.get(each, self._places.get(str(each))) for each in distinct.tolist()]
        if None in found:
            raise ValueError(f"it predicts {distinct[found.index(None)]!r}, which is not in y")
        return np.array(found)[places]

    def _counts(self, rows: Array) -> Array:
        return np.bincount(self.codes[rows], self._weights[rows], len(self._classes))
