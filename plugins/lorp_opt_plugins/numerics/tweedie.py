"""The likelihoods of gamma and Tweedie amounts, at the dispersion φ that suits them best.

A row with weight w and deviance d has the density G/y·exp(−w·d/2φ), where G is y times the density
that y would have if it were the mean. G does not depend on the predictions.
"""

from collections.abc import Callable
from functools import lru_cache
from math import log, pi

import numpy as np
from scipy import special
from scipy.optimize import minimize_scalar

from lorp_opt.plugin import Array

_LOG_RATES = np.linspace(-12, log(200), 400)  # on which G is tabulated
_TERMS = 400  # of its series, which peaks at the rate
_REACH = 8.0  # how far log φ is sought from its estimate by moments


def gamma_nats(y: Array, weights: Array, deviances: Array) -> float:
    """With the shape k = w/φ, G = k^k·e^−k/Γ(k)."""
    distinct, counts = np.unique(weights, return_counts=True)

    def log_g(inverse: float) -> float:
        shapes = inverse * distinct
        exact = shapes * (np.log(shapes) - 1) - special.gammaln(shapes)
        return counts @ np.where(shapes < 1e6, exact, np.log(shapes / (2 * pi)) / 2)

    return _least(log_g, float(weights @ deviances), y)


def tweedie_nats(y: Array, weights: Array, deviances: Array, power: float) -> float:
    """A row with y = 0 has the probability exp(−w·d/2φ)."""
    positive = y > 0
    if not positive.any():
        return 0.0
    log_rates = np.log(weights[positive] * y[positive] ** (2 - power) / (2 - power))
    table, shape = _log_g(power), (2 - power) / (power - 1)

    def log_g(inverse: float) -> float:
        own = log_rates + log(inverse)
        # Beyond the table, the first term is all, or the terms have a normal's form.
        low, high = np.minimum(own - _LOG_RATES[0], 0), np.maximum(own - _LOG_RATES[-1], 0)
        return np.sum(np.interp(own, _LOG_RATES, table) + (1 + shape) * low + high / 2)

    return _least(log_g, float(weights @ deviances), y[positive])


@lru_cache(maxsize=16)
def _log_g(power: float) -> Array:
    """G(λ) = Σⱼ Poisson(j; λ)·(λα)^(jα)·e^(−λα)/Γ(jα), for λ events of shape α on average."""
    shape, j, logs = (2 - power) / (power - 1), np.arange(1, _TERMS), _LOG_RATES[:, None]
    terms = j * (logs + shape * (logs + log(shape))) - (1 + shape) * np.exp(logs)
    return special.logsumexp(terms - special.gammaln(j + 1) - special.gammaln(j * shape), axis=1)


def _least(log_g: Callable[[float], float], deviance: float, positive: Array) -> float:
    """Minus the log likelihood, minimised over 1/φ. ``log_g`` gives Σ log G from that."""
    deviance = max(deviance, 1e-14 * len(positive))
    guess = log(len(positive) / deviance)
    found = minimize_scalar(
        lambda t: np.exp(t) * deviance / 2 - log_g(np.exp(t)),
        bounds=(guess - _REACH, guess + _REACH),
    )
    return float(found.fun + np.log(positive).sum())
