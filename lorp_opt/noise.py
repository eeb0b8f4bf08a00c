"""Two choices about the noise that any loss can offer: the scale of y, and wild rows."""

from dataclasses import dataclass
from math import lgamma, log

import numpy as np
from scipy import special

from ._typing import Array, Params
from .data import Dataset
from .errors import ImpossibleCandidate
from .space import Choice, Float, Parameter, Solved, free

# The host, not the loss, acts on these, since each changes the fit.
HOST_PARAMETERS = {"target_scale", "power", "outliers", "downweighted"}

# The variance of a row on each rung, relative to an ordinary row's, and how common each rung is.
VARIANCES = 20.0 ** np.arange(6)
_SHARES = np.array([0.985, 0.005, 0.004, 0.003, 0.002, 0.001])


def noise_space(
    data: Dataset, *, scales: bool = True, outliers: bool = True
) -> dict[str, Parameter]:
    """The parameters ``target_scale`` and ``outliers``, for a loss's search space.

    Each is searched by default only if its argument is true and y is varied enough: on tied
    values, both would shrink the volume without improving the fit.
    """
    counts = data.cached(("ties", data.key), lambda: np.unique(data.y, return_counts=True)[1])
    varied = data.y.ndim == 1 and not data.classes and len(counts) >= 10
    skewable = varied and 0 < 1.5 * data.y.min() < data.y.max()
    scale_names = ["identity", "log", "box_cox"]
    robust = outliers and varied and counts.max() <= 0.3 * data.n
    return {
        "target_scale": Choice(
            scale_names[: 3 if scales and skewable else 1], optional=scale_names
        ),
        "power": Float(-1, 1, start=0.5, minimum=-1, maximum=1, when={"target_scale": ["box_cox"]}),
        "outliers": Choice(["keep", "downweight"][: 1 + robust], optional=["downweight"]),
        "downweighted": Solved(free, when={"outliers": ["downweight"]}),
    }


def noise_starts() -> list[Params]:
    """Starting settings for :func:`noise_space`."""
    return [{}, {"target_scale": "log"}, {"target_scale": "box_cox"}, {"outliers": "downweight"}]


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

    def log_stretch(self, y: Array) -> float:
        """(m/n)·Σ log g′(yᵢ): by how much g has enlarged a volume at the observed point."""
        slopes = (self.power - 1) * np.log(y / self.unit) - log(self.unit)
        return float((len(y) - 1) * slopes.mean())


def outlier_levels(residuals: Array, floor: float) -> Array:
    """The rung of ``VARIANCES`` that codes each residual, of shape (n, q), most briefly."""
    deviations = residuals - np.median(residuals, axis=0)
    spread = np.maximum(1.4826 * np.median(np.abs(deviations), axis=0), floor)
    squares = np.max((deviations / spread) ** 2, axis=1)
    costs = 0.5 * np.log(VARIANCES) - np.log(_SHARES)
    crossings = 2 * np.diff(costs) / -np.diff(1 / VARIANCES)
    return np.searchsorted(crossings, squares)


def levels_code_length(levels: Array) -> float:
    """The Krichevsky–Trofimov code for the rows' rungs.

    The weights depend on y. Paying for them makes the rank that of a fixed, linear hat.
    """
    counts = np.bincount(levels, minlength=len(VARIANCES))
    prior = len(VARIANCES) / 2
    gained = sum(lgamma(count + 0.5) - lgamma(0.5) for count in counts)
    return lgamma(len(levels) + prior) - lgamma(prior) - gained
