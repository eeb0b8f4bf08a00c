"""A monotone, piecewise linear map of each feature."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from lorp_opt.plugin import Array, blocks

PIECES = 24  # between quantiles
_OWN_SHARE = 0.25  # of the feature itself in the starting map; the rest is its normal scores
_BEYOND = 1.0  # end pieces go on for this many of their lengths, and then the map is flat
# A centred map's start of piece i gains half of each earlier rise j, and loses half of any other.
_BY_EARLIER = np.tri(PIECES, k=-1) - 0.5


@dataclass(frozen=True, eq=False)
class Places:
    """Where values lie: the flat index of their piece, and the share of the way along it."""

    pieces: Array
    shares: Array

    def __getitem__(self, rows: Array) -> "Places":
        return Places(self.pieces[rows], self.shares[rows])


@dataclass(frozen=True, eq=False)
class Warps:
    """The maps before any learning.

    Attributes:
        knots: Shape (p, PIECES + 1), ascending. Those beyond a feature's count are padding.
        rises: Shape (p, PIECES), what the starting map gains over each piece.
        counts: Shape (p,), each feature's pieces.
    """

    knots: Array
    rises: Array
    counts: Array

    @classmethod
    def of(cls, X: Array) -> "Warps":
        knots, rises, counts = [], [], []
        for x in np.sort(X, axis=0).T:
            own = np.unique(x)
            if len(own) > PIECES + 1:
                own = np.unique(x[np.linspace(0, len(x) - 1, PIECES + 1).round().astype(int)])
            own = own if len(own) > 1 else np.append(own, own + 1)
            shares = (np.searchsorted(x, own) + np.searchsorted(x, own, "right")) / (2 * len(x))
            mapped = own
            if len(own) > 2:
                mapped = _OWN_SHARE * own + (1 - _OWN_SHARE) * special.ndtri(shares)
            spare = PIECES + 1 - len(own)
            knots.append(np.pad(own, (0, spare), "edge"))
            rises.append(np.pad(np.diff(mapped), (0, spare)))
            counts.append(len(own) - 1)
        return cls(np.array(knots), np.array(rises), np.array(counts))

    @cached_property
    def _inner(self) -> Array:
        """Shape (PIECES − 1, 1, p): the knots between pieces, and infinity for the padding."""
        inner = np.arange(1, PIECES)[:, None] < self.counts
        return np.where(inner, self.knots.T[1:PIECES], np.inf)[:, None]

    def locate(self, X: Array) -> Places:
        pieces, shares = np.empty(X.shape, np.int32), np.empty(X.shape, np.float32)
        features = np.arange(len(self.counts))
        for rows in blocks(len(X), PIECES * len(features)):
            # With so few knots, counting those below a value is quicker than a binary search.
            piece = (self._inner <= X[rows]).sum(axis=0, dtype=np.uint8)
            knot = piece + features * (PIECES + 1)
            left, right = self.knots.take(knot), self.knots.take(knot + 1)
            pieces[rows] = knot - features
            shares[rows] = ((X[rows] - left) / (right - left)).clip(-_BEYOND, 1 + _BEYOND)
        return Places(pieces, shares)

    def owners(self, segments: int) -> Array:
        """Shape (p, PIECES): the learned number that stretches each piece, or −1 for none.

        A feature's pieces are shared among at most ``segments`` numbers, and never just one.
        """
        own = np.minimum(self.counts, segments)
        own, piece = np.where(own > 1, own, 0)[:, None], np.arange(PIECES)
        places = np.cumsum(own)[:, None] - own + piece * own // self.counts[:, None]
        return np.where((own > 0) & (piece < self.counts[:, None]), places, -1)


def table(rises: Array, kind: type) -> tuple[Array, Array]:
    """Where each piece starts, and its rise. Each map is centred on the middle of its range."""
    starts = np.cumsum(rises, axis=-1) - rises - rises.sum(axis=-1, keepdims=True) / 2
    shape = (*rises.shape[:-2], -1)
    return starts.astype(kind).reshape(shape), rises.astype(kind).reshape(shape)


def warped(rises: Array, places: Places, kind: type = np.float32) -> Array:
    """The maps' values."""
    starts, rises = table(rises, kind)
    return starts.take(places.pieces) + places.shares * rises.take(places.pieces)


def by_rises(by_values: Array, places: Places, shape: tuple[int, ...]) -> Array:
    """The gradient by the rises, from that by the values of :func:`warped`."""
    pieces, size = places.pieces.ravel(), shape[0] * shape[1]
    whole, partial = (
        np.bincount(pieces, each.ravel(), size).reshape(shape)
        for each in (by_values, by_values * places.shares)
    )
    return from_sums(whole, partial)


def from_sums(whole: Array, partial: Array) -> Array:
    """The same, from each piece's sums of those gradients, and of them times their shares."""
    return partial + (whole.reshape(-1, PIECES) @ _BY_EARLIER).reshape(whole.shape)
