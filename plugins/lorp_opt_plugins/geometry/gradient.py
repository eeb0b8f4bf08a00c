"""The gradient of the geometry's penalized rank, on all the rows or on sets of neighbours."""

import numpy as np
from scipy import linalg

from lorp_opt.plugin import Array, cholesky_inverse

from .kernel import NEAREST, Geometry, Numbers, Parts, Points, by_feature, cached_rows, diagonal
from .warps import Places, by_rises

_MEMORY = 0.7  # the share of the noise's size that one batch keeps from those before it


def whole(covariance: Array, y: Array) -> tuple[Array, float]:
    """The derivative of (nq/2)·log Σ yᵀC⁻¹y + (q/2)·log det C by C, and the noise's size.

    The arguments have the shapes (1, n, n) and (1, n, q). ``covariance`` is overwritten.
    """
    potrf = linalg.get_lapack_funcs("potrf", (covariance,))
    factor, failed = potrf(covariance[0].T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the kernel is not positive definite in floating point")
    half = cholesky_inverse(factor)
    inverse = np.add(half.T, half, order="C")
    diagonal(inverse)[:] /= 2
    duals = inverse @ y[0]
    size = max(float(np.vdot(duals, y)) / y.size, 1e-12)
    gemm = linalg.get_blas_funcs("gemm", (inverse,))
    q = y.shape[2]
    by_matrix = gemm(-0.5 / size, duals, duals, q / 2, inverse.T, trans_b=True, overwrite_c=True)
    return by_matrix.T[None], size


def conditional(covariance: Array, y: Array, size: float | None) -> tuple[Array, float]:
    """The same for Σ (q/2)·log d + ‖r‖²/(2·size·d), over the first rows of the sets.

    r = vᵀy is that row's error from the others, and d = vᵀCv its variance. With w = C⁻¹y on the
    others, ∂d = vᵀ·∂C·v and ∂r = −vᵀ·∂C·w.
    """
    known = np.concatenate([covariance[:, 1:, :1], y[:, 1:]], axis=2)
    solved = np.pad(np.linalg.solve(covariance[:, 1:, 1:], known), ((0, 0), (1, 0), (0, 0)))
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
    parts, noise = geometry.parts(points), geometry.noise(points) / weights
    covariance = parts.smooth + parts.rough
    diagonal(covariance)[:] += noise
    by_matrix, size = whole(covariance, y) if exact else conditional(covariance, y, size)

    p = points.plain.shape[-1]
    found = {
        "amplitudes": np.array([np.vdot(by_matrix, each) for each in (parts.smooth, parts.rough)]),
        "noise": (diagonal(by_matrix) * noise).ravel() @ points.plain.reshape(-1, p),
    }
    by_smooth, by_rough = by_points(geometry, points, parts, by_matrix)
    found["map"] = numbers["map"]
    if numbers["map"].size:
        before = geometry.scaled(places, "", y.dtype.type).reshape(-1, p)
        found["map"] = (before.T @ by_smooth.reshape(-1, p)).ravel()
        by_smooth = by_smooth @ geometry.matrix.T.astype(y.dtype)
    for prefix, by_values in (("", by_smooth), ("rough_", by_rough)):
        found |= geometry.by_numbers(prefix, by_rises(by_values, places, geometry.owners.shape))
    return found, size


def by_points(
    geometry: Geometry, points: Points, parts: Parts, by_matrix: Array
) -> tuple[Array, Array]:
    """From the derivative by the covariance to those by the smooth and the rough coordinates.

    ``parts`` and ``by_matrix`` are overwritten.
    """
    diagonal(by_matrix)[:] = 0  # it cancels exactly, but not in rounding
    by_smooth = _pulls(np.multiply(parts.decay, by_matrix, out=parts.decay), points.smooth)
    by_matrix *= parts.rough
    if geometry.manhattan:
        return by_smooth, _manhattan_pulls(by_matrix, points.rough)
    by_matrix /= np.maximum(parts.distances, NEAREST, out=parts.distances)
    return by_smooth, _pulls(by_matrix, points.rough)


def _pulls(strengths: Array, points: Array) -> Array:
    """−2·Σⱼ Sᵢⱼ·(zᵢ − zⱼ)."""
    points = points - points[..., :1, :]
    sums = strengths @ np.concatenate([points, np.ones_like(points[..., :1])], axis=-1)
    return 2 * (sums[..., :-1] - sums[..., -1:] * points)


def _manhattan_pulls(strengths: Array, points: Array) -> Array:
    """−2·Σⱼ Sᵢⱼ·sign(zᵢ − zⱼ), for a symmetric S."""
    pulls, features = np.zeros_like(by_feature(points)), by_feature(points)
    for rows in cached_rows(strengths):
        own = strengths[..., rows, :]
        above, down, across = (
            np.empty_like(own),
            np.ones_like(own[..., :1]),
            np.ones_like(own[..., :1, :]),
        )
        for x, pull in zip(features, pulls, strict=True):
            np.multiply(own, x[..., rows, None] > x[..., None, :], out=above)
            pull += (down.swapaxes(1, 2) @ above)[:, 0]
            pull[..., rows] -= (above @ across.swapaxes(1, 2))[..., 0]
    return 2 * np.moveaxis(pulls, 0, -1)
