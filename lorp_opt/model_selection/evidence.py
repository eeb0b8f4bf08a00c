"""What the scores on some splits can tell a race about the others."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd
from scipy import special
from sklearn.base import is_classifier

from ..common.types import Array
from ..held_out.predictions import Score
from .task import SettingsTask

_P_VALUE = special.ndtr(-2.5)  # below which a setting is clearly behind the leader
_LEAST_ROWS = 60  # in classes of equal size. A rare class beside a common one needs 15
_WILD = 5  # median deviations above its median, from which a loss on one split is abnormal


def clearly_behind(own: Sequence[Score], leaders: Sequence[Score]) -> bool:
    """A paired t-test: on chunks of rows, or on whole splits if a score has no chunks."""
    pairs = list(zip(own, leaders, strict=True))
    if all(len(one.terms) == len(other.terms) > 0 for one, other in pairs):
        gaps = np.concatenate([np.subtract(one.terms, other.terms) for one, other in pairs])
    else:
        gaps = np.array([one.loss - other.loss for one, other in pairs])
    if len(gaps) < 2 or not gaps.std():
        return bool(len(gaps) > 1 and gaps.mean() > 0)
    error = gaps.std(ddof=1) / np.sqrt(len(gaps))
    return bool(special.stdtr(len(gaps) - 1, -gaps.mean() / error) < _P_VALUE)


def class_counts(task: SettingsTask) -> Array | None:
    """Each split's test rows by class, shape (splits, K). None unless y is one column of labels."""
    with suppress(AttributeError, TypeError, ValueError):  # only the estimator need understand y
        y = np.ravel(task.table.y)
        if is_classifier(task.estimator) and len(y) == task.table.n:
            codes, classes = pd.factorize(y, use_na_sentinel=False)
            tested = (codes[split.test] for split in task.splits)
            return np.array([np.bincount(each, minlength=len(classes)) for each in tested])
    return None


def enough_rows(counts: Array) -> bool:
    """Whether test rows with these counts of K classes can tell settings apart.

    A mean over the classes is as precise as if K²/Σ(1/count) rows were shared evenly among them.
    """
    return bool(len(counts) ** 2 / np.sum(1 / np.maximum(counts, 1)) >= _LEAST_ROWS)


def abnormal_losses(losses: Array) -> Array:
    """How far a setting's loss on each split lies above the range of its usual losses, or 0."""
    usual = np.quantile(losses, 0.5, method="lower")
    spread = np.quantile(np.abs(losses - usual), 0.5, method="lower")
    return np.maximum(losses - usual - _WILD * spread, 0)


def interpolated(own: float, others: Array, scores: Array) -> Array:
    """A dropped setting's likely score on each split, from the settings that ran to the end.

    It lies between the two that were next to it on the steps that it ran. Beyond the first or the
    last of them, it keeps its distance from that one.

    Args:
        own: Its mean on those steps.
        others: Their means on the same steps, shape (settings,).
        scores: Their scores on every split, shape (settings, splits).
    """
    order, beyond = np.argsort(others), own - np.clip(own, others.min(), others.max())
    return beyond + np.array([np.interp(own, others[order], each) for each in scores[order].T])
