"""How a classifier does on its sample of held-out rows."""

import numpy as np

from ..common.types import Array
from ..model.model import Model
from ..model.steps.class_weights import ClassWeights
from ..model.steps.thresholds import class_factors
from ..model.targets.classes import decisions

_BINS = 10
_LEAST_CASES = 10  # probabilities in a bin that is worth a point


def confusion(fitted: Model) -> Array:
    """Counts of the sample's rows, by observed class and held-out prediction: shape (K, K)."""
    labels, probabilities = held_out_probabilities(fitted)
    counts = np.zeros((probabilities.shape[1],) * 2, dtype=int)
    np.add.at(counts, (labels, decisions(probabilities, class_factors(fitted))), 1)
    return counts


def reliability(fitted: Model) -> tuple[Array, Array]:
    """For bins of the held-out probabilities: their mean, and how often the class was the row's.

    Of two classes it takes the second, and of more all. Rows count as their class is weighted.
    """
    labels, probabilities = held_out_probabilities(fitted)
    classes = np.arange(probabilities.shape[1])
    weights = step.weights[labels] if (step := fitted.step(ClassWeights)) else np.ones(len(labels))
    shown = classes[1:] if len(classes) == 2 else classes
    predicted, happened = probabilities[:, shown].ravel(), (labels[:, None] == shown).ravel()
    weights, bins = (
        np.repeat(weights, len(shown)),
        np.minimum(predicted * _BINS, _BINS - 1).astype(int),
    )
    totals, counts = np.bincount(bins, weights), np.bincount(bins)
    kept = (counts >= min(_LEAST_CASES, counts.max())) & (totals > 0)
    means, shares = (np.bincount(bins, weights * each)[kept] for each in (predicted, happened))
    return means / totals[kept], shares / totals[kept]


def held_out_probabilities(fitted: Model) -> tuple[Array, Array]:
    """Each row's class, shape (k,), and its probabilities, shape (k, K)."""
    return fitted.kind.observed(fitted.y).argmax(axis=1), fitted.accuracy.held_out
