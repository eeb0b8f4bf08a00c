"""How the size of a forecast's error depends on its series, and on how far ahead it is.

An error h steps ahead is taken as noise, plus an offset that lasts, plus a path that wanders:

    E e(h)² = noise + offset + drift·hᵞ        E (e(h + k) − e(h))² = 2·noise + drift·kᵞ

γ is 1 for a random walk and 2 for a wrong trend. A series has only a few held-out forecasts, which
say little about the first equation. Their many pairs of errors say much about the second.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import minimize

from ...common.types import Array
from ...data.dataset import Dataset, Rows
from ..held_out import HeldOut
from ..model import ModelStep, Quantiles
from .training import ModelTraining

_LAGS = 12  # how many distances k in time the errors are compared at


@dataclass(frozen=True, eq=False)
class ForecastSpread(ModelStep):
    """Multiplies the width of an interval by a factor for its series and one for its horizon.

    Attributes:
        columns: The column of ``raw`` with the groups' codes, and that of ``X`` with the time. −1
            for one that is not there.
        clock: The last time of the training rows, and the usual step.
        sizes: Shape (series, outputs), each series' factor. Code 0 is for a new series.
        growth: Shape (2, outputs): c and γ in the factor √(1 + c·hᵞ).
    """

    name, title = "forecast_spread", "intervals that grow with the horizon"

    columns: Array
    clock: Array
    sizes: Array
    growth: Array

    @classmethod
    def learn(cls, training: ModelTraining) -> tuple[Self, HeldOut] | None:
        kind, held_out, data = training.kind, training.held_out, training.held_out.data
        if data.time is None:
            return None
        predicted = kind.valid(held_out.values)
        errors = (data.target.y - predicted) / kind.noise_scale(predicted)
        step, factors = cls._fitted(data, errors)
        independence = _independence(data, errors)
        return step, replace(held_out, error_scales=factors, independence=independence)

    @classmethod
    def _fitted(cls, data: Dataset, errors: Array) -> tuple[Self, Array]:
        """The step, and each training row's factor, found without the period that it lies in."""
        place, column = (-1 if each is None else each for each in (data.group_place, data.clock))
        codes = _codes(place, data)
        times = np.zeros(data.n) if column < 0 else data.X[:, column]
        step = np.median(gaps) if len(gaps := np.diff(np.unique(times))) else 1.0
        block, ahead = np.full(data.n, -1), np.ones(data.n)
        for number, each in enumerate(data.orders[0]):
            block[each.rows] = number
            ahead[each.rows] = np.maximum((times[each.rows] - times[each.earlier].max()) / step, 1)
        rows, factors = data.judged, np.ones_like(errors)
        sizes, growth = np.ones((codes.max() + 1, errors.shape[1])), np.zeros((2, errors.shape[1]))
        margin = np.ones(errors.shape[1])
        for j, own in enumerate(errors[rows].T):
            if not own.any():
                continue
            own = own / np.abs(own).mean()
            if column >= 0:
                rough, _ = _series_sizes(own, codes[rows], block[rows], len(sizes))
                paths = codes[rows] * len(data.orders[0]) + block[rows]
                growth[0, j], growth[1, j], margin[j] = _growth(
                    own / rough[codes[rows]], paths, ahead[rows]
                )
            wider = np.sqrt(1 + growth[0, j] * ahead[rows] ** growth[1, j])
            sizes[:, j], unseen = _series_sizes(own / wider, codes[rows], block[rows], len(sizes))
            factors[rows, j] = wider * unseen
        unit = factors[rows].mean(axis=0)
        clock = np.array([times.max(), step])
        return cls(np.array([place, column]), clock, margin * sizes / unit, growth), factors / unit

    def quantiles(self, quantiles: Quantiles) -> Quantiles:
        rows = quantiles.rows
        (place, column), (last, step) = self.columns, self.clock
        codes = _codes(place, rows)
        ahead = np.ones(rows.n) if column < 0 else np.maximum((rows.X[:, column] - last) / step, 1)
        wider = np.sqrt(1 + self.growth[0] * ahead[:, None] ** self.growth[1])
        factors = wider * self.sizes[np.where(codes < len(self.sizes), codes, 0)]
        return replace(quantiles, error_scales=quantiles.error_scales * factors)


def _independence(data: Dataset, errors: Array) -> float:
    """A row's evidence, as a share of an independent row's: 1 − the errors' autocorrelation."""
    assert data.time is not None
    codes = _codes(-1 if data.group_place is None else data.group_place, data)
    rows = data.judged[np.lexsort((data.time[data.judged], codes[data.judged]))]
    moves = np.diff(errors[rows], axis=0)
    return float(min(np.sum(moves**2) / (2 * np.sum(errors[rows] ** 2) or 1), 1))


def _codes(place: int, rows: Rows) -> Array:
    """Each row's series, from the encoded column at ``place``. Without one (−1), all are 0."""
    return np.zeros(rows.n, dtype=np.intp) if place < 0 else rows.raw[:, place].astype(np.intp)


def _series_sizes(errors: Array, codes: Array, block: Array, count: int) -> tuple[Array, Array]:
    """Each series' size of error; and for each row, that of its series in the other blocks.

    A size is (Σ|e| + k·mean|e|)/(rows + k) to a power. The k and the power are those under which
    the other blocks predict each block's errors best, so series that are alike get one size.
    ``count`` is the number of series.
    """
    sizes = np.abs(errors) / np.abs(errors).mean()
    cell = np.unique(codes * (block.max() + 1) + block, return_inverse=True)[1]
    sums, rows = np.bincount(codes, sizes, count), np.bincount(codes, minlength=count)
    if np.count_nonzero(rows) == 1:
        return np.ones(count), np.ones(len(errors))
    other_sums = np.maximum(sums[codes] - np.bincount(cell, sizes)[cell], 0)
    other_rows = rows[codes] - np.bincount(cell)[cell]

    def shrunk(point: Array, sums: Array, rows: Array) -> Array:
        return ((sums + np.exp(point[0])) / (rows + np.exp(point[0]))) ** point[1]

    def cost(point: Array) -> float:
        guess = shrunk(point, other_sums, other_rows)
        return np.log(np.mean(sizes / guess)) + np.mean(np.log(guess))

    best = minimize(cost, [0, 0.5], bounds=[(-3, 5), (0, 1)]).x
    return shrunk(best, sums, rows), shrunk(best, other_sums, other_rows)


def _growth(errors: Array, paths: Array, ahead: Array) -> tuple[float, float, float]:
    """c and γ of the growth with the horizon ``ahead``, and a factor of at least 1 on all errors.

    ``paths`` numbers the forecasts, one for each series and block. The search has chosen what did
    well on these few, so their errors are too small. How the errors move from step to step is not
    flattered in that way, and the factor raises them to the size that those moves imply.
    """
    order = np.lexsort((ahead, paths))
    errors, paths, ahead = errors[order], paths[order], ahead[order]
    longest, moments = np.bincount(paths).max(), []
    for lag in np.unique(np.geomspace(1, max(longest - 1, 1), _LAGS).astype(int)):
        if (same := paths[lag:] == paths[:-lag]).any():
            steps, moves = ((each[lag:] - each[:-lag])[same] for each in (ahead, errors))
            moments.append((steps.mean(), np.mean(moves**2), same.sum() / lag))
    if not moments:
        return 0.0, 1.0, 1.0
    lags, squares, counts = np.array(moments).T
    horizons, place = np.unique(np.round(np.sqrt(ahead), 1) ** 2, return_inverse=True)
    shares = np.bincount(place) / len(ahead) * len(np.unique(paths))  # Σ = the number of paths
    sizes = np.bincount(place, errors**2) / np.bincount(place)

    def cost(point: Array) -> float:
        (noise, offset, drift), power = np.exp(point[:3]), point[3]
        means = np.r_[2 * noise + drift * lags**power, noise + offset + drift * horizons**power]
        terms = np.log(means) + np.r_[squares, sizes] / means
        return np.average(terms, weights=np.r_[counts, shares])

    start = [-1, -1, -1 - np.log(ahead.max()), 1]
    best = minimize(cost, start, bounds=[(-12, 8), (-12, 8), (-40, 8), (1, 2)], tol=1e-10).x
    noise, offset, drift = np.exp(best[:3])
    implied = noise + offset + drift * np.mean(ahead ** best[3])
    return drift / (noise + offset), best[3], np.sqrt(max(implied / np.mean(errors**2), 1))
