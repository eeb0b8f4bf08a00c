"""Stationary kernels, additive features and input maps, for kernel ridge regression."""

import numpy as np
from scipy import special

from lorp_opt.plugin import Array, Dataset, State

_ADDITIVE_WIDTH = 240  # cosines in all
_QUANTILES = 33
FAR = 30.0  # exponents stop here, before products turn into slow denormal numbers


def squared_distances(first: Array, second: Array) -> Array:
    squares = first @ (-2 * second.T)
    squares += np.sum(first**2, axis=1)[:, None]
    squares += np.sum(second**2, axis=1)
    return squares.clip(0, np.inf, out=squares)


def profile(kernel: str, squares: Array) -> tuple[Array, Array, float]:
    """k(r²), and dk/dr² as an array times a factor. ``squares`` is overwritten with k.

    RBF is exp(−r²/2), and Matérn 3/2 is (1 + √3·r)·exp(−√3·r).
    """
    if kernel == "rbf":
        squares *= -0.5
        values = np.exp(squares.clip(-FAR, np.inf, out=squares), out=squares)
        return values, values, -0.5
    squares *= 3
    distances = np.sqrt(squares, out=squares).clip(0, FAR, out=squares)
    decay = np.negative(distances)
    np.exp(decay, out=decay)
    distances += 1
    distances *= decay
    return distances, decay, -1.5


def cached_inputs(data: Dataset, kind: str) -> State:
    """:func:`learn_inputs`, shared among trials."""
    return data.cached(("inputs", kind), lambda: learn_inputs(data, kind))


def learn_inputs(data: Dataset, kind: str) -> State:
    """A map of the features: none, each towards a normal distribution, or all decorrelated."""
    X = data.sample(20_000).X
    state: State = {}
    if kind == "normalized":
        shares = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        quantiles = np.quantile(X, [0, *shares, 1], axis=0)
        scores = special.ndtri([0.25 / _QUANTILES, *shares, 1 - 0.25 / _QUANTILES])
        tied = np.abs(quantiles[:, None] - quantiles) <= data.resolution
        shifts = np.einsum("abj,b->aj", tied, scores) / tied.sum(axis=1)
        few = np.array([len(np.unique(x)) <= 2 for x in X.T])
        state = {"quantiles": quantiles, "scores": np.where(few, quantiles, shifts)}
    elif kind == "whitened":
        _, singular, right = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
        kept = min(max(int(np.sum(singular > 1e-6 * singular[0])), 1), 30)
        axes = right[:kept].T
        axes = axes * np.where(np.sum((X @ axes) ** 3, axis=0) < 0, -1, 1)
        state = {"rotation": axes * np.sqrt(len(X)) / np.maximum(singular[:kept], 1e-12)}
    mapped = map_inputs(state, X)
    span = np.ptp(mapped, axis=0)
    orders = int(np.clip(_ADDITIVE_WIDTH // mapped.shape[1], 2, 24))
    distinct = np.array([len(np.unique(x)) for x in mapped.T])
    counts = np.clip(distinct - 1, 1, orders)
    return state | {
        "low": mapped.min(axis=0),
        "span": np.where(span > 0, span, 1),
        "orders": counts,
    }


def map_inputs(state: State, X: Array) -> Array:
    if "rotation" in state:
        return X @ state["rotation"]
    if "quantiles" not in state:
        return X
    columns = zip(X.T, state["quantiles"].T, state["scores"].T, strict=True)
    # A share of the feature itself keeps the map rising beyond the data.
    return 0.2 * X + 0.8 * np.column_stack([np.interp(*column) for column in columns])


def additive_features(state: State, mapped: Array) -> tuple[Array, Array]:
    """Cosines over each feature's range that fade with their order, and the feature of each."""
    owners = np.repeat(np.arange(mapped.shape[1]), state["orders"])
    orders = np.arange(1, len(owners) + 1) - np.searchsorted(owners, owners)
    unit = np.clip((mapped - state["low"]) / state["span"], 0, 1)
    # cos kθ = 2·cos θ·cos (k − 1)θ − cos (k − 2)θ is several times quicker than the cosine.
    waves = np.empty((orders.max() + 1, *unit.T.shape))
    waves[0], waves[1] = 1, np.cos(np.pi * unit.T)
    twice = 2 * waves[1]
    for before, last, wave in zip(waves, waves[1:], waves[2:], strict=False):
        np.subtract(np.multiply(twice, last, out=wave), before, out=wave)
    return waves[orders, owners].T / orders**1.5, owners
