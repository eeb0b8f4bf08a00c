"""The part of the rows' weights that depends only on their class.

Weighting a class by c multiplies its odds by c, as in logistic regression. That is done exactly, to
the final probabilities. In the fit it would make a rare class's labels seem free of noise.
"""

from collections.abc import Mapping
from dataclasses import replace
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np

from ..common.types import Array
from .targets import TargetCoding

_NAMED = 20  # classes in an error


def split_weights(
    coding: TargetCoding, y: Array, weights: Array, class_weight: Any, level: bool
) -> tuple[TargetCoding, Array]:
    """The coding with each class's emphasis, and the weights for the fit of the encoded ``y``.

    With ``level``, each class's mean weight moves from the rows to its emphasis.
    """
    assert coding.classes is not None
    labels = coding.indicators(y.reshape(len(y), -1)).argmax(axis=1)
    totals = np.bincount(labels, weights)
    means = totals / np.bincount(labels) if level else np.ones(len(totals))
    emphasis = means * _factors(class_weight, coding.classes.tolist(), totals)
    coding = replace(coding, emphasis=emphasis / emphasis.max(), weighted=class_weight is not None)
    return replace(coding, mean_weights=means), weights / means[labels]


def _factors(class_weight: Any, classes: list[Any], totals: Array) -> Array:
    if class_weight is None:
        return np.ones(len(classes))
    if isinstance(class_weight, str) and class_weight == "balanced":
        return totals.min() / totals
    if not isinstance(class_weight, Mapping):
        raise ValueError(
            "class_weight must be None, 'balanced' or a dict from class to weight, not "
            f"{class_weight!r}."
        )
    # A fold may lack a class, so a spare name is taken for a slip only if a class goes unnamed.
    complete = all(name in class_weight for name in classes)
    for name, value in class_weight.items():
        if name not in classes and not complete:
            raise ValueError(
                f"class_weight names {name!r}, which is not a class of y. The classes are "
                f"{', '.join(map(repr, classes[:_NAMED]))}{', …' * (len(classes) > _NAMED)}."
            )
        if not (isinstance(value, Real) and isfinite(value) and float(value) >= 0):
            raise ValueError(
                f"class_weight[{name!r}] must be a finite number of at least 0, not {value!r}."
            )
    factors = np.array([class_weight.get(name, 1) for name in classes], dtype=float)
    if not factors.any():
        raise ValueError("Every class_weight is zero, so no class could be predicted.")
    return factors
