"""The spectral hat: M = U·diag(s)·Uᵀ on r orthonormal directions, at O(r) per α, γ or λ."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from weakref import WeakKeyDictionary

import numpy as np

from ..common.types import Array
from ..data.target import Target
from .base import Hat, Spectrum


class Basis(ABC):
    """The n × r matrix U: orthonormal columns, all orthogonal to the constant."""

    def __init__(self, n: int, constant: Array | None) -> None:
        self.n = n
        self.constant = constant
        self._split: WeakKeyDictionary[Target, tuple[Array, float]] = WeakKeyDictionary()

    @abstractmethod
    def project(self, vectors: Array) -> Array:
        """Uᵀ·v."""

    @abstractmethod
    def expand(self, coordinates: Array) -> Array:
        """U·c."""

    @abstractmethod
    def fit_and_leverages(self, coordinates: Array, shrinkage: Array) -> tuple[Array, Array]:
        """U·diag(s)·c and the diagonal of U·diag(s)·Uᵀ, which a streamed U finds in one pass."""

    @abstractmethod
    def row_blocks(self) -> Iterator[tuple[slice, Array]]:
        """U, some rows at a time."""

    def times(self, directions: Array) -> "Basis":
        """The basis U·Q, for orthonormal columns Q."""
        return ArrayBasis(self.expand(directions), self.constant)

    def split(self, target: Target) -> tuple[Array, float]:
        """z's coordinates, shape (r, q), and the squared length of its part outside U."""
        if target not in self._split:
            coordinates = self.project(target.z)
            outside = float(np.sum(target.z**2) - np.sum(coordinates**2))
            if outside < 1e-4 * target.total:  # the difference has lost its digits
                outside = float(np.sum((target.z - self.expand(coordinates)) ** 2))
            self._split[target] = coordinates, outside
        return self._split[target]


class ArrayBasis(Basis):
    """U held in memory."""

    def __init__(self, vectors: Array, constant: Array | None) -> None:
        super().__init__(len(vectors), constant)
        self.vectors = vectors

    def project(self, vectors: Array) -> Array:
        return self.vectors.T @ vectors

    def expand(self, coordinates: Array) -> Array:
        return self.vectors @ coordinates

    def fit_and_leverages(self, coordinates: Array, shrinkage: Array) -> tuple[Array, Array]:
        leverages = np.einsum("ij,ij,j->i", self.vectors, self.vectors, shrinkage)
        return self.expand(shrinkage[:, None] * coordinates), leverages

    def row_blocks(self) -> Iterator[tuple[slice, Array]]:
        yield slice(None), self.vectors


class SpectralHat(Hat):
    """A symmetric hat, from a :class:`RidgePath`.

    It holds ``slack = 1 − s``, because the loss rank depends on the digits of 1 − s.

    Example:
        >>> import numpy as np
        >>> from lorp_opt.plugin import Dataset
        >>> data = Dataset.of(np.arange(4.0)[:, None], np.array([1.0, 3, 2, 6]))
        >>> from lorp_opt.hats import RidgePath
        >>> RidgePath.from_features(data.X, data).at(5.0).slack.round(2).tolist()
        [0.5]
    """

    def __init__(self, basis: Basis, slack: Array) -> None:
        super().__init__(basis.n, basis.constant)
        self.basis = basis
        self.slack = slack
        self._leverages: Array | None = None

    @classmethod
    def projection(cls, vectors: Array) -> "SpectralHat":
        """M = UUᵀ for orthonormal columns U, with no intercept: for ``center=False``."""
        return cls(ArrayBasis(vectors, None), np.zeros(vectors.shape[1]))

    def apply(self, vectors: Array) -> Array:
        return self.basis.expand((1 - self.slack)[:, None] * self.basis.project(vectors))

    def apply_transposed(self, vectors: Array) -> Array:
        return self.apply(vectors)

    def diagonal(self) -> Array:
        if self._leverages is None:
            no_outputs = np.zeros((len(self.slack), 0))
            _, self._leverages = self.basis.fit_and_leverages(no_outputs, 1 - self.slack)
        return self._leverages + (0 if self.constant is None else self.constant**2)

    def degrees_of_freedom(self) -> float:
        return float(np.sum(1 - self.slack)) + self.n - self.m

    def spectrum(self) -> Spectrum:
        return self._spectrum(self.slack)

    def squared_spectrum(self, gamma: float = 1.0) -> Spectrum:
        return self._spectrum((1 - gamma + gamma * self.slack) ** 2)

    def residuals(self, target: Target) -> Array:
        coordinates, _ = self.basis.split(target)
        return target.z - self.basis.expand((1 - self.slack)[:, None] * coordinates)

    def _residuals_and_diagonal(self, target: Target) -> tuple[Array, Array]:
        if self._leverages is not None:
            return self.residuals(target), self.diagonal()
        coordinates = self.basis.split(target)[0]
        fit, self._leverages = self.basis.fit_and_leverages(coordinates, 1 - self.slack)
        return target.z - fit, self.diagonal()

    def squared_loss(self, target: Target) -> float:
        return self._loss(target, self.slack**2)

    def penalized_loss(self, target: Target) -> float:
        return self._loss(target, self.slack)

    def _loss(self, target: Target, factors: Array) -> float:
        coordinates, outside = self.basis.split(target)
        return outside + float((factors @ coordinates**2).sum())

    def _spectrum(self, values: Array) -> Spectrum:
        return Spectrum(values, np.ones(len(values))).with_ones(self.m - len(values))
