"""The geometry's covariance, from its learned numbers.

K = a·(1 + r)·exp(−r) + b·exp(−d). r is the distance after the warps, the scales and the map I + A.
d is a Euclidean or Manhattan distance after warps and scales of its own, and carries what is rough
and local. The noise has the variance exp(features·noise).
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lorp_opt.plugin import Array

from ..numerics.triangles import strips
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

    @cached_property
    def scaled_rises(self) -> dict[str, Array]:
        """Of the smooth and the rough kernel's maps, by the prefix of their numbers' names."""
        return {
            prefix: self.rises(f"{prefix}warps") * np.exp(self.numbers[f"{prefix}scales"])[:, None]
            for prefix in ("", "rough_")
        }

    def scaled(self, places: Places, prefix: str = "", kind: type = np.float32) -> Array:
        return warped(self.scaled_rises[prefix], places, kind)

    def by_numbers(self, prefix: str, by_rises: Array) -> Numbers:
        """The gradient by a kernel's scales and warps, from that by its scaled rises."""
        by_logs = self.scaled_rises[prefix] * by_rises
        by_warps = np.bincount(self.owners.ravel() + 1, by_logs.ravel())[1:]
        return {f"{prefix}scales": by_logs.sum(axis=1), f"{prefix}warps": by_warps}

    @cached_property
    def tables(self) -> tuple[Array, Array]:
        """:func:`warps.table` of the smooth, the rough and the starting maps, one in each row."""
        return table(np.array([*self.scaled_rises.values(), self.warps.rises]), np.float64)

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

    def parts(self, first: Points, second: Points) -> Parts:
        """The kernels between the points of each set of ``first`` and those of ``second``."""
        r = _roots(np.matmul(*_factors(first.smooth, second.smooth)))
        if self.manhattan:
            return self._parts(r, _manhattan(by_feature(first.rough), by_feature(second.rough)))
        return self._parts(r, _roots(np.matmul(*_factors(first.rough, second.rough))))

    def strips(self, points: Points) -> Iterator[tuple[slice, Parts]]:
        """The kernels within each set, as strips of their upper triangles, each with its rows."""
        for (rows, r), (_, d) in zip(
            _distance_strips(points.smooth, False),
            _distance_strips(points.rough, self.manhattan),
            strict=True,
        ):
            diagonal(r)[:] = diagonal(d)[:] = 0
            yield rows, self._parts(r, d)

    def _parts(self, r: Array, d: Array) -> Parts:
        a, b = np.exp(self.numbers["amplitudes"]).astype(r.dtype)
        decay, rough = _faded(r, a), _faded(d, b)
        r += 1
        r *= decay
        return Parts(r, rough, decay, d)

    def covariance(self, points: Points, weights: Array) -> Array:
        """Shape (b, k, k), for b sets of k points."""
        total = np.empty((*weights.shape, weights.shape[1]), points.smooth.dtype)
        for rows, parts in self.strips(points):
            np.add(parts.smooth, parts.rough, out=total[:, rows, rows.start :])
            total[:, rows.stop :, rows] = total[:, rows, rows.stop :].swapaxes(1, 2)
        diagonal(total)[:] += self.noise(points) / weights
        return total


def diagonal(matrices: Array) -> Array:
    """A view that can be written to. The matrices may be wider than they are high."""
    return np.einsum("...ii->...i", matrices[..., : matrices.shape[-2]])


def _faded(distances: Array, amplitude: Array) -> Array:
    values = np.subtract(np.log(amplitude), distances.clip(0, FAR, out=distances))
    return np.exp(values, out=values)


def _distance_strips(points: Array, manhattan: bool) -> Iterator[tuple[slice, Array]]:
    if manhattan:
        features = by_feature(points)
        for rows in strips(points.shape[1]):
            yield rows, _manhattan(features[..., rows], features[..., rows.start :])
    else:
        left, right = _factors(points, points)
        for rows in strips(points.shape[1]):
            yield rows, _roots(left[:, rows] @ right[..., rows.start :])


def _factors(first: Array, second: Array) -> tuple[Array, Array]:
    """Two matrices whose product holds the squared distances.

    They are taken about a point of the set, where single precision keeps small distances.
    """
    origin = second[..., :1, :]
    first, second = first - origin, second - origin
    left, right = (np.einsum("...i,...i", each, each)[..., None] for each in (first, second))
    left = np.concatenate([first, left, np.ones_like(left)], axis=-1)
    right = np.concatenate([-2 * second, np.ones_like(right), right], axis=-1)
    return left, np.ascontiguousarray(right.swapaxes(-1, -2))


def _roots(squares: Array) -> Array:
    return np.sqrt(np.abs(squares, out=squares), out=squares)


def _manhattan(lefts: Array, rights: Array) -> Array:
    """Between points that are given :func:`by_feature`."""
    total = np.zeros((*lefts.shape[1:], rights.shape[-1]), lefts.dtype)
    for rows in _cached_rows(total):
        part, step = total[..., rows, :], np.empty_like(total[..., rows, :])
        for left, right in zip(lefts, rights, strict=True):
            np.subtract(left[..., rows, None], right[..., None, :], out=step)
            part += np.abs(step, out=step)
    return total


def _cached_rows(matrices: Array) -> list[slice]:
    """Slices of their rows that stay in the processor's cache while each feature passes."""
    count = matrices.shape[-2]
    size = max(_CACHED_ENTRIES * count // matrices.size, 1) if count > 64 else count
    return [slice(start, start + size) for start in range(0, count, size)]


def by_feature(points: Array) -> Array:
    return np.ascontiguousarray(np.moveaxis(points, -1, 0))
