"""The dense hat: the reference that every faster form is tested against."""

from functools import cached_property

import numpy as np
from scipy import linalg

from ..common.errors import ImpossibleCandidate
from ..common.types import Array
from .base import Hat, Spectrum

# How many n × n arrays a dense ranking holds at its peak.
DENSE_COPIES = 6


class DenseHat(Hat):
    """M as an n × n array. One eigendecomposition serves every α.

    Example:
        >>> import numpy as np
        >>> mean = np.full((4, 4), 1 / 4)
        >>> DenseHat(mean).degrees_of_freedom()
        1.0
    """

    def __init__(self, matrix: Array, constant: Array | None = None) -> None:
        super().__init__(len(matrix), constant)
        self.matrix = matrix

    def apply(self, vectors: Array) -> Array:
        return self.matrix @ vectors

    def apply_transposed(self, vectors: Array) -> Array:
        return self.centered(self.matrix.T @ vectors)

    def diagonal(self) -> Array:
        return self._diagonal_of(self.matrix)

    def squared_spectrum(self, gamma: float = 1.0) -> Spectrum:
        return self._squared_spectrum if gamma == 1 else _eigenvalues(self._gram(gamma))

    def spectrum(self) -> Spectrum:
        return self._spectrum

    def log_det(self, gamma: float) -> tuple[float, float]:
        # The Gram matrix squares B's condition number, so a small pivot calls for QR.
        factor, failed = linalg.lapack.dpotrf(self._gram(gamma), lower=True, clean=False)
        pivots = np.diag(factor)
        if failed or pivots.min() < 1e-3 or gamma > 1 - 1e-3:
            basis = self.restrict(np.eye(self.n) - gamma * self.matrix)
            pivots = np.abs(np.diag(linalg.qr(basis, mode="r")[0]))
        with np.errstate(divide="ignore"):
            return 2 * float(np.log(pivots).sum()), 0.0

    def _gram(self, gamma: float) -> Array:
        gram = gamma**2 * self._residual_gram
        if gamma != 1:
            gram += 2 * gamma * (1 - gamma) * self._symmetric_part
            gram[np.diag_indices(self.m)] += (1 - gamma) ** 2
        return gram

    def _residual_map(self) -> Array:
        return self.restrict(np.eye(self.n) - self.matrix)

    @cached_property
    def _residual_gram(self) -> Array:
        residual_map = self._residual_map()
        return residual_map.T @ residual_map

    @cached_property
    def _symmetric_part(self) -> Array:
        inner = self.restrict(self._residual_map().T)
        return (inner + inner.T) / 2

    @cached_property
    def _squared_spectrum(self) -> Spectrum:
        return _eigenvalues(self._residual_gram)

    @cached_property
    def _spectrum(self) -> Spectrum:
        if not np.allclose(self.matrix, self.matrix.T, rtol=0, atol=1e-8):
            return super().spectrum()
        values = linalg.eigvalsh(self._symmetric_part)
        if values.min(initial=0) < -1e-8:
            raise ImpossibleCandidate("the loss needs a hat with no eigenvalue above 1")
        return _rounded(values)


def _eigenvalues(matrix: Array) -> Spectrum:
    return _rounded(linalg.eigvalsh(matrix, check_finite=False) if len(matrix) else np.zeros(0))


def _rounded(values: Array) -> Spectrum:
    """Eigenvalues below rounding error are zeros."""
    return Spectrum(np.where(values < 1e-14, 0.0, values), np.ones(len(values)))
