"""A symmetric hat with a random effect for each label of some columns, added exactly.

Z holds the labels' indicators, and Λ one ridge for each column. With R = I − M and A = ZᵀRZ + Λ,
the effects are u = A⁻¹ZᵀRz, the hat itself is fitted to z − Zu, and by Woodbury's identity

    R′ = R − RZA⁻¹ZᵀR,    log det R′ = log det R + log det Λ − log det A.

Z is sparse, so the labels cost a matrix with a row and a column for each, and nothing for each row.
"""

from collections.abc import Iterator
from functools import cached_property
from math import inf, log

import numpy as np
from scipy import linalg, sparse

from ..common.deadline import check_time
from ..common.types import Array
from ..data.arrays import blocks
from ..data.dataset import MOST_EFFECTS, Dataset
from ..data.target import Target
from .base import Hat
from .determinant import DeterminantHat
from .spectral import SpectralHat

_RIDGES = (1e-6, 1e9)  # from effects that are not shrunk to none at all
_ROUNDS, _SMALL_GAIN = 12, 0.5  # the most updates of the ridges, and the nats that earn another


class Labels:
    """The commonest labels of the columns in ``data.coded``.

    Attributes:
        owners, codes: Shape (L,). Each label's place in ``data.coded``, and its code there.
        places: Shape (n, k). Each row's labels; L for one that is too rare to have an effect.
        indicators: Z, shape (n, L), weighted.
    """

    def __init__(self, data: Dataset) -> None:
        codes = data.raw[:, list(data.coded)].astype(np.intp)
        n, k, span = *codes.shape, codes.max() + 1
        codes += span * np.arange(k)
        counts = np.bincount(codes.ravel())
        # With more labels than rows, as on a sample, the rest are nearly all seen once.
        kept = np.argsort(-counts, kind="stable")[: min(np.count_nonzero(counts), n, MOST_EFFECTS)]
        self.owners, self.codes = np.divmod(kept, span)
        lookup = np.full(len(counts), len(kept), dtype=np.int32)
        lookup[kept] = np.arange(len(kept))
        self.places = lookup[codes]
        entries = np.repeat(data.target.root_weights, k), self.places.ravel(), k * np.arange(n + 1)
        self.indicators = sparse.csr_array(entries, (n, len(kept) + 1))[:, :-1]


class EffectsHat(DeterminantHat):
    """I − R′, with the ridges that minimise the penalized rank of ``target``.

    Args:
        base: M.
        alpha: R stands for (R + αI)/(1 + α), whose determinant is not 0 even for a projection.
        ridges: Shape (k,), where their search starts.

    Attributes:
        share: 1/(1 + α), by which M is multiplied.
    """

    def __init__(
        self, base: Hat, alpha: float, labels: Labels, target: Target, ridges: Array
    ) -> None:
        super().__init__(base.n, base.constant)
        self.base, self.labels, self.share, self._target = base, labels, 1 / (1 + alpha), target
        log_det = base.spectrum().log_det(alpha) - self.m * log(1 + alpha) if self.share else 0
        self._image = (
            _LowRankImage(base, self.share, labels)
            if isinstance(base, SpectralHat)
            else _Image(base, self.share, labels)
        )
        residuals = (1 - self.share) * target.z + self.share * base.residuals(target)
        self._sums = labels.indicators.T @ residuals
        self._solve(float(np.vdot(residuals, target.z)), log_det, ridges)

    def _solve(self, loss: float, log_det: float, ridges: Array) -> None:
        """MacKay's updates: λ = (noise variance)·(the effects' degrees of freedom)/‖u‖²."""
        gram, owners, target = self._image.gram(), self.labels.owners, self._target
        score = inf
        for _ in range(_ROUNDS):
            self.ridges, each = ridges, ridges[owners]
            check_time()
            root = linalg.cholesky(gram + np.diag(each), overwrite_a=True, check_finite=False)
            self._log_det = log_det + np.log(each).sum() - 2 * np.log(np.diag(root)).sum()
            self._factor = linalg.lapack.dtrtri(root, overwrite_c=True)[0]  # A⁻¹ = CCᵀ
            self.effects = self._solved(self._sums)
            self._loss = loss - float(np.vdot(self.effects, self._sums))
            left = target.floored(self._loss)
            before, score = score, target.outputs / 2 * (self.m * log(left) - self._log_det)
            if score > before - _SMALL_GAIN:
                return
            variances = np.einsum("ij,ij->i", self._factor, self._factor)
            freedom = np.bincount(owners, 1 - each * variances, len(ridges))
            sizes = np.bincount(owners, np.sum(self.effects**2, axis=1), len(ridges))
            ridges = np.clip(left / self.m * freedom / np.maximum(sizes, 1e-200), *_RIDGES)

    def _solved(self, sums: Array) -> Array:
        return self._factor @ (self._factor.T @ sums)

    def table(self) -> Array:
        """The effects by column and code, shape (k, codes, q), with a last code that has none."""
        labels = self.labels
        table = np.zeros((len(self.ridges), labels.codes.max() + 2, self.effects.shape[1]))
        table[labels.owners, labels.codes] = self.effects
        return table

    def apply(self, vectors: Array) -> Array:
        indicators, residuals = self.labels.indicators, self._image.residuals(vectors)
        effects = self._solved(indicators.T @ residuals)
        return vectors - residuals + self._image.residuals(indicators @ effects)

    def residuals(self, target: Target) -> Array:
        if target is not self._target:
            return super().residuals(target)
        return self._image.residuals(target.z - self.labels.indicators @ self.effects)

    def penalized_loss(self, target: Target) -> float:
        return max(self._loss, 0) if target is self._target else super().penalized_loss(target)

    def diagonal(self) -> Array:
        return self._leverages

    @cached_property
    def _leverages(self) -> Array:
        return self._image.leverages(self._factor)

    def degrees_of_freedom(self) -> float:
        return self._freedom

    @cached_property
    def _freedom(self) -> float:
        own = self.share * self.base.degrees_of_freedom() + 1 - self.share
        return own + self._image.added_freedom(self._factor)

    def _log_determinant(self) -> float:
        return self._log_det


class _Image:
    """What is needed of RZ, for any hat, from some of its columns at a time. A⁻¹ = CCᵀ."""

    def __init__(self, base: Hat, share: float, labels: Labels) -> None:
        self.base, self.share, self.labels = base, share, labels
        self.indicators = labels.indicators

    def residuals(self, vectors: Array) -> Array:
        """R·v."""
        centered = self.base.centered(vectors)
        return centered - self.share * self.base.centered(self.base.apply(centered))

    def _times(self, matrix: Array) -> Iterator[Array]:
        for part in blocks(matrix.shape[1], self.base.n):
            yield self.residuals(self.indicators @ matrix[:, part])

    def gram(self) -> Array:
        """ZᵀRZ."""
        identity = np.eye(self.indicators.shape[1])
        return np.hstack([self.indicators.T @ each for each in self._times(identity)])

    def added_freedom(self, factor: Array) -> float:
        """‖RZC‖². Each row's part is kept for :meth:`leverages`."""
        self._added = sum(np.einsum("ij,ij->i", each, each) for each in self._times(factor))
        return float(np.sum(self._added))

    def leverages(self, factor: Array) -> Array:
        """The diagonal of I − R′."""
        if not hasattr(self, "_added"):
            self.added_freedom(factor)
        assert self.base.constant is not None
        mean = self.base.constant**2
        return mean + self.share * (self.base.diagonal() - mean) + self._added


class _LowRankImage(_Image):
    """The same for R = I − VSVᵀ, where V is the constant beside U, at no cost of n·L."""

    def __init__(self, base: SpectralHat, share: float, labels: Labels) -> None:
        super().__init__(base, share, labels)
        self.basis, self.shrinkage = base.basis, np.r_[1, share * (1 - base.slack)]
        self.overlap = np.vstack(
            [base.constant @ self.indicators, self.basis.project(self.indicators)]
        )
        self.counts = self.indicators.T @ self.indicators

    def gram(self) -> Array:
        half = np.sqrt(self.shrinkage)[:, None] * self.overlap
        return self.counts - half.T @ half

    def added_freedom(self, factor: Array) -> float:
        lengths = np.sum((self.overlap @ factor) ** 2, axis=1)
        whole = np.einsum("ij,ij->", self.counts @ factor, factor)
        return float(whole - (self.shrinkage * (2 - self.shrinkage)) @ lengths)

    def leverages(self, factor: Array) -> Array:
        constant, places = self.base.constant, self.labels.places
        assert constant is not None
        inverse, pulled = _times_transposed(factor), self.shrinkage[:, None] * self.overlap
        across = inverse @ pulled.T
        inner = np.diag(self.shrinkage) + pulled @ across
        padded = np.pad(inverse, (0, 1))
        weights = self.indicators.max(axis=1).toarray().ravel() ** 2
        found = weights * sum(padded[a, b] for a in places.T for b in places.T)
        for rows, block in self.basis.row_blocks():
            vectors = np.column_stack([constant[rows], block])
            pull = vectors @ inner - 2 * (self.indicators[rows] @ across)
            found[rows] += np.einsum("ij,ij->i", vectors, pull)
        return found


def _times_transposed(triangle: Array) -> Array:
    """C·Cᵀ for an upper triangular C, in a third of the work."""
    upper = linalg.lapack.dlauum(triangle)[0]
    return upper + np.triu(upper, 1).T
