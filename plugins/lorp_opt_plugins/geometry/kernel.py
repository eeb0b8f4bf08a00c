"""The geometry's covariance, from its learned numbers.

K = a·(1 + r)·exp(−r) + b·exp(−d). r is the distance after the warps, the scales and the map I + A.
d is a Euclidean or Manhattan distance after warps and scales of its own, and carries what is rough
and local. The noise has the variance exp(features·noise).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lorp_opt.plugin import Array

from .warps import Places, Warps, table, warped

FAR = 30.0  # distances stop here, before exponentials turn into slow denormal numbers
NEAREST = 0.01  # below this distance the rough kernel's cusp is rounded off in a gradient
_NOISE_LIMIT = 4.0  # on the log of a row's noise variance over the usual one
_CACHED_ENTRIES = 60_000

Numbers = dict[str, Array]


@dataclass(frozen=True, eq=False)
class Points:
    """Rows in the two kernels' coordinates, and in the starting warps', each of shape (..., p)."""

    smooth: Array
    rough: Array
    plain: Array

    def __getitem__(self, rows: Array | slice | None) -> "Points":
        return Points(self.smooth[rows], self.rough[rows], self.plain[rows])

    def joined(self) -> Array:
        """The coordinates in which neighbours are sought."""
        return np.concatenate([self.smooth, self.rough], axis=-1)


@dataclass(frozen=True, eq=False)
class Parts:
    """Each of shape (..., k, l): the two kernels, a·exp(−r), and d."""

    smooth: Array
    rough: Array
    decay: Array
    distances: Array


@dataclass(frozen=True, eq=False)
class Geometry:
    """A kernel.

    Attributes:
        owners: As from :meth:`Warps.owners`.
        numbers: ``warps``, ``scales``, their ``rough_`` twins and ``amplitudes`` are logs.
            ``map`` is A, or empty. ``noise`` is per feature.
    """

    warps: Warps
    owners: Array
    numbers: Numbers
    manhattan: bool

    def rises(self, name: str) -> Array:
        return self.warps.rises * np.exp(np.append(self.numbers[name], 0)[self.owners])

    @cached_property
    def matrix(self) -> Array:
        p, entries = len(self.owners), self.numbers["map"]
        return np.eye(p) + entries.reshape(p, p) if entries.size else np.eye(p)

    def scaled_rises(self, prefix: str) -> Array:
        return self.rises(f"{prefix}warps") * np.exp(self.numbers[f"{prefix}scales"])[:, None]

    def scaled(self, places: Places, prefix: str = "", kind: type = np.float32) -> Array:
        return warped(self.scaled_rises(prefix), places, kind)

    def by_numbers(self, prefix: str, by_rises: Array) -> Numbers:
        """The gradient by a kernel's scales and warps, from that by its scaled rises."""
        by_logs = self.scaled_rises(prefix) * by_rises
        by_warps = np.bincount(self.owners.ravel() + 1, by_logs.ravel())[1:]
        return {f"{prefix}scales": by_logs.sum(axis=1), f"{prefix}warps": by_warps}

    @cached_property
    def tables(self) -> tuple[Array, Array]:
        """:func:`warps.table` of the smooth, the rough and the starting maps, one in each row."""
        maps = self.scaled_rises(""), self.scaled_rises("rough_"), self.warps.rises
        starts, rises = zip(*(table(each, np.float64) for each in maps), strict=True)
        return np.array(starts), np.array(rises)

    def points(self, places: Places, kind: type = np.float32) -> Points:
        tables: list[Array] = [each.astype(kind) for each in self.tables]
        starts, rises = (each.take(places.pieces, axis=1) for each in tables)
        rises *= places.shares
        smooth, rough, plain = starts + rises
        if self.numbers["map"].size:
            smooth = smooth @ self.matrix.astype(kind)
        return Points(smooth, rough, plain)

    def noise(self, points: Points) -> Array:
        logs = points.plain @ self.numbers["noise"].astype(points.plain.dtype)
        return np.exp(np.clip(logs, -_NOISE_LIMIT, _NOISE_LIMIT))

    def parts(self, first: Points, second: Points | None = None) -> Parts:
        """Without ``second``, the kernels within each set of ``first``."""
        other = second or first
        a, b = np.exp(self.numbers["amplitudes"]).astype(first.smooth.dtype)
        r = _euclidean(first.smooth, other.smooth)
        d = (_manhattan if self.manhattan else _euclidean)(first.rough, other.rough)
        if second is None:
            diagonal(r)[:] = diagonal(d)[:] = 0
        decay, rough = _faded(r, a), _faded(d, b)
        r += 1
        r *= decay
        return Parts(r, rough, decay, d)

    def covariance(self, points: Points, weights: Array) -> Array:
        parts = self.parts(points)
        total = np.add(parts.smooth, parts.rough, out=parts.smooth)
        diagonal(total)[:] += self.noise(points) / weights
        return total


def diagonal(matrices: Array) -> Array:
    """A view that can be written to."""
    return np.einsum("...ii->...i", matrices)


def _faded(distances: Array, amplitude: Array) -> Array:
    values = np.subtract(np.log(amplitude), np.minimum(distances, FAR, out=distances))
    return np.exp(values, out=values)


def _euclidean(first: Array, second: Array) -> Array:
    """By one product, about a point of the set, where single precision keeps small distances."""
    origin = second[..., :1, :]
    first, second = first - origin, second - origin
    left, right = (np.einsum("...i,...i", each, each)[..., None] for each in (first, second))
    left = np.concatenate([first, left, np.ones_like(left)], axis=-1)
    right = np.concatenate([-2 * second, np.ones_like(right), right], axis=-1)
    squares = left @ np.ascontiguousarray(right.swapaxes(-1, -2))
    return np.sqrt(np.abs(squares, out=squares), out=squares)


def _manhattan(first: Array, second: Array) -> Array:
    total = np.zeros((*first.shape[:-1], second.shape[-2]), first.dtype)
    lefts, rights = by_feature(first), by_feature(second)
    for rows in cached_rows(total):
        part, step = total[..., rows, :], np.empty_like(total[..., rows, :])
        for left, right in zip(lefts, rights, strict=True):
            np.subtract(left[..., rows, None], right[..., None, :], out=step)
            part += np.abs(step, out=step)
    return total


def cached_rows(matrices: Array) -> list[slice]:
    """Slices of their rows that stay in the processor's cache while each feature passes."""
    count = matrices.shape[-2]
    size = max(_CACHED_ENTRIES * count // matrices.size, 1) if count > 64 else count
    return [slice(start, start + size) for start in range(0, count, size)]


def by_feature(points: Array) -> Array:
    return np.ascontiguousarray(np.moveaxis(points, -1, 0))
