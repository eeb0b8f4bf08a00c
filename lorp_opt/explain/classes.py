"""How a classifier does on its sample of held-out rows."""

import numpy as np

from ..common.types import Array
from ..model.model import Model
from ..model.probabilities import probabilities

_BINS = 10
_LEAST_CASES = 10  # probabilities in a bin that is worth a point


def confusion(fitted: Model) -> Array:
    """Counts of the sample's rows, by observed class and held-out prediction: shape (K, K)."""
    labels, chances = held_out_chances(fitted)
    counts = np.zeros((chances.shape[1],) * 2, dtype=int)
    np.add.at(counts, (labels, fitted.calibration.decisions(chances)), 1)
    return counts


def reliability(fitted: Model) -> tuple[Array, Array]:
    """For bins of the held-out probabilities: their mean, and how often the class was the row's.

    Of two classes it takes the second, and of more all. Rows count as their class is weighted.
    """
    labels, chances = held_out_chances(fitted)
    classes = np.arange(chances.shape[1])
    weights = fitted.calibration.arrays.get("emphasis", np.ones(len(classes)))[labels]
    shown = classes[1:] if len(classes) == 2 else classes
    said, happened = chances[:, shown].ravel(), (labels[:, None] == shown).ravel()
    weights, bins = np.repeat(weights, len(shown)), np.minimum(said * _BINS, _BINS - 1).astype(int)
    totals, counts = np.bincount(bins, weights), np.bincount(bins)
    kept = (counts >= min(_LEAST_CASES, counts.max())) & (totals > 0)
    means, shares = (np.bincount(bins, weights * each)[kept] for each in (said, happened))
    return means / totals[kept], shares / totals[kept]


def class_scores(fitted: Model) -> tuple[str, dict[str, str]]:
    """What follows the share of wrong labels: some sentences, and their figures by name."""
    if not (scores := fitted.calibration.scores):
        return "", {}
    loss, plain = (f"{scores[key]:.3f}" for key in ("log_loss", "baseline_log_loss"))
    balanced = f"{scores['balanced_accuracy']:.1%}"
    text = f" Expect a log loss of {loss}, against {plain} for the classes' shares alone."
    text += " These figures weigh the rows by class_weight." * scores["weighted"]
    text += f" Balanced accuracy, the mean share of each class that is found, is {balanced}."
    return text, {"Log loss": loss, "Balanced accuracy": balanced}


def held_out_chances(fitted: Model) -> tuple[Array, Array]:
    """Each row's class, shape (k,), and its probabilities, shape (k, K)."""
    coding, calibration = fitted.preparation.coding, fitted.calibration
    chances = probabilities(calibration.arrays, coding.indicators(calibration.held_out))
    return coding.indicators(fitted.y).argmax(axis=1), chances
