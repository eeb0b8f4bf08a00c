"""Quantiles of new targets, from held-out residuals: conformal prediction with a local scale.

The scale grows with the distance from the training rows, and may follow the prediction or a
feature. Residuals are divided by it. A quantile of those ratios, times the scale at a new row, is
added to the prediction there. The scale is positive, so quantiles never cross.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import optimize, special, stats
from scipy.spatial import KDTree

from ...common.types import Array
from ...data.arrays import blocks
from ..held_out import HeldOut
from ..model import ModelStep, Quantiles
from ..sketch import blurred
from .training import ModelTraining

_TREE_COLUMNS = 50  # with more, a k-d tree visits every row, and a matrix product is far quicker
_NEIGHBORS = 3  # the nearest training rows, whose mean distance says how remote a row is
_LEAST_GROWTH = 0.3  # far away, the scale grows at least as this power of that distance
_SATURATION = 2.0  # standard deviations of a feature beyond which the scale levels off
_FIXED_TERMS = 2  # every scale has the first terms: the remoteness and the prediction
_MOST_TERMS = 10
_TERM_PRICE = 4.0  # the χ² that a further term needs, above what the best useless one would have
_SKEW_PRICE = 9.0  # the χ², of two degrees of freedom, that symmetric noise exceeds once in 90


@dataclass(frozen=True, eq=False)
class ResidualQuantiles(ModelStep):
    """Learned on the sample of training rows that the model keeps.

    Attributes:
        typical: The distance to the nearest rows beyond which a row counts as remote.
        levels: Shape (11, outputs), the deciles of the predictions.
        slopes: Shape (outputs, terms), of the log of the scale in each of :func:`_terms`.
        ratios: Shape (rows, outputs), the residuals over their scales, ascending.
        skewed: Shape (outputs,), whether the two tails differ, and so are measured separately.
    """

    name, title = "residual_quantiles", "intervals from held-out residuals"

    typical: Array
    levels: Array
    slopes: Array
    ratios: Array
    skewed: Array

    @classmethod
    def learn(cls, training: ModelTraining) -> tuple[Self, HeldOut]:
        if training.sketch is None:
            return cls.of(training.held_out), training.held_out
        made_up = training.preparation.standardized(training.sketch.rows()).X
        step = cls.of(training.held_out, made_up)
        return replace(step, ratios=blurred(step.ratios)), training.held_out

    @classmethod
    def of(cls, held_out: HeldOut, made_up: Array | None = None) -> Self:
        """Distances are to the ``made_up`` rows, if the model will have only those."""
        data, rows = held_out.data, held_out.sample
        X, predicted, in_time = data.X[rows], held_out.values[rows], data.time is not None
        independence = held_out.independence
        if data.units is not None:  # a group or a time is worth one row
            independence = min(independence, len(np.unique(data.units[rows])) / len(rows))
        distances = _distances(X if made_up is None else made_up, X, own=made_up is None)
        typical = np.array(max(2 * float(np.quantile(distances, 0.75)), 0.25))
        levels = np.quantile(predicted, np.linspace(0, 1, 11), axis=0)
        slopes, ratios = [], ((data.target.y - held_out.values) / held_out.error_scales)[rows]
        for j in range(ratios.shape[1]):
            terms = _terms(X, distances / typical, predicted[:, j], levels[:, j])
            slopes.append(_slopes(terms, np.abs(ratios[:, j]), independence, in_time))
            ratios[:, j] /= np.exp(terms @ slopes[j])
        if in_time:
            # A few forecasts share an offset that may have the other sign next time. So half of the
            # ratios are given the opposite offset.
            ratios = np.sort(ratios, axis=0)
            ratios[::2] -= 2 * ratios.mean(axis=0)
        skewed = np.array([independence * _asymmetry(own) > _SKEW_PRICE for own in ratios.T])
        ratios = held_out.optimism * np.sort(ratios, axis=0)
        return cls(typical, levels, np.array(slopes), ratios, skewed)

    def quantiles(self, quantiles: Quantiles) -> Quantiles:
        model, X, offsets = quantiles.model, quantiles.rows.X, []
        distances = _distances(model.preparation.standardized(model.raw).X, X, own=False)
        for j, slopes in enumerate(self.slopes):
            predicted = quantiles.predictions[:, j]
            terms = _terms(X, distances / self.typical, predicted, self.levels[:, j])
            ratios = _ratio_quantiles(self.ratios[:, j], quantiles.reaches, self.skewed[j])
            offsets.append(np.outer(np.exp(np.sum(terms * slopes, axis=1)), ratios))
        return quantiles.at_offsets(np.stack(offsets, axis=1))


def _distances(reference: Array, points: Array, own: bool) -> Array:
    """Each point's mean distance to the nearest of ``reference``, but itself if it is ``own``."""
    if (count := min(_NEIGHBORS + own, len(reference))) == own:
        return np.ones(len(points))
    if reference.shape[1] <= _TREE_COLUMNS:
        return KDTree(reference).query(points, list(range(1 + own, count + 1)))[0].mean(axis=1)
    lengths, found = np.einsum("ij,ij->i", reference, reference), np.empty(len(points))
    for rows in blocks(len(points), len(reference)):
        part = points[rows]
        squares = np.einsum("ij,ij->i", part, part)[:, None] + lengths - 2 * (part @ reference.T)
        nearest = np.sort(np.partition(squares, count - 1)[:, :count])[:, int(own) :]
        found[rows] = np.sqrt(np.maximum(nearest, 0)).mean(axis=1)
    return found


def _terms(X: Array, distances: Array, predicted: Array, levels: Array) -> Array:
    """Shape (k, 3 + 2p): what the log of the scale is linear in. All but the first are bounded."""
    remoteness = 0.5 * np.log1p(distances**2)
    height = np.interp(predicted, levels, np.linspace(-1, 1, len(levels)))
    features = np.tanh(X / _SATURATION)
    return np.column_stack([remoteness, height, height**2, features, features**2])


def _slopes(terms: Array, sizes: Array, independence: float, in_time: bool) -> Array:
    """The scale's slopes, under which the residuals' ``sizes`` are likeliest as exponentials.

    Terms enter one by one, while a score test bears them out. The others' slopes are 0.
    """
    slopes = np.zeros(terms.shape[1])
    slopes[0] = _LEAST_GROWTH
    if not sizes.any():
        return slopes
    sizes, terms = sizes / sizes.mean(), terms - terms.mean(axis=0)
    chosen, price = list(range(_FIXED_TERMS)), _TERM_PRICE + 2 * np.log(terms.shape[1])
    while True:
        own = terms[:, chosen]
        bounds = [(_LEAST_GROWTH, 1.5)] + [(-3, 3)] * (len(chosen) - 1)
        if in_time:
            # Early forecasts are poorer. Under a rising trend they would pass for noise that falls
            # as the prediction rises, so the slope in the prediction may not be negative.
            bounds[1] = (0, 3)
        slopes[chosen] = optimize.minimize(
            slope_cost, slopes[chosen], (own, sizes), jac=True, method="L-BFGS-B", bounds=bounds
        ).x
        evidence = independence * _score_tests(terms, own, sizes * np.exp(-terms @ slopes))
        if len(chosen) == _MOST_TERMS or evidence.max() <= price:
            return slopes
        chosen.append(int(evidence.argmax()))


def slope_cost(slopes: Array, terms: Array, sizes: Array) -> tuple[float, Array]:
    """n·log mean(sizes·exp(−terms·slopes)) + 2‖slopes‖², and its gradient."""
    ratios = sizes * np.exp(-terms @ slopes)
    value = len(sizes) * np.log(ratios.mean()) + 2 * slopes @ slopes
    return value, 4 * slopes - ratios @ terms / ratios.mean()


def _score_tests(terms: Array, chosen: Array, ratios: Array) -> Array:
    """n times each centred term's squared correlation with the ratios, given the chosen terms."""
    fresh = terms - chosen @ (np.linalg.pinv(chosen, rtol=1e-13) @ terms)
    excess = ratios / ratios.mean() - 1
    # Adding 1 gives a low score to a term that is nearly constant, or nearly among the chosen.
    return (excess @ fresh) ** 2 / (excess.var() * np.sum(fresh**2, axis=0) + 1)


def _asymmetry(ratios: Array) -> float:
    """χ² against symmetry about 0: one sign is commoner, or the larger ratios favour one."""
    signs, n = np.sign(ratios), len(ratios)
    sizes = -np.log1p(-stats.rankdata(np.abs(ratios)) / (n + 1))  # mean and variance near 1
    return float(signs.sum() ** 2 + (signs @ (sizes - 1)) ** 2) / n


def _ratio_quantiles(ratios: Array, reaches: Array, skewed: bool) -> Array:
    """The quantiles of sorted ratios at the levels (1 + reach)/2.

    Unless the ratios are skewed, both tails are pooled, which doubles the rows behind each.
    """
    if skewed:
        middle, half = float(np.median(ratios)), (len(ratios) + 1) // 2
        below, above = middle - ratios[:half][::-1], ratios[-half:] - middle
    else:
        middle, below = 0.0, np.sort(np.abs(ratios))
        above = below
    sizes = [_conformal_bound(above if reach > 0 else below, abs(reach)) for reach in reaches]
    return middle + np.sign(reaches) * sizes


def _conformal_bound(sizes: Array, share: float) -> float:
    """The size that this share of new ones stay below, given some that are sorted."""
    n = len(sizes)
    place = int(np.ceil((n + 1) * share))
    if place <= n:
        return sizes[max(place, 1) - 1]
    # There are too few rows to have seen so rare an error, so the tail is taken as Student's t.
    reached, wanted = special.stdtrit(max(n - 1, 1), (1 + np.array([n / (n + 1), share])) / 2)
    return sizes[-1] * wanted / reached
