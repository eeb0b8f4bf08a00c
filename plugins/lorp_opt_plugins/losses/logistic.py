"""The likelihood of class labels."""

from math import log

import numpy as np
from scipy import linalg, special

from lorp_opt import Likelihood, RegressorFamily
from lorp_opt.hats import Hat
from lorp_opt.plugin import Array, Dataset, Params, Target
from lorp_opt.volumes import LOG_LOSS

_MOST_COLUMNS = 60  # in a default fit


class Logistic(Likelihood):
    """Logistic regression, or multinomial for more than two classes: families fit the log odds.

    y and the predictions are points of a simplex, with a corner for each of the K classes.

    Example:
        >>> from lorp_opt import LossRankClassifier
        >>> model = LossRankClassifier(losses=[Logistic()])
    """

    name = "logistic"
    default = True
    threadsafe = True
    unit = "log loss"
    measure = LOG_LOSS
    link = "logit"

    def suits(self, family: RegressorFamily, data: Dataset) -> bool:
        """Its rank takes many reweighted fits, so by default only the cheapest case gets it."""
        return family.name == "lbfr" and data.target.outputs == 1 and data.p <= _MOST_COLUMNS

    def row_loss(self, y: Array, predicted: Array, params: Params) -> Array:
        own = np.sum(y * predicted, axis=1, keepdims=True) + 1 / (y.shape[1] + 1)
        return -np.log(np.maximum(own, 1e-15))

    def derivatives(self, y: Array, eta: Array, params: Params) -> tuple[Array, Array]:
        """The curvature is the mean over the directions, since a row has but one weight."""
        axes = linalg.helmert(y.shape[1] + 1)
        chances = special.softmax(eta @ axes, axis=1)
        curvature = np.sum(chances * (1 - chances), axis=1, keepdims=True) / y.shape[1]
        return chances @ axes.T - y, curvature

    def nats(self, target: Target, predicted: Array, params: Params) -> float:
        """As under ``log_loss``, each free share costs ½·log of the labels' information."""
        weights = target.weights * target.weights.sum() / (target.weights @ target.weights)
        shares = target.mean @ linalg.helmert(target.outputs + 1) + 1 / (target.outputs + 1)
        price = log(1 + weights.sum() * max(shares @ (1 - shares), 0)) / 2
        return float(weights @ self.row_loss(target.y, predicted, params)[:, 0]) + (
            target.outputs * price
        )

    def guide(self, hat: Hat, target: Target, params: Params) -> float:
        """Laplace's approximation. The noise of labels is known, even where they separate."""
        spectrum = hat.spectrum()
        kept = spectrum.values > 0
        log_det = spectrum.counts[kept] @ np.log(spectrum.values[kept])
        return float(target.weight_unit * hat.penalized_loss(target) - target.outputs * log_det)

    def describe(self, params: Params) -> str:
        return "the log odds of the classes are fitted"
