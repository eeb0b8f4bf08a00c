"""Learning the geometry's numbers by Adam's method, on the rank plus their priors."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from math import log

import numpy as np

from lorp_opt.plugin import COMPILED_ROWS, Array, Dataset, check_time, nearest_runs

from . import fused
from .code import KINDS
from .gradient import gradient
from .kernel import Geometry, Numbers
from .warps import PIECES, Places, Warps

LEARNING_ROWS = 50_000  # more add little to a few hundred numbers
_EXACT_ROWS = 1100  # up to which each step sees the whole kernel
_EXACT_RATE, _EXACT_MOMENTUM = 0.25, 0.7
# Few rows bear few steps, after which the numbers fit noise: one for so many rows, within limits.
_ROWS_A_STEP, _EXACT_STEPS = 45, (7, 25)
_ROWS_A_BATCH, _STEPS = 25, (300, 600)  # likewise for minibatches
_LENGTHS = {"quick": 0.7, "default": 1, "thorough": 3}  # factors on the steps, by effort
_SCATTER = 0.25  # of a random start, in deviations of the priors
_RATE, _MOMENTUM = 0.055, 0.9
_BATCH, NEIGHBORS = 128, 28  # rows in a step, and the earlier rows that predict each
_REFRESH = 10  # steps after which neighbours are sought in the new coordinates
_SQUARES_MEMORY = 0.98  # Adam's second decay
_ROWS_A_SEGMENT = 6  # rows for each learned number of a warp
_AMPLITUDES = (-6, 9)  # logs of the kernels' variances over the noise's: single precision's reach
# The two kernels' log amplitudes and log scales, by ``manhattan``. Few steps stay near their start,
# so one start is nearly a low polynomial, and the other nearly a sum of steps in each feature.
_STARTS = {False: ((4.5, -0.5), (-1.2, -0.5)), True: ((2.0, 2.0), (-0.3, -1.7))}
_GRID = 1024  # inputs are rounded to steps of 1/this, so that their last digits change nothing


def starting_geometry(data: Dataset, manhattan: bool) -> Geometry:
    """As many numbers as the rows can bear: with few rows a column, coarse warps and no map."""
    warps = data.cached("warps", lambda: Warps.of(data.sample(LEARNING_ROWS).X))
    n, p = data.X.shape
    owners = warps.owners(min(n // (_ROWS_A_SEGMENT * p), PIECES))
    amplitudes, (smooth, rough) = _STARTS[manhattan]
    numbers = {
        "scales": np.full(p, smooth - 0.5 * log(p)),
        "rough_scales": np.full(p, rough - (1 if manhattan else 0.5) * log(p)),
        "warps": np.zeros(owners.max() + 1),
        "rough_warps": np.zeros(owners.max() + 1),
        "map": np.zeros(p * p * (1 < p * p <= n)),
        "noise": np.zeros(p),
        "amplitudes": np.array(amplitudes),
    }
    return Geometry(warps, owners, numbers, manhattan)


def learn(data: Dataset, manhattan: bool, run: int = 0) -> Numbers:
    """A ``run`` other than 0 has other batches and a random start, and so errs in other ways."""
    start, sample = starting_geometry(data, manhattan), data.sample(LEARNING_ROWS)
    rng, exact = np.random.default_rng(manhattan + 2 * run), sample.n <= _EXACT_ROWS
    places, y, weights = inputs(start.warps, sample)
    numbers = {name: values.copy() for name, values in start.numbers.items()}
    for name in ("scales", "rough_scales", "warps", "rough_warps", "map") if run else ():
        numbers[name] += rng.normal(0, _SCATTER * KINDS[name].width, numbers[name].shape)
    length = _LENGTHS[data.effort]
    steps = int(length * np.clip(sample.n // _ROWS_A_BATCH, *_STEPS))
    rate, momentum = _RATE, _MOMENTUM
    if exact:
        steps = int(min(length, 1) * np.clip(sample.n // _ROWS_A_STEP, *_EXACT_STEPS))
        rate, momentum = _EXACT_RATE, _EXACT_MOMENTUM
    means, squares = ({name: 0 * each for name, each in numbers.items()} for _ in range(2))
    batches, size = _batches(replace(start, numbers=numbers), places, rng), None
    with suppress(np.linalg.LinAlgError):  # the noise has sunk below single precision: stop there
        for step in range(1, steps + 1):
            sets = np.arange(sample.n)[None] if exact else next(batches)
            now = replace(start, numbers=numbers)
            check_time()
            if size and sample.n > COMPILED_ROWS:
                found, size = fused.gradient(now, places, y, weights, sets, size)
            else:
                found, size = gradient(now, places[sets], y[sets], weights[sets], exact, size)
            if not all(np.isfinite(each).all() for each in found.values()):
                break
            pace = rate * min(1, 2 * (1 - step / (steps + 1)))
            for name, values in numbers.items():
                kind = KINDS[name]
                pull = (values - (values.mean() if kind.free_level else 0)) / kind.width**2
                slope = found[name] * (1 if exact else sample.n / _BATCH) + pull
                means[name] += (1 - momentum) * (slope - means[name])
                squares[name] += (1 - _SQUARES_MEMORY) * (slope**2 - squares[name])
                spread = np.sqrt(squares[name] / (1 - _SQUARES_MEMORY**step)) + 1e-3
                values -= pace * kind.pace * means[name] / (1 - momentum**step) / spread
            np.clip(numbers["amplitudes"], *_AMPLITUDES, out=numbers["amplitudes"])
    return {name: KINDS[name].rounded(values, data.n) for name, values in numbers.items()}


def inputs(warps: Warps, data: Dataset) -> tuple[Places, Array, Array]:
    """The rows' places, y with a variance of 1, and the weights, in an order of their own."""
    target, places = data.target, warps.locate(data.X)
    y = (target.y - target.mean) / np.sqrt(target.total / target.y.size)
    y, shares, weights = (
        np.round(each * _GRID) / _GRID for each in (y, places.shares, np.log(data.weights))
    )
    order = np.lexsort([*(places.pieces + shares).T, *y.T])
    if target.jitter:
        noise = np.random.default_rng(0).normal(0, target.jitter, y.shape)
        y[order] += noise / np.sqrt(target.total / target.y.size)
    places = Places(places.pieces, shares)[order]
    return places, y[order].astype(np.float32), np.exp(weights[order]).astype(np.float32)


def _batches(geometry: Geometry, places: Places, rng: np.random.Generator) -> Iterator[Array]:
    """Sets of a row and its nearest earlier rows, under the numbers as they are by then."""
    n = len(places.pieces)
    while True:
        order = rng.permutation(n)
        now = replace(geometry)  # without what it has cached
        points = (
            fused.points_of(now, places, order)[0]
            if n > COMPILED_ROWS
            else now.points(places[order])
        )
        # Runs begin evenly along the order, and are dealt out so that a batch has some of each.
        shares = (np.arange(_REFRESH) + rng.random(_REFRESH)) / _REFRESH
        firsts = (2 * NEIGHBORS + shares * (n - _BATCH - 2 * NEIGHBORS)).astype(int)
        rows = np.add.outer(firsts, np.arange(_BATCH)).ravel()
        sets = np.c_[rows, nearest_runs(points.joined(), firsts, _BATCH, NEIGHBORS)]
        yield from np.split(order[rng.permutation(sets)], _REFRESH)
