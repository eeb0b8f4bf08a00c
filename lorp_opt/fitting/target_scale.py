"""Fitting g(y) in place of y, and the way back."""

from dataclasses import dataclass
from math import log

import numpy as np
from scipy import special

from ..common.errors import ImpossibleCandidate
from ..common.types import Array, Params

_SMEAR_POINTS = 16  # errors that stand for all of them


@dataclass(frozen=True)
class TargetScale:
    """g(y) = ((y/unit)^power − 1)/power, which is log(y/unit) at power 0."""

    power: float
    unit: float

    @classmethod
    def of(cls, params: Params, y: Array) -> "TargetScale | None":
        name = params.get("target_scale", "identity")
        if name == "identity":
            return None
        if y.ndim > 1 or y.min() <= 0:
            raise ImpossibleCandidate(f"the {name} scale needs a single, positive target")
        # A power of 2 divides exactly, and is the same for most samples of the rows.
        return cls(params.get("power", 0.0), float(2 ** np.round(np.mean(np.log2(y)))))

    def forward(self, y: Array) -> Array:
        return special.boxcox(y / self.unit, self.power)

    def inverse(self, values: Array) -> Array:
        return self.unit * special.inv_boxcox(values, self.power)

    def log_slopes(self, y: Array) -> Array:
        """log g′(y)."""
        return (self.power - 1) * np.log(y / self.unit) - log(self.unit)

    def log_stretch(self, y: Array) -> float:
        """(m/n)·Σ log g′(yᵢ): by how much g has enlarged a volume at the observed point."""
        return float((len(y) - 1) * self.log_slopes(y).mean())


@dataclass(frozen=True, eq=False)
class BackTransform:
    """From a prediction of g(y) to one of y's mean.

    Attributes:
        scale: g.
        errors: Typical errors on g's scale. Averaging g⁻¹ over them corrects its bias.
        limits: Predictions of g(y) are held within these, since g⁻¹ explodes on an extrapolation.
    """

    scale: TargetScale
    errors: Array
    limits: Array

    @classmethod
    def learn(cls, scale: TargetScale, y: Array, errors: Array) -> "BackTransform":
        original = scale.inverse(y)
        reach = [original.min() / 2, original.max() + np.ptp(original) / 2]
        parts = np.array_split(np.sort(errors), min(_SMEAR_POINTS, len(errors)))
        return cls(scale, np.array([part.mean() for part in parts]), scale.forward(np.array(reach)))

    def __call__(self, values: Array) -> Array:
        return self.scale.inverse(np.clip(values + self.errors, *self.limits)).mean(axis=1)[:, None]
