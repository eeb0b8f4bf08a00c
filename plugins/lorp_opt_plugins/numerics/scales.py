"""A scale per feature and the weights of a mixture of kernels, fitted by gradient."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from math import log

import numpy as np
from scipy import optimize

from lorp_opt.plugin import Array, Dataset, Target, check_time

from .kernels import additive_features, cached_inputs, map_inputs, profile, squared_distances
from .triangles import derivative_strips, factor_and_solve, strips

_SPREAD = 1.5  # of a log scale about the mean of the logs
_PRECISION_COST = 0.8  # nats for each deviation, to code it to steps of about 1.7
_ITERATIONS = 25
LEARNING_ROWS = 800
_SINGLE_ROWS = 320


def scales_code_length(scales: list[float], n: int) -> float:
    """½·log n for the common size, and a discretised normal code for each log deviation."""
    logs = np.log(scales)
    return 0.5 * log(n) + _deviation_cost(logs)[0] + (len(logs) - 1) * _PRECISION_COST


def _deviation_cost(logs: Array) -> tuple[float, Array]:
    deviations = logs - logs.mean()
    return float(deviations @ deviations) / (2 * _SPREAD**2), deviations / _SPREAD**2


@dataclass(frozen=True)
class KernelFit:
    """K = k(‖scales·(x − x′)‖) + Σⱼ additiveⱼ²·kⱼ(xⱼ, x′ⱼ) + linear²·Σⱼ scalesⱼ²·xⱼ·x′ⱼ."""

    scales: Array
    additive: Array
    linear: float


class Criterion:
    """The penalized rank at α = 0, plus the code length, as a function of log parameters.

    With A = I + W^½·K·W^½ and P = A⁻¹ − A⁻¹uuᵀA⁻¹/(uᵀA⁻¹u) for the constant direction u,
    it is (mq/2)·log zᵀPz + (q/2)·(log det A + log uᵀA⁻¹u), and its derivative by A is
    (q/2)·P − (mq/2)·PzzᵀP/zᵀPz.

    The vector holds the logs of the kernel's amplitude and the p scales, and for a mixture those
    of p additive amplitudes and the linear one.
    """

    def __init__(
        self, X: Array, target: Target, kernel: str, additive: tuple[Array, Array] | None
    ) -> None:
        self.X, self.target, self.kernel, self.additive = X, target, kernel, additive
        self.z = target.z / np.sqrt(target.total)
        root = target.root_weights
        self.weighting = None if np.ptp(root) == 0 else root * root.T
        # The weighted features of the additive and the linear kernel, before their amplitudes.
        basis = np.ascontiguousarray(root * np.hstack([additive[0], X]) if additive else X[:, :0])
        self.bases = {np.float64: basis, np.float32: basis.astype(np.float32)}
        self.basis_squares = np.sum(basis**2, axis=0)

    def __call__(self, logs: Array) -> tuple[float, Array]:
        n, p = self.X.shape
        amplitude, log_scales = float(np.exp(2 * logs[0])), logs[1 : p + 1]
        scaled = self.X * np.exp(log_scales)
        sizes = np.zeros(0)
        if self.additive is not None:
            owners = self.additive[1]
            sizes = np.exp(np.concatenate([logs[p + 1 : -1][owners], log_scales + logs[-1]]))
        # Single precision is quicker, and is enough while the signal does not dwarf the noise.
        strength = amplitude * (1 + np.vdot(scaled, scaled) / n) + self.basis_squares @ sizes**2 / n
        kind = np.float32 if n > _SINGLE_ROWS and strength < 3e3 else np.float64
        scaled, extra = scaled.astype(kind), self.bases[kind] * sizes.astype(kind)

        system, kernels = np.empty((n, n), kind), []
        for rows in strips(n):
            later = slice(rows.start, n)
            squares = squared_distances(scaled[rows], scaled[later])
            smooth, slope, factor = profile(self.kernel, squares)
            if self.weighting is not None:
                weighting = self.weighting[rows, later].astype(kind)
                smooth, slope = smooth * weighting, slope * weighting
            np.add(amplitude * smooth, extra[rows] @ extra[later].T, out=system[rows, later])
            kernels.append((rows, later, smooth, slope))
        system[np.diag_indices(n)] += 1
        value, derivatives = self._rank(system)

        # (x − x′)² = x²·1 + x·(−2x′) + 1·x′², so products with these sum it over pairs of rows.
        powers = np.hstack([np.ones((n, 1), kind), -2 * scaled, scaled**2])
        gradient, by_extra, sums = np.zeros(len(logs)), np.empty_like(extra), np.empty_like(powers)
        for (rows, later, smooth, slope), by_system in zip(kernels, derivatives, strict=True):
            gradient[0] += 2 * amplitude * np.vdot(by_system, smooth)
            np.matmul(by_system, extra[later], out=by_extra[rows])
            by_system *= slope
            np.fill_diagonal(by_system, 0)  # it cancels exactly, but not in rounding
            np.matmul(by_system, powers[later], out=sums[rows])
        totals, cross, squares = np.split(sums, [1, p + 1], axis=1)
        spread = np.sum((totals * scaled + cross) * scaled + squares, axis=0, dtype=float)
        if self.additive is not None:
            by_column = 2 * np.einsum("ij,ij->j", by_extra, extra).astype(float)
            cost, pull = _deviation_cost(logs[p + 1 : -1])
            value += cost
            gradient[p + 1 : -1] = np.bincount(owners, by_column[:-p]) + pull
            gradient[1 : p + 1] = by_column[-p:]
            gradient[-1] = by_column[-p:].sum()
        cost, pull = _deviation_cost(log_scales)
        gradient[1 : p + 1] += 2 * factor * amplitude * spread + pull
        return value + cost, gradient

    def _rank(self, system: Array) -> tuple[float, Iterator[Array]]:
        """The rank, and the strips of its derivative by A. ``system`` is overwritten."""
        q, m, constant = self.target.outputs, self.target.m, self.target.constant
        assert constant is not None
        factor, solved = factor_and_solve(system, np.column_stack([constant, self.z]))
        log_det, solved = 2 * np.log(np.diag(factor), dtype=float).sum(), solved.astype(float)
        mass = max(float(constant @ solved[:, 0]), 1e-300)
        duals = solved[:, 1:] - np.outer(solved[:, 0], solved[:, 0] @ self.z / mass)
        loss = max(float(np.vdot(duals, self.z)), 1e-300)
        low_rank = np.column_stack([solved[:, 0] / np.sqrt(mass), duals * np.sqrt(m / loss)])
        value = q / 2 * (m * log(loss) + log_det + log(mass))
        return value, derivative_strips(factor, low_rank, q)


def learn_kernel(data: Dataset, kernel: str, inputs: str, *, mixed: bool) -> KernelFit:
    """The best scales and weights, on a sample of the rows where there are many."""
    sample = data.sample(LEARNING_ROWS)
    mapping = cached_inputs(data, inputs)

    def fit() -> KernelFit:
        X = map_inputs(mapping, sample.X)
        p = X.shape[1]
        criterion = Criterion(
            X, sample.target, kernel, additive_features(mapping, X) if mixed else None
        )
        start = np.r_[1.0, np.full(p, -0.5 * log(p) - 0.7)]
        bounds = [(-5.0, 8.0)] + [(-9.0, 4.0)] * p
        if mixed:
            start = np.r_[start, np.full(p, -0.5 * log(p)), 0.5]
            bounds += [(-8.0, 7.0)] * (p + 1)
        logs = _minimize(criterion, start, bounds)
        relative = np.exp(logs[p + 1 :] - logs[0]) if mixed else np.zeros(1)
        return KernelFit(np.exp(logs[1 : p + 1]), relative[:-1], float(relative[-1]))

    # Whitening depends on all the rows, so its scales do not carry over between samples.
    holder = data if inputs == "whitened" else sample
    return holder.cached(("scales", sample.key, kernel, inputs, mixed), fit)


def _minimize(criterion: Criterion, start: Array, bounds: list[tuple[float, float]]) -> Array:
    best, unit = start, 0.0
    lowest = [np.inf]

    def tracked(logs: Array) -> tuple[float, Array]:
        nonlocal best, unit
        check_time()
        value, gradient = criterion(logs)
        best = logs.copy() if value < lowest[-1] else best
        lowest.append(min(value, lowest[-1]))
        # Gains of a fraction of a nat change no choice and no prediction.
        if len(lowest) > _ITERATIONS or (len(lowest) > 6 and lowest[-4] - lowest[-1] < 0.3):
            raise StopIteration
        # L-BFGS-B's first step has the gradient's length, and 1 is a sensible step in a log.
        unit = unit or max(float(np.linalg.norm(gradient)), 1.0)
        return value / unit, gradient / unit

    with suppress(StopIteration, np.linalg.LinAlgError):
        options = {"maxcor": _ITERATIONS}
        optimize.minimize(
            tracked, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
    # Rounded, so that the last digits of y, or the order of the rows, do not show in a model.
    return np.round(best, 3)
