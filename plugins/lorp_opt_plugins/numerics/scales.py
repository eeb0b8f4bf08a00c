"""A scale per feature and the weights of a mixture of kernels, fitted by gradient."""

from contextlib import suppress
from dataclasses import dataclass
from math import log

import numpy as np
from scipy import linalg, optimize

from lorp_opt.plugin import Array, Dataset, Target, check_time, cholesky_inverse

from .kernels import additive_features, cached_inputs, map_inputs, profile, squared_distances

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

    def __call__(self, logs: Array) -> tuple[float, Array]:
        n, p = self.X.shape
        amplitude, log_scales = float(np.exp(2 * logs[0])), logs[1 : p + 1]
        scaled = self.X * np.exp(log_scales)
        extra = np.zeros((n, 0))
        if self.additive is not None:
            cosines, owners = self.additive
            extra = np.hstack(
                [cosines * np.exp(logs[p + 1 : -1])[owners], scaled * np.exp(logs[-1])]
            )
            extra *= self.target.root_weights
        # Single precision is quicker, and is enough while the signal does not dwarf the noise.
        strength = amplitude * (1 + np.vdot(scaled, scaled) / n) + np.vdot(extra, extra) / n
        kind = np.float32 if n > _SINGLE_ROWS and strength < 3e3 else np.float64
        scaled, extra = scaled.astype(kind), extra.astype(kind)

        smooth, slope, factor = profile(self.kernel, squared_distances(scaled, scaled))
        if self.weighting is not None:
            weighting = self.weighting.astype(kind)
            smooth, slope = smooth * weighting, slope * weighting
        system = extra @ extra.T
        system += amplitude * smooth
        system[np.diag_indices(n)] += 1
        value, by_system = self._rank(system)

        gradient = np.zeros(len(logs))
        gradient[0] = 2 * amplitude * _column_sums(by_system, smooth).sum()
        if self.additive is not None:
            by_column = 2 * _column_sums(by_system @ extra, extra)
            cost, pull = _deviation_cost(logs[p + 1 : -1])
            value += cost
            gradient[p + 1 : -1] = np.bincount(owners, by_column[:-p]) + pull
            gradient[1 : p + 1] = by_column[-p:]
            gradient[-1] = by_column[-p:].sum()
        by_system *= slope
        np.fill_diagonal(by_system, 0)  # it cancels exactly, but not in rounding
        spread = by_system.sum(axis=0) @ scaled**2 - _column_sums(by_system @ scaled, scaled)
        cost, pull = _deviation_cost(log_scales)
        gradient[1 : p + 1] += 4 * factor * amplitude * spread + pull
        return value + cost, gradient

    def _rank(self, system: Array) -> tuple[float, Array]:
        """The rank and its derivative by A. ``system`` is overwritten."""
        q, m, constant = self.target.outputs, self.target.m, self.target.constant
        assert constant is not None
        potrf, potrs = linalg.get_lapack_funcs(("potrf", "potrs"), (system,))
        factor, failed = potrf(system.T, lower=True, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the kernel is not positive definite in floating point")
        log_det = 2 * np.log(np.diag(factor), dtype=float).sum()
        solved = potrs(factor, np.column_stack([constant, self.z]), lower=True)[0].astype(float)
        mass = max(float(constant @ solved[:, 0]), 1e-300)
        duals = solved[:, 1:] - np.outer(solved[:, 0], solved[:, 0] @ self.z / mass)
        loss = max(float(np.vdot(duals, self.z)), 1e-300)
        half = cholesky_inverse(factor)
        low_rank = np.column_stack([solved[:, 0] / np.sqrt(mass), duals * np.sqrt(m / loss)])
        syrk = linalg.get_blas_funcs("syrk", (system,))
        half = syrk(-q / 2, low_rank, beta=q / 2, c=half, lower=True, overwrite_c=True)
        gradient = np.add(half.T, half, order="C")
        gradient[np.diag_indices(len(gradient))] /= 2
        return q / 2 * (m * log(loss) + log_det + log(mass)), gradient


def _column_sums(first: Array, second: Array) -> Array:
    return np.einsum("ij,ij->j", first, second).astype(float)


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
