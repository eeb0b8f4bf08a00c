"""Hats known by their products with vectors, whose spectra are estimated by Lanczos quadrature."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg, sparse

from ..common.types import Array
from .base import Hat, Spectrum


class OperatorHat(Hat):
    """Estimates spectra on random probes that depend on n alone.

    Rivals share the probes, so that much of the error cancels in their difference.
    """

    def __init__(self, n: int, constant: Array | None) -> None:
        super().__init__(n, constant)
        self._spectra: dict[float, Spectrum] = {}

    def squared_trace(self, gamma: float) -> float | None:
        """The exact tr BᵀB where it is cheap, as a control variate."""
        return None

    def squared_spectrum(self, gamma: float = 1.0) -> Spectrum:
        def multiply(vectors: Array) -> Array:
            image = vectors - gamma * self.apply(vectors)
            return self.centered(image) - gamma * self.apply_transposed(image)

        if gamma not in self._spectra:
            count = int(np.clip(100_000 // self.n, 2, 64))
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (self.n, count))
            steps = min(36 if self.n <= 10_000 else 20, self.m)
            diagonals, couplings = lanczos(multiply, self.centered(signs), steps)
            trace, fewer = self.squared_trace(gamma), steps * 2 // 3 + 1
            rough = _quadrature(diagonals[:, :fewer], couplings[:, :fewer], self.m, trace)
            fine = _quadrature(diagonals, couplings, self.m, trace)
            self._spectra[gamma] = replace(fine, rough=rough)
        return self._spectra[gamma]


class SparseHat(OperatorHat):
    """M as a SciPy sparse array.

    Example:
        >>> from scipy import sparse
        >>> SparseHat(sparse.eye_array(4).tocsr() / 2).degrees_of_freedom()
        2.0
    """

    def __init__(self, matrix: Any, constant: Array | None = None) -> None:
        super().__init__(matrix.shape[0], constant)
        self.matrix = matrix.tocsr()

    def apply(self, vectors: Array) -> Array:
        return _times(self.matrix, vectors)

    def apply_transposed(self, vectors: Array) -> Array:
        return self.centered(_times(self.matrix.T, vectors))

    def diagonal(self) -> Array:
        return self._diagonal_of(self.matrix)

    def squared_trace(self, gamma: float) -> float:
        entries = self.matrix.data
        trace = self.n - 2 * gamma * self.matrix.diagonal().sum() + gamma**2 * (entries @ entries)
        if self.constant is not None:
            trace -= np.sum((self.constant - gamma * (self.matrix @ self.constant)) ** 2)
        return float(trace)


def _times(matrix: Any, vectors: Array) -> Array:
    """SciPy's product with a few columns is slower than that with each in turn."""
    if vectors.shape[1] > 4:
        return matrix @ vectors
    return np.array([matrix @ column for column in vectors.T]).T


def rescaled(matrix: Any, rows: Array, columns: Array) -> Any:
    """diag(rows)·A·diag(columns) for a sparse A, at one pass over its entries."""
    matrix = sparse.csr_array(matrix)
    entries = matrix.data * np.repeat(rows, np.diff(matrix.indptr)) * columns[matrix.indices]
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), matrix.shape)


class SumHat(OperatorHat):
    """Σ wⱼ·Mⱼ, without forming it."""

    def __init__(self, hats: Sequence[Hat], weights: Sequence[float]) -> None:
        super().__init__(hats[0].n, hats[0].constant)
        self.terms = list(zip(weights, hats, strict=True))

    def apply(self, vectors: Array) -> Array:
        return self._sum(lambda hat: hat.apply(vectors))

    def apply_transposed(self, vectors: Array) -> Array:
        return self._sum(lambda hat: hat.apply_transposed(vectors))

    def diagonal(self) -> Array:
        return self._sum(lambda hat: hat.diagonal())

    def _sum(self, part: Callable[[Hat], Array]) -> Array:
        return np.sum([weight * part(hat) for weight, hat in self.terms], axis=0)


def lanczos(multiply: Callable[[Array], Array], probes: Array, steps: int) -> tuple[Array, Array]:
    """For each probe, the two diagonals of S in its Krylov basis. Shapes (probes, steps)."""
    current = probes / np.maximum(np.linalg.norm(probes, axis=0), 1e-300)
    previous, coupling = np.zeros_like(current), np.zeros(probes.shape[1])
    diagonals, couplings = [], []
    for _ in range(steps):
        image = multiply(current) - coupling * previous
        diagonal = np.einsum("ij,ij->j", image, current)
        image -= diagonal * current
        coupling = np.sqrt(np.einsum("ij,ij->j", image, image))
        coupling[coupling < 1e-10] = 0  # an invariant subspace: later nodes get no weight
        previous, current = current, image / np.where(coupling > 0, coupling, np.inf)
        diagonals.append(diagonal)
        couplings.append(coupling)
    return np.transpose(diagonals), np.transpose(couplings)


def _quadrature(diagonals: Array, couplings: Array, m: int, trace: float | None) -> Spectrum:
    """Nodes θ and weights w with Σ w·f(θ) ≈ tr f(S) for every smooth f, tilted to a known trace."""
    pairs = [linalg.eigh_tridiagonal(d, c[:-1]) for d, c in zip(diagonals, couplings, strict=True)]
    values = np.maximum(np.concatenate([nodes for nodes, _ in pairs]), 1e-300)
    shares = np.concatenate([vectors[0] ** 2 for _, vectors in pairs]) / len(pairs)
    if trace is not None:
        deviations = values - shares @ values
        tilt = (trace / m - shares @ values) / max(shares @ deviations**2, 1e-12)
        shares = shares * np.maximum(1 + tilt * deviations, 0)
    kept = shares > 1e-16
    counts = m * shares[kept] / shares[kept].sum()
    return Spectrum(values[kept], counts, probes=len(pairs), traced=trace is not None)
