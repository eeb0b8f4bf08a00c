"""Targets from each loss's own distribution."""

import numpy as np
from scipy import special


def draw(name, n, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.uniform(-1, 1, (n, 3))
    eta = X @ [0.8, -0.5, 0] + 0.5
    mean = np.exp(eta)
    events = rng.poisson(np.sqrt(mean))
    noises = {
        "normal": rng.normal(size=n),
        "absolute": rng.laplace(size=n),
        "pinball": rng.exponential(size=n) / 0.9 - rng.exponential(size=n) / 0.1,
    }
    if name in noises:
        return X, 2 * eta + 0.5 * noises[name] / noises[name].std()
    return X, {
        "poisson": 1.0 * rng.poisson(mean),
        "overdispersed": 1.0 * rng.negative_binomial(mean / 2, 1 / 3),
        "gamma": rng.gamma(2, mean / 2),
        "tweedie": rng.gamma(events, np.sqrt(mean)),  # of power 1.5
        "logistic": 1 * (rng.random(n) < special.expit(2 * eta - 1)),
    }[name]
