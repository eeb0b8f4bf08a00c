"""Links: the scale η on which a family fits, for a loss whose predictions are confined."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from ..common.errors import unknown
from ..common.types import Array
from ..data.dataset import Rows
from ..data.target import Target
from .step import MemberStep

LINKS = ("identity", "log", "logit")
_MOST_LOGIT = 30.0  # beyond which a probability is 1 but for rounding
_HEADROOM = 10.0  # the factor by which a mean may leave the range of y


def mean_at(link: str, eta: Array) -> Array:
    """g⁻¹(η), shape (n, q). Under "logit", both are points of the classes' simplex."""
    if link == "logit":
        axes = linalg.helmert(eta.shape[1] + 1)
        return special.softmax(eta @ axes, axis=1) @ axes.T
    return np.exp(eta) if link == "log" else eta


def eta_at(link: str, mean: Array) -> Array:
    """g(mean)."""
    if link == "logit":
        axes = linalg.helmert(mean.shape[1] + 1)
        return np.log(np.maximum(mean @ axes + 1 / axes.shape[1], np.exp(-_MOST_LOGIT))) @ axes.T
    return np.log(mean) if link == "log" else mean


@dataclass(frozen=True)
class InverseLink(MemberStep):
    """From η to predictions, with η held between limits, so that no loss is infinite."""

    name, title = "inverse_link", "the inverse link"

    link: str
    low: float = -np.inf
    high: float = np.inf

    @classmethod
    def of(cls, link: str, target: Target) -> "InverseLink":
        if link not in LINKS:
            raise unknown("link", link, LINKS)
        if link != "log":
            return cls(link, -_MOST_LOGIT, _MOST_LOGIT) if link == "logit" else cls(link)
        y, weights = target.y[:, 0], target.weights
        if not (positive := y > 0).any():  # as in a sample of rare events
            return cls(link, -_MOST_LOGIT, 0.0)
        # Rows with zeros can show no lower mean than one event among them all.
        least = y.min() if positive.all() else (weights * y)[positive].min() / weights.sum()
        return cls(link, float(np.log(least / _HEADROOM)), float(np.log(y.max() * _HEADROOM)))

    def __call__(self, eta: Array) -> Array:
        return mean_at(self.link, self.held(eta))

    def apply(self, values: Array, rows: Rows) -> Array:
        return self(values)

    def held(self, eta: Array) -> Array:
        return np.clip(eta, self.low, self.high)

    def forward(self, predicted: Array) -> Array:
        """η for any predictions, even those of a family that knows nothing of the link."""
        return self.held(eta_at(self.link, self.valid(predicted)))

    def valid(self, predicted: Array) -> Array:
        """The nearest predictions that the link allows."""
        return np.maximum(predicted, np.exp(self.low)) if self.link == "log" else predicted

    def holds(self, predicted: Array) -> bool:
        """Whether no mean and no probability is below 0."""
        if self.link == "logit":
            predicted = predicted @ linalg.helmert(predicted.shape[1] + 1) + 1 / (
                predicted.shape[1] + 1
            )
        return bool(predicted.min() >= -1e-9 * np.abs(predicted).max())
