"""The contract between regressor families and loss families.

Notation: n rows, hat M, R = I − M. H is an n × m orthonormal basis of the directions that are
ranked: all but the constant one. With weights, every vector is multiplied by √w, and M stands
for W^½·M·W^−½.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.errors import ImpossibleCandidate
from ..common.types import Array
from ..data.target import Target


@dataclass(frozen=True)
class Spectrum:
    """Eigenvalues with their multiplicities, exact or estimated from random probes.

    ``traced`` says that the estimate was fitted to the exact trace.
    ``rough`` is an estimate from the same probes with fewer steps, which shows the steps' error.

    Example:
        >>> import numpy as np
        >>> float(Spectrum(np.array([0.5, 1.0]), np.array([2, 1])).trace)
        2.0
    """

    values: Array
    counts: Array
    probes: int = 0
    traced: bool = False
    rough: "Spectrum | None" = None

    @property
    def trace(self) -> float:
        return float(self.counts @ self.values)

    def log_det(self, alpha: float = 0.0) -> float:
        """log det(S + αI)."""
        with np.errstate(divide="ignore"):
            return float(self.counts @ np.log(self.values + alpha))

    def log_det_error(self, alpha: float = 0.0) -> float:
        """The standard error of ``log_det``.

        A probe's variance is at most 2‖f(S)‖²_F, where f is the part of the logarithm that the
        known traces of I and S do not account for.
        """
        if not self.probes or np.isinf(alpha):
            return 0.0
        root = np.sqrt(np.abs(self.counts))
        known = np.column_stack([root, root * self.values * self.traced])
        logs = root * np.log(np.maximum(self.values + alpha, 1e-300))
        rest = logs - known @ np.linalg.lstsq(known, logs)[0]
        drift = 0.0 if self.rough is None else self.rough.log_det(alpha) - self.log_det(alpha)
        return float(np.sqrt(2 * rest @ rest / self.probes + drift**2))

    def with_ones(self, count: int) -> "Spectrum":
        if count <= 0:
            return self
        values = np.concatenate([self.values, [1.0]])
        counts = np.concatenate([self.counts, [count]])
        rough = self.rough and self.rough.with_ones(count)
        return Spectrum(values, counts, self.probes, self.traced, rough)


class Hat(ABC):
    """A regressor's map from observed to fitted values.

    Args:
        n: The number of rows.
        constant: The unit vector that is filtered out, or None to rank all n directions.

    Example:
        >>> import numpy as np
        >>> mean = np.full((4, 4), 1 / 4)
        >>> from lorp_opt.hats import DenseHat
        >>> DenseHat(mean).apply(np.array([[1.0], [3], [2], [6]])).ravel().tolist()
        [3.0, 3.0, 3.0, 3.0]
    """

    def __init__(self, n: int, constant: Array | None) -> None:
        self.n = n
        self.constant = constant
        self.m = n - (constant is not None)

    @abstractmethod
    def apply(self, vectors: Array) -> Array:
        """M·v, for columns v of shape (n, k) that are orthogonal to the constant."""

    @abstractmethod
    def apply_transposed(self, vectors: Array) -> Array:
        """HHᵀ·Mᵀ·v, the transpose of ``apply``."""

    @abstractmethod
    def diagonal(self) -> Array:
        """The leverages, the intercept's included. Shape (n,)."""

    @abstractmethod
    def squared_spectrum(self, gamma: float = 1.0) -> Spectrum:
        """The eigenvalues of BᵀB, where B = (I − γM)H."""

    def spectrum(self) -> Spectrum:
        """The eigenvalues of Hᵀ(I − M)H, for a symmetric hat with 0 ≤ M ≤ I."""
        raise ImpossibleCandidate("the loss needs a symmetric hat")

    def log_det(self, gamma: float) -> tuple[float, float]:
        """log det(BᵀB) with B = (I − γM)H, and its standard error."""
        spectrum = self.squared_spectrum(gamma)
        return spectrum.log_det(), spectrum.log_det_error()

    def degrees_of_freedom(self) -> float:
        """tr M."""
        return float(self.diagonal().sum())

    def residuals(self, target: Target) -> Array:
        """Rz, shape (n, q)."""
        return target.z - self.apply(target.z)

    def squared_loss(self, target: Target) -> float:
        """‖Rz‖²."""
        return float(np.sum(self.residuals(target) ** 2))

    def penalized_loss(self, target: Target) -> float:
        """zᵀRz."""
        return float(np.sum(target.z * self.residuals(target)))

    def held_out_residuals(self, target: Target) -> Array:
        """Leave-one-out residuals rᵢ/(1 − Mᵢᵢ), shape (n, q)."""
        residuals, leverages = self._residuals_and_diagonal(target)
        slack = 1 - leverages[:, None]
        # A row that the model interpolates says nothing of its error: charge that of copying
        # another row at random.
        usual = residuals / np.maximum(slack, 1e-9)
        return np.where(slack > 1e-9, usual, np.sqrt(2) * target.z)

    def _residuals_and_diagonal(self, target: Target) -> tuple[Array, Array]:
        return self.residuals(target), self.diagonal()

    def to_array(self) -> Array:
        """The n × n matrix, the intercept included."""
        matrix = self.apply(self.centered(np.eye(self.n)))
        return matrix if self.constant is None else matrix + np.outer(self.constant, self.constant)

    def centered(self, vectors: Array) -> Array:
        """HHᵀ·v."""
        if self.constant is None:
            return vectors
        return vectors - np.dot(self.constant[:, None], self.constant[None] @ vectors)

    def restrict(self, matrix: Array) -> Array:
        """A·H, by the Householder reflection that takes the constant to the first axis."""
        if self.constant is None:
            return matrix
        mirror = self.constant.copy()
        mirror[0] += 1
        return matrix[:, 1:] - np.outer(matrix @ mirror, mirror[1:] / mirror[0])

    def _diagonal_of(self, matrix: Any) -> Array:
        """The diagonal of M·HHᵀ + uuᵀ, for a dense or sparse M and the constant u."""
        if self.constant is None:
            return matrix.diagonal()
        return matrix.diagonal() + self.constant * (self.constant - matrix @ self.constant)
