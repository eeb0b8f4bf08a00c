"""Symmetric hats whose determinant is known, though their eigenvalues are not."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common.errors import ImpossibleCandidate
from ..common.types import Array
from .base import Spectrum
from .dense import DenseHat
from .forms import EXACT_ROWS
from .sparse import OperatorHat


class DeterminantHat(OperatorHat):
    """Its penalized rank is exact at α = 0. Other ranks come from the matrix, or are estimated."""

    @abstractmethod
    def _log_determinant(self) -> float:
        """Of I − M, without the constant."""

    def apply_transposed(self, vectors: Array) -> Array:
        return self.centered(self.apply(vectors))

    def spectrum(self) -> Spectrum:
        mean = np.exp([self._log_determinant() / self.m])
        return _Determinant(mean, np.array([self.m]), total=self.n - self.degrees_of_freedom())

    def squared_spectrum(self, gamma: float = 1.0) -> Spectrum:
        if self.n > EXACT_ROWS:
            return super().squared_spectrum(gamma)
        return self._dense.squared_spectrum(gamma)

    @cached_property
    def _dense(self) -> DenseHat:
        return DenseHat(self.to_array(), self.constant)


@dataclass(frozen=True)
class _Determinant(Spectrum):
    """Eigenvalues known only by their geometric mean and their sum. The best α is then 0 or ∞."""

    total: float = 0.0

    @property
    def trace(self) -> float:
        return self.total

    def log_det(self, alpha: float = 0.0) -> float:
        if alpha:
            raise ImpossibleCandidate("a sequential hat has a penalized rank only at alpha = 0")
        return super().log_det()
