"""The gradient of the geometry's penalized rank, on all the rows or on sets of neighbours."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lorp_opt.plugin import Array

from ..numerics.triangles import derivative_strips, factor_and_solve
from .kernel import NEAREST, Geometry, Numbers, Parts, Points, by_feature, diagonal
from .warps import Places, by_rises

_MEMORY = 0.7  # the share of the noise's size that one batch keeps from those before it
# Two coordinates that differ at all differ by more than 1 after this factor, so that clipping their
# difference gives its sign. That is several times quicker than ``np.sign``.
_MAGNIFIED = 2.0**60


@dataclass(frozen=True, eq=False)
class Pulls:
    """The rank's gradient for b sets of k points.

    Attributes:
        smooth, rough: Shape (b, k, p), by the points' coordinates.
        noise: Shape (b, k), by the logs of their noise variances.
        amplitudes: Shape (b, 2), by the logs of the two kernels' variances.
    """

    smooth: Array
    rough: Array
    noise: Array
    amplitudes: Array


def whole(geometry: Geometry, points: Points, y: Array, weights: Array) -> tuple[Pulls, float]:
    """The gradient of (nq/2)·log Σ yᵀC⁻¹y + (q/2)·log det C for one set, and the noise's size."""
    (_, n, q), noise = y.shape, geometry.noise(points) / weights
    upper, kernels = np.empty((1, n, n), y.dtype), list(geometry.strips(points))
    for rows, parts in kernels:
        np.add(parts.smooth, parts.rough, out=upper[:, rows, rows.start :])
    diagonal(upper)[:] += noise
    factor, duals = factor_and_solve(upper[0], y[0])
    size = max(float(np.vdot(duals, y)) / y.size, 1e-12)
    derivatives = (each[None] for each in derivative_strips(factor, duals / (q * size) ** 0.5, q))
    return _pulls(geometry, points, noise, kernels, derivatives), size


def on_neighbors(
    geometry: Geometry, points: Points, y: Array, weights: Array, size: float | None
) -> tuple[Pulls, float]:
    """The same for the rank of each set's first row given its others. A set is a single strip."""
    [(rows, parts)], noise = geometry.strips(points), geometry.noise(points) / weights
    covariance = parts.smooth + parts.rough
    diagonal(covariance)[:] += noise
    by_matrix, size = _conditional(covariance, y, size)
    return _pulls(geometry, points, noise, [(rows, parts)], [by_matrix]), size


def _conditional(covariance: Array, y: Array, size: float | None) -> tuple[Array, float]:
    """The derivative by C of Σ (q/2)·log d + ‖r‖²/(2·size·d), over the first rows of the sets.

    r = vᵀy is that row's error from the others, and d = vᵀCv its variance. With w = C⁻¹y on the
    others, ∂d = vᵀ·∂C·v and ∂r = −vᵀ·∂C·w.
    """
    known = np.concatenate([covariance[:, 1:, :1], y[:, 1:]], axis=2)
    solved = np.zeros((*y.shape[:2], known.shape[2]), known.dtype)
    solved[:, 1:] = np.linalg.solve(covariance[:, 1:, 1:], known)
    v, w = -solved[:, :, :1], solved[:, :, 1:]
    v[:, 0] = 1
    d = np.maximum(covariance[:, :1] @ v, 1e-3)
    r = v.swapaxes(1, 2) @ y
    size = size or remembered(None, r, d)
    by_r = r / (size * d)
    g = (r.shape[2] - np.sum(r * by_r, axis=2, keepdims=True)) / (2 * d) * v
    g -= w @ by_r.swapaxes(1, 2)
    by_matrix = np.concatenate([v, g], axis=2) @ (np.concatenate([g, v], axis=2) / 2).swapaxes(1, 2)
    return by_matrix, remembered(size, r, d)


def remembered(size: float | None, errors: Array, variances: Array) -> float:
    """The noise's size for the next batch."""
    own = max(float(np.mean(errors**2 / variances)), 1e-12)
    return own if size is None else _MEMORY * size + (1 - _MEMORY) * own


def gradient(
    geometry: Geometry, places: Places, y: Array, weights: Array, exact: bool, size: float | None
) -> tuple[Numbers, float]:
    """By each of the geometry's numbers, for sets of rows."""
    numbers, points = geometry.numbers, geometry.points(places, y.dtype.type)
    if exact:
        pulls, size = whole(geometry, points, y, weights)
    else:
        pulls, size = on_neighbors(geometry, points, y, weights, size)
    by_smooth, by_rough, p = pulls.smooth, pulls.rough, points.plain.shape[-1]
    found = {
        "amplitudes": pulls.amplitudes.sum(axis=0),
        "noise": pulls.noise.ravel() @ points.plain.reshape(-1, p),
    }
    found["map"] = numbers["map"]
    if numbers["map"].size:
        before = geometry.scaled(places, "", y.dtype.type).reshape(-1, p)
        found["map"] = (before.T @ by_smooth.reshape(-1, p)).ravel()
        by_smooth = by_smooth @ geometry.matrix.T.astype(y.dtype)
    for prefix, by_values in (("", by_smooth), ("rough_", by_rough)):
        found |= geometry.by_numbers(prefix, by_rises(by_values, places, geometry.owners.shape))
    return found, size


def _pulls(
    geometry: Geometry,
    points: Points,
    noise: Array,
    kernels: list[tuple[slice, Parts]],
    derivatives: Iterable[Array],
) -> Pulls:
    """From the strips of the kernels and of the derivative by C, which are all overwritten."""
    smooth = _Differences(points.smooth)
    rough = _Signs(points.rough) if geometry.manhattan else _Differences(points.rough)
    by_noise, by_amplitudes = np.empty_like(noise), np.zeros((len(noise), 2))
    for (rows, parts), by_matrix in zip(kernels, derivatives, strict=True):
        flat = by_matrix.reshape(len(noise), 1, -1)
        for place, kernel in enumerate((parts.smooth, parts.rough)):
            by_amplitudes[:, place] += (flat @ kernel.reshape(len(noise), -1, 1))[:, 0, 0]
        own = diagonal(by_matrix)
        by_noise[:, rows] = own * noise[:, rows]
        own[:] = 0  # it cancels exactly, but not in rounding
        smooth.add(rows, np.multiply(parts.decay, by_matrix, out=parts.decay))
        by_matrix *= parts.rough
        if not geometry.manhattan:
            by_matrix /= parts.distances.clip(NEAREST, np.inf, out=parts.distances)
        rough.add(rows, by_matrix)
    return Pulls(smooth.total(), rough.total(), by_noise, by_amplitudes)


class _Differences:
    """−Σⱼ (Sᵢⱼ + Sⱼᵢ)·(zᵢ − zⱼ) for each point zᵢ, summed over the strips of S."""

    def __init__(self, points: Array) -> None:
        ones = np.ones_like(points[..., :1])
        self._points = np.concatenate([points - points[:, :1], ones], axis=-1)
        self._sums = np.zeros_like(self._points)

    def add(self, rows: slice, strengths: Array) -> None:
        self._sums[:, rows] += strengths @ self._points[:, rows.start :]
        self._sums[:, rows.start :] += strengths.swapaxes(1, 2) @ self._points[:, rows]

    def total(self) -> Array:
        return self._sums[..., :-1] - self._sums[..., -1:] * self._points[..., :-1]


class _Signs:
    """The same with sign(zᵢ − zⱼ)."""

    def __init__(self, points: Array) -> None:
        self._features = by_feature(points) * _MAGNIFIED
        self._sums = np.zeros_like(self._features)

    def add(self, rows: slice, strengths: Array) -> None:
        _, height, width = strengths.shape
        signed, ones = np.empty_like(strengths), np.ones(width, strengths.dtype)
        for x, sums in zip(self._features, self._sums, strict=True):
            np.subtract(x[:, rows, None], x[:, None, rows.start :], out=signed)
            signed.clip(-1, 1, out=signed)
            signed *= strengths
            sums[:, rows] -= (signed.reshape(-1, width) @ ones).reshape(-1, height)
            sums[:, rows.start :] += ones[:height] @ signed

    def total(self) -> Array:
        return np.moveaxis(self._sums, 0, -1)
