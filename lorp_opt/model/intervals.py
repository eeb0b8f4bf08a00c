"""Quantiles of new targets, from held-out residuals.

Residuals are divided by a local scale, which grows with the distance from the training rows and
may follow the prediction or a feature. A quantile of the ratios, times the scale at a new point, is
added to the prediction there. The scale is positive, so quantiles never cross.

A level p is given as its *reach* 2p − 1, so that an interval's bounds have the reaches ±coverage.
"""

from typing import Any

import numpy as np
from scipy import optimize, special, stats
from scipy.spatial import KDTree

from ..common.types import Array

_NEIGHBORS = 3
_LEAST_GROWTH = 0.3  # far away, the width grows at least as this power of the distance
_SQUASH = 2.0  # deviations of a feature beyond which the scale levels off
_SURE_TERMS = 2  # remoteness and the prediction, which every scale has
_MOST_TERMS = 10
_TERM_PRICE = 4.0  # the χ² that a further term needs, above what the best useless one would have
_SKEW_PRICE = 9.0  # the χ², of two degrees of freedom, that symmetric noise exceeds once in 90
_DIGITS = 12  # of a reach, so that the level 0.95 has the very reach of the coverage 0.9


def interval_reaches(coverage: float) -> Array:
    if not 0 < coverage < 1:
        raise ValueError(f"coverage must lie between 0 and 1, such as 0.9, not {coverage}.")
    return np.array([-coverage, coverage])


def quantile_reaches(quantiles: Any) -> Array:
    try:
        levels = np.array(quantiles, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        levels = np.array([])
    if levels.ndim > 1 or not levels.size or not np.all((levels > 0) & (levels < 1)):
        raise ValueError(
            "quantiles must be numbers between 0 and 1, such as 0.1, 0.5 and 0.9, "
            f"not {quantiles!r}."
        )
    farthest = 1 - 10.0**-_DIGITS
    return np.clip(np.round(2 * levels - 1, _DIGITS), -farthest, farthest)


def calibrate(
    X: Array, y: Array, held_out: Array, optimism: float, worth: float = 1.0, drifts: bool = False
) -> dict[str, Array]:
    """What :func:`offsets` needs, from rows with their held-out predictions.

    ``worth`` is a row's evidence, as a share of an independent row's. ``drifts`` says that the
    errors' common offset, such as that of a few forecasts, may have either sign next time.
    """
    distances = _distances(X, X, own=True)
    calibration = {
        "typical": np.array(max(2 * float(np.quantile(distances, 0.75)), 0.25)),
        "levels": np.quantile(held_out, np.linspace(0, 1, 11), axis=0),
    }
    slopes, ratios = [], y - held_out
    for j in range(y.shape[1]):
        terms = _terms(calibration, j, X, distances, held_out)
        slopes.append(_slopes(terms, np.abs(ratios[:, j]), worth, drifts))
        ratios[:, j] /= np.exp(terms @ slopes[j])
    if drifts:
        ratios = np.sort(ratios, axis=0)
        ratios[::2] -= 2 * ratios.mean(axis=0)
    return calibration | {
        "slopes": np.array(slopes),
        "ratios": optimism * np.sort(ratios, axis=0),
        "skewed": np.array([worth * _asymmetry(own) > _SKEW_PRICE for own in ratios.T]),
    }


def offsets(
    calibration: dict[str, Array], reference: Array, X: Array, predictions: Array, reaches: Array
) -> Array:
    """Shape (k, q, reaches): from the predictions at new rows ``X`` to their quantiles.

    ``reference`` holds the rows that were calibrated on.
    """
    distances, found = _distances(reference, X, own=False), []
    for j, slopes in enumerate(calibration["slopes"]):
        # Format 1 has only the sure terms, and only the ratios' sizes.
        terms = _terms(calibration, j, X, distances, predictions)[:, : len(slopes)]
        skewed = "skewed" in calibration and calibration["skewed"][j]
        quantiles = _quantiles(calibration["ratios"][:, j], reaches, skewed)
        found.append(np.outer(np.exp(np.sum(terms * slopes, axis=1)), quantiles))
    return np.stack(found, axis=1)


def _distances(reference: Array, points: Array, own: bool) -> Array:
    if (count := min(_NEIGHBORS + own, len(reference))) == own:
        return np.ones(len(points))
    return KDTree(reference).query(points, list(range(1 + own, count + 1)))[0].mean(axis=1)


def _terms(
    calibration: dict[str, Array], output: int, X: Array, distances: Array, predictions: Array
) -> Array:
    """Shape (k, 3 + 2p): what the log of the scale is linear in. All but the first are bounded."""
    remoteness = 0.5 * np.log1p((distances / calibration["typical"]) ** 2)
    levels = calibration["levels"][:, output]
    height = np.interp(predictions[:, output], levels, np.linspace(-1, 1, len(levels)))
    features = np.tanh(X / _SQUASH)
    return np.column_stack([remoteness, height, height**2, features, features**2])


def _slopes(terms: Array, sizes: Array, worth: float, drifts: bool) -> Array:
    """The log-linear scale under which the sizes are most likely as exponentials, with a ridge.

    Terms enter one by one, while a score test bears them out. The others' slopes are 0.
    """
    slopes = np.zeros(terms.shape[1])
    slopes[0] = _LEAST_GROWTH
    if not sizes.any():
        return slopes
    sizes, terms = sizes / sizes.mean(), terms - terms.mean(axis=0)
    chosen, price = list(range(_SURE_TERMS)), _TERM_PRICE + 2 * np.log(terms.shape[1])
    while True:
        own = terms[:, chosen]
        bounds = [(_LEAST_GROWTH, 1.5)] + [(-3, 3)] * (len(chosen) - 1)
        if drifts:  # a trend's early, poorer forecasts would pass for noise that falls with y
            bounds[1] = (0, 3)
        slopes[chosen] = optimize.minimize(
            slope_cost, slopes[chosen], (own, sizes), jac=True, method="L-BFGS-B", bounds=bounds
        ).x
        evidence = worth * _scores(terms, own, sizes * np.exp(-terms @ slopes))
        if len(chosen) == _MOST_TERMS or evidence.max() <= price:
            return slopes
        chosen.append(int(evidence.argmax()))


def slope_cost(slopes: Array, descriptors: Array, sizes: Array) -> tuple[float, Array]:
    """n·log mean(sizes·exp(−descriptors·slopes)) + 2‖slopes‖², and its gradient."""
    ratios = sizes * np.exp(-descriptors @ slopes)
    value = len(sizes) * np.log(ratios.mean()) + 2 * slopes @ slopes
    return value, 4 * slopes - ratios @ descriptors / ratios.mean()


def _scores(terms: Array, chosen: Array, ratios: Array) -> Array:
    """n times each centred term's squared correlation with the ratios, given the chosen terms."""
    fresh = terms - chosen @ np.linalg.lstsq(chosen, terms)[0]
    excess = ratios / ratios.mean() - 1
    # The 1 keeps out a term that is nearly constant, or nearly among the chosen.
    return (excess @ fresh) ** 2 / (excess.var() * np.sum(fresh**2, axis=0) + 1)


def _asymmetry(ratios: Array) -> float:
    """χ² against symmetry about 0: one sign is commoner, or the larger ratios favour one."""
    signs, n = np.sign(ratios), len(ratios)
    sizes = -np.log1p(-stats.rankdata(np.abs(ratios)) / (n + 1))  # mean and variance near 1
    return float(signs.sum() ** 2 + (signs @ (sizes - 1)) ** 2) / n


def _quantiles(ratios: Array, reaches: Array, skewed: bool) -> Array:
    """Of sorted ratios. Unless they are skewed, both tails are pooled, which halves the noise."""
    if skewed:
        middle, half = float(np.median(ratios)), (len(ratios) + 1) // 2
        below, above = middle - ratios[:half][::-1], ratios[-half:] - middle
    else:
        middle, below = 0.0, np.sort(np.abs(ratios))
        above = below
    sizes = [_size(above if reach > 0 else below, abs(reach)) for reach in reaches]
    return middle + np.sign(reaches) * sizes


def _size(sizes: Array, share: float) -> float:
    """The conformal bound on that share of new sizes, from sorted ones."""
    n = len(sizes)
    place = int(np.ceil((n + 1) * share))
    if place <= n:
        return sizes[max(place, 1) - 1]
    # Too few rows to have seen such an error: extend as Student's t does.
    reached, wanted = special.stdtrit(max(n - 1, 1), (1 + np.array([n / (n + 1), share])) / 2)
    return sizes[-1] * wanted / reached
