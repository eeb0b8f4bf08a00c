"""Two choices about the noise that any loss can offer: the scale of y, and outliers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import lgamma, log

import numpy as np

from ..common.types import Array, Params
from ..data.dataset import Dataset
from ..parameters.kinds import Choice, Float, Parameter, Solved, free
from .target_scale import BackTransform, TargetScale

# These change the fit, and not only its rank.
NOISE_PARAMETERS = frozenset({"target_scale", "power", "outliers", "downweighted"})

# The variance of a row on each rung, relative to an ordinary row's, and how common each rung is.
VARIANCES = 20.0 ** np.arange(6)
_SHARES = np.array([0.985, 0.005, 0.004, 0.003, 0.002, 0.001])
_REWEIGHTINGS = 3  # pilot fits, each without the outliers that the one before found

#: Takes data to the held-out residuals, shape (n, q), of a cheap fit of the family on trial.
Pilot = Callable[[Dataset], Array]


def noise_space(
    data: Dataset, *, scales: bool = True, outliers: bool = True
) -> dict[str, Parameter]:
    """The parameters ``target_scale`` and ``outliers``, for a loss's search space.

    Each is searched by default only if its argument is true and y is varied enough: on tied
    values, both would shrink the volume without improving the fit.

    Example:
        >>> import numpy as np
        >>> from lorp_opt.plugin import Dataset
        >>> data = Dataset.of(np.arange(4.0)[:, None], np.array([1.0, 3, 2, 6]))
        >>> "outliers" in noise_space(data)
        True
    """
    counts = data.cached(("ties", data.key), lambda: np.unique(data.y, return_counts=True)[1])
    varied = data.y.ndim == 1 and not data.classes and len(counts) >= 10
    skewable = varied and 0 < 1.5 * data.y.min() < data.y.max()
    scale_names = ["identity", "log", "box_cox"]
    robust = outliers and varied and counts.max() <= 0.3 * data.n
    robust = robust and not data.dependent  # an outlier could then be a whole group or period
    return {
        "target_scale": Choice(
            scale_names[: 3 if scales and skewable else 1], optional=scale_names
        ),
        "power": Float(-1, 1, start=0.5, minimum=-1, maximum=1, when={"target_scale": ["box_cox"]}),
        "outliers": Choice(["keep", "downweight"][: 1 + robust], optional=["downweight"]),
        "downweighted": Solved(free, when={"outliers": ["downweight"]}),
    }


def noise_starts() -> list[Params]:
    """Starting settings for :func:`noise_space`.

    Example:
        >>> noise_starts()[0]
        {}
    """
    return [{}, {"target_scale": "log"}, {"target_scale": "box_cox"}, {"outliers": "downweight"}]


@dataclass(frozen=True, eq=False)
class Adjustment:
    """The data as a loss wants it fitted.

    Attributes:
        data: The rows that the regressor sees.
        log_stretch: Nats by which that has enlarged volumes. The rank is reduced by as much.
        code_length: The cost of whatever was learned from y to do it.
        solved: Values to report with the loss's parameters.
        scale: The map that y went through, if any.
        variances: Shape (n,), the factors by which rows were weighted down, if any were.

    Example:
        >>> import numpy as np
        >>> from lorp_opt.plugin import Dataset
        >>> data = Dataset.of(np.arange(4.0)[:, None], np.array([1.0, 3, 2, 6]))
        >>> Adjustment(data).code_length
        0.0
    """

    data: Dataset
    log_stretch: float = 0.0
    code_length: float = 0.0
    solved: Params | None = None
    scale: TargetScale | None = None
    variances: Array | None = None

    @property
    def keeps_mean(self) -> bool:
        """Whether a fit of these rows is still one of y's mean."""
        return self.scale is None and (self.variances is None or self.variances.max() == 1)

    def way_back(self, held_out: Array) -> BackTransform | None:
        """From predictions of ``data.y`` to those of the user's y, given held-out ones."""
        if self.scale is None:
            return None
        rows = self.data.judged
        if self.variances is not None:
            rows = rows[self.variances[rows] < VARIANCES[2]]
        errors = self.data.y[rows] - held_out[rows, 0]
        return BackTransform.learn(self.scale, self.data.y, errors - errors.mean())


def adjust_for_noise(data: Dataset, params: Params, pilot: Pilot) -> Adjustment:
    """Carry out the choices of :func:`noise_space`."""
    stretch = 0.0
    if scale := TargetScale.of(params, data.y):
        stretch, data = scale.log_stretch(data.y), replace(data, y=scale.forward(data.y))
    if params.get("outliers") != "downweight":
        return Adjustment(data, stretch, scale=scale)
    levels = _outliers(data, pilot)
    weighted = _reweighted(data, levels)
    # Weights keep volumes in n dimensions, but change the length of the constant direction.
    stretch -= data.target.outputs / 2 * log(weighted.weights.sum() / data.weights.sum())
    solved = {"downweighted": int(np.count_nonzero(levels))}
    return Adjustment(
        weighted, stretch, levels_code_length(levels), solved, scale, VARIANCES[levels]
    )


def noise_remarks(params: Params) -> list[str]:
    """What the choices of :func:`noise_space` say about the noise."""
    remarks = []
    if params.get("target_scale") == "log":
        remarks.append("it grows in proportion to y, so log y is fitted")
    elif params.get("target_scale") == "box_cox":
        remarks.append(f"its size depends on y, so y to the power {params['power']:.2g} is fitted")
    if params.get("downweighted"):
        remarks.append(f"{params['downweighted']:,} outlier(s) are weighted down")
    return remarks


def _outliers(data: Dataset, pilot: Pilot) -> Array:
    """Each row's rung, from the held-out residuals of pilot fits that are reweighted in turn."""
    levels = np.zeros(data.n, dtype=int)
    for _ in range(_REWEIGHTINGS):
        residuals = data.target.root_weights * pilot(_reweighted(data, levels))
        previous, levels = levels, outlier_levels(residuals, data.target.resolution)
        if np.count_nonzero(levels != previous) <= data.n // 200:
            break
    return levels


def _reweighted(data: Dataset, levels: Array) -> Dataset:
    if not levels.any():
        return data
    return data.reweighted(data.weights / VARIANCES[levels])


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
