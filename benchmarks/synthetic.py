"""Generated problems whose true curves are known."""

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
SINE_NOISE = 0.5


def sine(x: Array) -> Array:
    """The paper's example, on [0, 1]."""
    return np.sin(12 * (x + 0.2)) / (x + 0.2)


def sine_sample(n: int, seed: int = 0) -> tuple[Array, Array]:
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=n)
    return x[:, None], sine(x) + SINE_NOISE * rng.normal(size=n)


def surface_sample(n: int, p: int = 4, seed: int = 0) -> tuple[Array, Array]:
    """A smooth function of the first four features, with noise of deviation 0.3."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(-1, 1, (n, p))
    curve = np.sin(3 * X[:, 0]) + X[:, 1] * X[:, 2] + X[:, 3] ** 2
    return X, curve + 0.3 * rng.normal(size=n)
