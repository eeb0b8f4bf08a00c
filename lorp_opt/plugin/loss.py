"""The extension point that turns a hat into a log volume."""

from dataclasses import dataclass, field, replace
from math import inf, log

import numpy as np

from ..common.types import Array, Params
from ..data.dataset import Dataset
from ..data.target import Target
from ..fitting.links import mean_at
from ..fitting.noise import NOISE_PARAMETERS, Adjustment, Pilot, adjust_for_noise, noise_remarks
from ..hats import Hat, SpectralHat
from ..hats.spectral import ArrayBasis
from .family import Family
from .regressor import RegressorFamily

_NUDGE = 1e-4  # in η, for derivatives by differences


@dataclass(frozen=True)
class Rank:
    """A loss rank.

    Attributes:
        value: The log volume, in nats.
        params: The values that were minimised over or fixed, such as α.
        standard_error: 0 where the value is exact.
        gain: Nats below the rank of the null model, which predicts the mean, if the loss knows.
            Predictions shrink towards the mean when a fit gains next to nothing.
        asymptotic: Whether the value stands for a log volume only on many rows.

    Example:
        >>> Rank(12.5, {"alpha": 0.1}).value
        12.5
    """

    value: float
    params: Params = field(default_factory=dict)
    standard_error: float = 0.0
    gain: float = inf
    asymptotic: bool = False


class LossFamily(Family):
    """Turns a hat and y into a log volume. Only ``name`` and :meth:`rank` are required.

    Example:
        >>> from lorp_opt.volumes import ellipsoid_rank
        >>> class Restricted(LossFamily):
        ...     name, needs_symmetry = "restricted", True
        ...     def rank(self, hat, target, params):
        ...         loss = hat.penalized_loss(target)
        ...         return Rank(ellipsoid_rank(loss, hat.spectrum(), target, alpha=1e-3))
    """

    #: What the rank measures: a "volume", a "count" or a "log loss". Rivals must agree on it.
    measure: str = "volume"
    #: Whether the loss is defined for symmetric hats alone.
    needs_symmetry: bool = False
    #: The parameters that :meth:`adjust` acts on. They have no effect on a given hat.
    refitting: frozenset[str] = NOISE_PARAMETERS
    #: Whether families minimise :meth:`row_loss`. If not, the loss only ranks least squares.
    drives_fit: bool = False
    #: The scale η on which they then fit: "identity", "log", or "logit" for classes.
    link: str = "identity"
    #: What :meth:`row_loss` is called in a summary.
    unit: str = "loss"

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

    def row_loss(self, y: Array, predicted: Array, params: Params) -> Array:
        """For a loss that drives the fit: each row's loss. All three have shape (n, 1)."""
        raise NotImplementedError(
            f"{type(self).__name__} drives the fit, so it needs row_loss(y, predicted, params)."
        )

    def derivatives(self, y: Array, eta: Array, params: Params) -> tuple[Array, Array]:
        """The gradient and the curvature of :meth:`row_loss` by η. By default, from differences."""
        nudge = _NUDGE * ((y.std() or 1) if self.link == "identity" else 1)
        below, at, above = (
            np.reshape(self.row_loss(y, mean_at(self.link, eta + move), params), y.shape)
            for move in (-nudge, 0, nudge)
        )
        return (above - below) / (2 * nudge), (above - 2 * at + below) / nudge**2

    def allows(self, y: Array) -> Array:
        """For a loss that drives the fit: whether each y is in its domain."""
        return y >= (0 if self.link == "log" else -inf)

    def reason(self, target: Target, held_out: Array, params: Params) -> str | None:
        """For a ``default`` loss that drives the fit: why y calls for it, or None if it does not.

        ``held_out`` are the predictions of a quick fit under this loss.
        """
        return "it codes y most briefly"

    def for_metric(self, metric: str, arguments: Params) -> "LossFamily | None":
        """This loss, set up to minimise the function of that name in ``sklearn.metrics``."""
        return None

    def _noise_settings(
        self, target: Target, held_out: Array, flexibility: float, params: Params
    ) -> Params:
        """What :meth:`row_loss` and :meth:`derivatives` need to know of the noise."""
        return {}


def penalized_guide(hat: Hat, target: Target) -> float:
    """Twice the restricted likelihood's nats, without the directions that are fitted exactly.

    Example:
        >>> import numpy as np
        >>> from lorp_opt.plugin import Dataset
        >>> data = Dataset.of(np.arange(4.0)[:, None], np.array([1.0, 3, 2, 6]))
        >>> from lorp_opt.hats import RidgePath
        >>> hat = RidgePath.from_features(data.X, data).at(1.0)
        >>> round(penalized_guide(hat, data.target), 2)
        7.08
    """
    spectrum = hat.spectrum()
    kept = spectrum.values > 0
    counts = spectrum.counts[kept]
    loss = target.expected(hat.penalized_loss(target), spectrum.trace)
    return float(counts.sum() * log(loss) - counts @ np.log(spectrum.values[kept]))
