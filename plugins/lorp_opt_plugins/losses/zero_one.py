"""The number of rows that are classified wrongly."""

import numpy as np

from lorp_opt import DiscreteLoss
from lorp_opt.plugin import Array, Params


class ZeroOne(DiscreteLoss):
    """A row is wrong unless its own value is the nearest to the fit. A tie is partly wrong.

    Settings:
        values: The possible labels. By default, those of y.
        particles: For the estimate, where there are too many labellings to count.

    Example:
        >>> from lorp_opt import LossRankClassifier
        >>> model = LossRankClassifier(losses=[ZeroOne()])
    """

    name = "zero_one"

    def cost(self, labels: Array, fitted: Array, values: Array) -> Array:
        lengths = np.sum(values**2, axis=1)
        closeness = [
            2 * np.dot(fitted, value) - length
            for value, length in zip(values, lengths, strict=True)
        ]
        limit = np.maximum.reduce(closeness) - 1e-9 * lengths.max()
        nearest = [each >= limit for each in closeness]
        right = sum(near & (labels == level) for level, near in enumerate(nearest))
        return 1 - right / np.sum(nearest, axis=0)

    def describe(self, params: Params) -> str:
        return "the rank counts the labellings that are classified as well"
