"""The extension point that turns a hat into a log volume."""

from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from ..common.public import public
from ..common.types import Array, Params
from ..data.dataset import Dataset
from ..data.target import Target
from ..fitting.noise import NOISE_PARAMETERS, Adjustment, Pilot, adjust_for_noise, noise_remarks
from ..hats import Hat, SpectralHat
from ..hats.spectral import ArrayBasis
from .family import Family
from .regressor import RegressorFamily


@public
@dataclass(frozen=True)
class Rank:
    """A loss rank.

    Attributes:
        value: The log volume, in nats.
        params: The values that were minimised over or fixed, such as α.
        standard_error: 0 where the value is exact.
        gain: Nats below the rank of the null model, which predicts the mean, if the loss knows.
            Predictions shrink towards the mean when a fit gains next to nothing.
    """

    value: float
    params: Params = field(default_factory=dict)
    standard_error: float = 0.0
    gain: float = inf


@public
class LossFamily(Family):
    """Turns a hat and y into a log volume. Only ``name`` and :meth:`rank` are required."""

    #: What the rank measures: a "volume", a "count" or a "log loss". Rivals must agree on it.
    measure: str = "volume"
    #: Whether the loss is defined for symmetric hats alone.
    needs_symmetry: bool = False
    #: The parameters that :meth:`adjust` acts on. They have no effect on a given hat.
    refitting: frozenset[str] = NOISE_PARAMETERS

    def adjust(self, data: Dataset, params: Params, pilot: Pilot) -> Adjustment:
        """The data that the regressor is to fit. The default serves ``noise_space``."""
        return adjust_for_noise(data, params, pilot)

    def rank(self, hat: Hat, target: Target, params: Params) -> Rank:
        """The log volume of the targets that the hat fits at least as well as the observed one."""
        raise NotImplementedError(f"{type(self).__name__} must define rank(hat, target, params).")

    def rank_held_out(self, target: Target, predicted: Array, params: Params) -> float:
        """The same for rows whose predictions, of shape (n, q), were made without their y.

        These stay put as y varies, so by default this ranks the residuals under a hat of zeros.
        """
        residuals = replace(target, y=target.y - predicted)
        basis = ArrayBasis(np.zeros((len(target.y), 0)), residuals.constant)
        return self.rank(SpectralHat(basis, np.zeros(0)), residuals, params).value

    def guide(self, hat: Hat, target: Target, params: Params) -> float:
        """The score by which a ridge is chosen. A costly loss gives a cheap stand-in."""
        return self.rank(hat, target, params).value

    def suits(self, family: RegressorFamily, data: Dataset) -> bool:
        """Whether a search that names no losses should pair this one with ``family``."""
        return True

    def describe(self, params: Params) -> str:
        """What winning with these settings says about the noise."""
        return f"the noise suits the {self.name} loss"

    def remarks(self, params: Params) -> list[str]:
        """What :meth:`adjust` has done with these settings, for the summary."""
        return noise_remarks(params)
