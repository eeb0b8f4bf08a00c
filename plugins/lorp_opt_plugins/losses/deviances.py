"""Likelihoods of counts and amounts, whose variance is a power p of their mean μ.

Each row's loss is its deviance d, as in scikit-learn's metrics. Under a log link its gradient is
2·(μ − y)·μ^(1−p), and its expected curvature 2·μ^(2−p). The rank is the full likelihood.
"""

from math import log, pi

import numpy as np
from scipy import special

from lorp_opt import Float, Likelihood, LossFamily, RegressorFamily
from lorp_opt.plugin import Array, Dataset, Parameter, Params, Target

from ..numerics.tweedie import gamma_nats, tweedie_nats

_MANY_ZEROS = 0.05
_POISSON_LIKE = 3.0  # the most variance over the mean, for whole numbers that are never 0
_WIDE = 0.3  # the noise's share of the mean, below which a gamma is hardly skewed


class _Deviance(Likelihood):
    default = True
    link = "log"

    def _power(self, params: Params) -> float:
        raise NotImplementedError

    def row_loss(self, y: Array, predicted: Array, params: Params) -> Array:
        p, mean = self._power(params), predicted
        if p == 1:
            return 2 * (special.xlogy(y, y / mean) - y + mean)
        if p == 2:
            return 2 * (np.log(mean / y) + y / mean - 1)
        own = y ** (2 - p) / ((1 - p) * (2 - p))
        return 2 * (own - mean ** (1 - p) * (y / (1 - p) - mean / (2 - p)))

    def derivatives(self, y: Array, eta: Array, params: Params) -> tuple[Array, Array]:
        curvature = 2 * np.exp((2 - self._power(params)) * eta)
        return curvature * (1 - y * np.exp(-eta)), curvature

    def for_metric(self, metric: str, arguments: Params) -> LossFamily | None:
        powers = {"mean_poisson_deviance": 1, "mean_gamma_deviance": 2}
        tweedie = metric in ("mean_tweedie_deviance", "d2_tweedie_score")
        power = arguments.get("power", 0) if tweedie else powers.get(metric, 0)
        if 1 < power < 2:
            return Tweedie(power=power)
        return {1: Poisson(), 2: Gamma()}.get(power)


class Poisson(_Deviance):
    """Counts, or rates whose weight is their exposure.

    Settings:
        dispersion: A count's variance over its mean. Above 1, counts are ranked as negative
            binomial. The fit is the same.

    Example:
        >>> from lorp_opt import LossRankRegressor
        >>> model = LossRankRegressor(losses=[Poisson(dispersion=1)])
    """

    name = "poisson"
    threadsafe = True
    unit = "Poisson deviance"
    measure = "count"

    def _power(self, params: Params) -> float:
        return 1

    def space(self, data: Dataset) -> dict[str, Parameter]:
        counts, exposure, _ = _counted(data.target)
        means = exposure * counts.sum() / exposure.sum()
        most = max(2 * float(np.mean((counts - means) ** 2) / (means.mean() or 1)), 2)
        return {"dispersion": Float(1, most, log=True, start=1, minimum=1, maximum=most)}

    def nats(self, target: Target, predicted: Array, params: Params) -> float:
        counts, exposure, repeats = _counted(target)
        means, excess = exposure * predicted[:, 0], params["dispersion"] - 1
        if excess < 1e-6:
            logs = special.xlogy(counts, means) - means
        else:
            shape = means / excess
            logs = special.gammaln(counts + shape) - special.gammaln(shape)
            logs += counts * log(excess) - (counts + shape) * np.log1p(excess)
        return float(repeats @ (special.gammaln(counts + 1) - logs))

    def suits(self, family: RegressorFamily, data: Dataset) -> bool:
        return data.target.exposure is not None and len(np.unique(data.y)) > 2

    def reason(self, target: Target, held_out: Array, params: Params) -> str | None:
        zeros = np.mean(target.y == 0)
        if not zeros and params["dispersion"] > _POISSON_LIKE:
            return None
        kind = "counts" if np.all(target.exposure == 1) else "counts over their exposure"
        return f"y holds {kind}" + f", and {zeros:.0%} of them are 0" * bool(zeros)

    def describe(self, params: Params) -> str:
        return f"a count's variance is {params['dispersion']:.3g} times its mean"


class Gamma(_Deviance):
    """Amounts above 0, whose noise grows in proportion to their mean.

    Example:
        >>> from lorp_opt import LossRankRegressor
        >>> model = LossRankRegressor(losses=[Gamma()])
    """

    name = "gamma"
    threadsafe = True
    unit = "gamma deviance"

    def _power(self, params: Params) -> float:
        return 2

    def allows(self, y: Array) -> Array:
        return y > 0

    def nats(self, target: Target, predicted: Array, params: Params) -> float:
        """In the m dimensions of a volume, and less what a ball's volume lacks of 1/density."""
        y, deviances = target.y[:, 0], self.row_loss(target.y, predicted, params)[:, 0]
        whole = gamma_nats(y, target.weights, deviances)
        return whole * target.m / len(y) - log(pi * max(target.m, 1)) / 2

    def suits(self, family: RegressorFamily, data: Dataset) -> bool:
        """A series that grows has a wide range, which says nothing of its noise."""
        return data.time is None and bool(data.y.std() > _WIDE * data.y.mean())

    def reason(self, target: Target, held_out: Array, params: Params) -> str | None:
        if np.median(np.abs(target.y / held_out - 1)) < _WIDE * special.ndtri(0.75):
            return None
        return "y holds amounts above 0, with a long upper tail"

    def describe(self, params: Params) -> str:
        return "the noise grows in proportion to the mean"


class Tweedie(_Deviance):
    """Amounts that are often exactly 0: each is the sum of a Poisson number of gamma amounts.

    Settings:
        power: Between 1, for Poisson, and 2, for gamma. The variance grows as the mean to this.

    Example:
        >>> from lorp_opt import LossRankRegressor
        >>> model = LossRankRegressor(losses=[Tweedie(power=1.5)])
    """

    name = "tweedie"
    threadsafe = True
    unit = "Tweedie deviance"
    measure = "count of zeros and volume"

    def _power(self, params: Params) -> float:
        if not 1 < params["power"] < 2:
            raise ValueError(f"{self.name}.power must lie between 1 and 2, not {params['power']}.")
        return params["power"]

    def space(self, data: Dataset) -> dict[str, Parameter]:
        # Nearer to 1, the density is a row of spikes, which would reward rounded amounts.
        natural = (1, 2) if "power" in self.settings else (1.1, 1.9)
        return {"power": Float(1.1, 1.9, start=1.5, minimum=natural[0], maximum=natural[1])}

    def nats(self, target: Target, predicted: Array, params: Params) -> float:
        deviances = self.row_loss(target.y, predicted, params)[:, 0]
        return tweedie_nats(target.y[:, 0], target.weights, deviances, params["power"])

    def suits(self, family: RegressorFamily, data: Dataset) -> bool:
        return bool(np.mean(data.y == 0) >= _MANY_ZEROS) and len(np.unique(data.y)) > 2

    def reason(self, target: Target, held_out: Array, params: Params) -> str | None:
        return f"y holds amounts, and {np.mean(target.y == 0):.0%} of them are 0"

    def describe(self, params: Params) -> str:
        return f"the variance grows as the mean to the power {params['power']:.2f}"


def _counted(target: Target) -> tuple[Array, Array, Array]:
    """Each row's count, its exposure, and how many times it counts.

    If y holds no counts, its least value above 0 is taken for one event.
    """
    y, weights, exposure = target.y[:, 0], target.weights, target.exposure
    if exposure is None:
        exposure = weights / np.min((weights * y)[y > 0])
    repeats = weights / exposure
    return y * exposure, exposure, repeats / repeats.mean()
