"""Finding the periods with which a series repeats."""

from math import log

import numpy as np

from lorp_opt.plugin import Array, Dataset

_MOST_PERIODS = 2  # such as a day and a week
_HARMONICS = 6  # enough for any pattern of twelve months
_LEAST_CYCLES = 1.5  # that the history must hold
# The calendar's periods need less history: they may be this much longer than it.
_USUAL, _USUAL_REACH = (4.0, 7.0, 12.0, 24.0, 52.0), 1.25
_STEPS = 20_000  # the most recent time steps that are searched
_PADDING = 8  # frequencies tried for each that the history can tell apart
_MULTIPLES = (1, 2, 3)  # of the strongest wave's period, since that wave may be an overtone


def time_step(clock: Array) -> float:
    gaps = np.diff(np.unique(clock))
    return float(np.median(gaps)) if len(gaps) else 1.0


def waves(steps: Array, periods: list[float]) -> Array:
    """Sines and cosines of each period and its overtones, which are made smaller."""
    columns = [np.zeros((len(steps), 0))]
    for period in periods:
        orders = np.arange(1, min(int(period / 2), _HARMONICS) + 1)
        angles = 2 * np.pi / period * steps[:, None] * orders
        columns += [np.cos(angles) / np.sqrt(orders), np.sin(angles) / np.sqrt(orders)]
    return np.hstack(columns)


def periods_code_length(periods: list[float], n: int) -> float:
    """A frequency is known to within n^(−3/2)."""
    return 1.5 * log(n) * len(periods)


def find_periods(data: Dataset, clock: Array) -> list[float]:
    """In time steps, the periods that pay for their waves beside a linear fit of the features."""
    steps = (clock - clock.max()) / time_step(clock)
    recent = np.flatnonzero(steps > -_STEPS)
    rows = recent[:: len(recent) // _STEPS + 1]
    steps, y = steps[rows], data.target.y[rows]
    fixed = np.column_stack([np.ones(len(rows)), data.X[rows]])
    periods: list[float] = []
    while len(periods) < _MOST_PERIODS:
        basis = _orthonormal(np.hstack([fixed, waves(steps, periods)]))
        residuals = y - basis @ (basis.T @ y)
        gains = {each: _gain(steps, each, basis, residuals) for each in _suspects(steps, residuals)}
        if not gains or max(gains.values()) <= 0:
            break
        periods.append(max(gains, key=gains.__getitem__))
    return periods


def _suspects(steps: Array, residuals: Array) -> list[float]:
    """The usual periods, and multiples of the periodogram's, as they are and as whole steps."""
    places = np.round(-steps).astype(int)
    span = places.max() + 1
    usual = [each for each in _USUAL if each <= _USUAL_REACH * span]
    bend = _orthonormal(np.vander(steps / span, 3))  # which would pass for a long wave
    residuals = residuals - bend @ (bend.T @ residuals)
    sums = np.array([np.bincount(places, each) for each in residuals.T])
    power = np.sum(np.abs(np.fft.rfft(sums, _PADDING * span)) ** 2, axis=0)
    first = int(np.ceil(_LEAST_CYCLES * _PADDING))
    if len(power) <= first:
        return usual
    peak = _PADDING * span / (first + power[first:].argmax())
    found = [k * peak for k in _MULTIPLES]
    found = [*np.floor(found), *np.ceil(found), *np.round(found, 3)]
    return usual + [float(each) for each in found if 2 <= each <= span / _LEAST_CYCLES]


def _gain(steps: Array, period: float, basis: Array, residuals: Array) -> float:
    """Nats saved by the best number of the period's harmonics, after their code and its own."""
    own, times = waves(steps, [period]), len(np.unique(steps))
    own = own - basis @ (basis.T @ own)
    count, total, gains = own.shape[1] // 2, np.sum(residuals**2) + 1e-300, [0.0]
    period_parameters = 1 if period in _USUAL else 2 + (period % 1 > 0)
    for harmonics in range(1, count + 1):
        added = _orthonormal(np.hstack([own[:, :harmonics], own[:, count : count + harmonics]]))
        free = min(times, len(steps) - basis.shape[1] - added.shape[1])
        left = max(1 - np.sum((added.T @ residuals) ** 2) / total, 1e-12)
        price = (added.shape[1] + period_parameters) / 2 * log(times)
        gains.append(-free / 2 * log(left) - price)
    return max(gains)


def _orthonormal(columns: Array) -> Array:
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return vectors[:, sizes > 1e-6 * np.sqrt(len(columns))]
