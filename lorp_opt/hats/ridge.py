"""Every hat of a penalised fit, from one decomposition."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from ..common.deadline import check_time
from ..common.errors import ImpossibleCandidate
from ..common.minimize import minimize_on_grid
from ..common.types import Array
from ..data.dataset import Dataset
from ..data.target import Target
from .design import Design, Features, StreamedBasis, dense, sparse_if_quicker
from .spectral import ArrayBasis, Basis, SpectralHat

_EPS = np.finfo(float).eps
_NEGLIGIBLE = 1e-10  # a singular value, over the largest, that is taken for 0


@dataclass(frozen=True, eq=False)
class RidgePath:
    """The hats M_λ = U·diag(d/(d + λ))·Uᵀ. A family returns it, and the host finds the best λ.

    Attributes:
        basis: U.
        strengths: d, shape (r,). Infinite in directions that are not penalised.
        transform: Takes coordinates in U to coefficients.
        offset: The mean of each basis function, which the intercept absorbs.
        features: Gives rows of Φ, if the path was made from such.

    Example:
        >>> import numpy as np
        >>> from lorp_opt.plugin import Dataset
        >>> data = Dataset.of(np.arange(4.0)[:, None], np.array([1.0, 3, 2, 6]))
        >>> round(RidgePath.from_features(data.X, data).at(5.0).degrees_of_freedom(), 2)
        1.5
    """

    basis: Basis
    strengths: Array
    transform: Array
    offset: Array
    features: Features | None = None

    @classmethod
    def from_features(
        cls,
        features: Array | Features,
        data: Dataset,
        *,
        transform: Array | None = None,
        unpenalized: int = 0,
    ) -> "RidgePath":
        """The fits that minimise ‖y − a − Φ·T·β‖² + λ‖β‖².

        Args:
            features: Φ as an array, or a function from a slice of rows to those rows of Φ,
                dense or sparse.
            data: The rows' weights and the memory budget.
            transform: T, the identity by default.
            unpenalized: How many leading entries of β are left out of the penalty.
        """
        read = features if callable(features) else features.__getitem__
        if transform is None and not unpenalized and read(slice(0, 1)).shape[1] > data.n:
            wide = dense(read(slice(0, data.n)))
            dual = cls.from_kernel(wide @ wide.T, data)
            mean = data.weights @ wide / data.weights.sum()
            return cls(dual.basis, dual.strengths, wide.T @ dual.transform, mean, read)
        design = Design(read, data)
        factor = None if transform is None else sparse_if_quicker(transform)
        gram = design.gram if factor is None else factor.T @ design.gram @ factor
        if not np.isfinite(gram).all():
            raise ImpossibleCandidate("a basis function is not finite on this data")
        free, rest = slice(0, unpenalized), slice(unpenalized, None)
        values, vectors = _eigen(gram[free, free], 1e-10 * np.trace(gram[free, free]))
        leading = vectors / np.sqrt(values)
        overlap = leading.T @ gram[free, rest]
        scale = design.size if transform is None else np.trace(gram[rest, rest])
        remaining = gram[rest, rest] - overlap.T @ overlap
        strengths, vectors = _eigen(remaining, 1e-13 * scale, most=data.target.m - len(values))
        trailing = vectors / np.sqrt(strengths)
        inner = np.block(
            [
                [leading, -leading @ (overlap @ trailing)],
                [np.zeros((len(trailing), len(values))), trailing],
            ]
        )
        whole = inner if factor is None else factor @ inner
        strengths = np.r_[np.full(len(values), np.inf), strengths]
        return cls(StreamedBasis(design, whole), strengths, whole, design.mean, read)

    @classmethod
    def projection(
        cls, features: Array | Features, data: Dataset, *, cutoff: float = 1e-12
    ) -> "RidgePath":
        """Least squares on Φ and a constant: a path with one hat, whatever λ.

        With Φ's columns scaled to length 1, singular values below ``cutoff`` count as zero.
        """
        read = features if callable(features) else features.__getitem__
        width = read(slice(0, 1)).shape[1]
        if 8 * 4 * data.n * width > data.memory / 4:
            design = Design(read, data)
            lengths = np.sqrt(np.maximum(np.diag(design.gram), 1e-300))
            values, vectors = _eigen(design.gram / np.outer(lengths, lengths), 1e-12 * width)
            whole = vectors / np.sqrt(values) / lengths[:, None]
            basis = StreamedBasis(design, whole)
            return cls(basis, np.full(len(values), np.inf), whole, design.mean, read)

        # An SVD keeps twice the digits of the Gram matrix, where Φ fits in memory.
        matrix = np.asarray(read(slice(0, data.n)), dtype=float)
        if not np.isfinite(matrix).all():
            raise ImpossibleCandidate("a basis function is not finite on this data")
        mean = np.average(matrix, axis=0, weights=data.weights)
        noise = 100 * _EPS * np.linalg.norm(matrix, axis=0)
        root = data.target.root_weights
        matrix = root * (matrix - mean)
        matrix -= root * (root.T @ matrix) / data.weights.sum()
        lengths = np.linalg.norm(matrix, axis=0)
        lengths[lengths <= noise] = np.inf
        left, singular, right = np.linalg.svd(matrix / lengths, full_matrices=False)
        rank = min(int(np.sum(singular > cutoff)), data.target.m)
        whole = right[:rank].T / singular[:rank] / lengths[:, None]
        in_memory = ArrayBasis(np.ascontiguousarray(left[:, :rank]), data.target.constant)
        return cls(in_memory, np.full(rank, np.inf), whole, mean, read)

    @classmethod
    def from_kernel(cls, kernel: Array, data: Dataset) -> "RidgePath":
        """Kernel ridge with an intercept. Its coefficients multiply the kernel's columns."""
        root, share = data.target.root_weights, data.weights / data.weights.sum()
        mean = share @ kernel
        centered = (kernel - mean - mean[:, None] + mean @ share) * (root * root.T)
        rounding = 10 * _EPS * float(data.weights @ np.diag(kernel))
        strengths, vectors = _eigen(centered, rounding, most=data.target.m)
        # Weak directions mix with the constant one in rounding, and 1/d would magnify that.
        vectors -= root * (root.T @ vectors) / data.weights.sum()
        basis = ArrayBasis(vectors, data.target.constant)
        return cls(basis, strengths, root * vectors / strengths, mean)

    def restricted(self, equalities: Array) -> "RidgePath":
        """The same penalised fits, among the coefficients β for which ``equalities @ β`` is 0."""
        if not len(equalities):
            return self
        normals = equalities @ self.transform
        free = linalg.null_space(normals / np.linalg.norm(normals, axis=1)[:, None], _NEGLIGIBLE)
        # The penalty is Σc²/d in the coordinates c. Its principal axes are the new directions.
        roots = self.strengths**-0.5
        _, sizes, axes = np.linalg.svd(roots[:, None] * free, full_matrices=False)
        directions, penalized = free @ axes.T, sizes > _NEGLIGIBLE * roots.max()
        strengths = np.divide(1, sizes**2, out=np.full(len(sizes), np.inf), where=penalized)
        basis, transform = self.basis.times(directions), self.transform @ directions
        return RidgePath(basis, strengths, transform, self.offset, self.features)

    def at(self, ridge: float) -> SpectralHat:
        if not ridge >= 0 or np.isinf(ridge):
            raise ValueError(f"A ridge must be a finite number of at least 0, not {ridge}.")
        return SpectralHat(self.basis, ridge / (self.strengths + ridge))

    def best(self, score: Callable[[SpectralHat], float]) -> float:
        """The λ whose hat has the lowest score, from no shrinkage to complete shrinkage."""
        finite = self.strengths[np.isfinite(self.strengths)]
        if not len(finite):
            return 0.0
        # With as many directions as rows, λ → 0 interpolates, and leave-one-out loses its digits.
        margin = 1e-3 if len(self.strengths) >= self.basis.n - 1 else 1e-6
        low, high = np.log(margin * finite.min()), np.log(1e4 * finite.max())
        grid = np.linspace(low, high, int((high - low) / 2.5) + 2)
        return float(np.exp(minimize_on_grid(lambda t: score(self.at(np.exp(t))), grid, 0.02)[0]))

    def coefficients(self, target: Target, ridge: float = 0.0) -> tuple[Array, Array]:
        """The weights of the basis functions, shape (width, q), and the intercept, shape (q,)."""
        coordinates, _ = self.basis.split(target)
        weights = self.transform @ ((1 - self.at(ridge).slack)[:, None] * coordinates)
        return weights, target.mean - self.offset @ weights


def _eigen(matrix: Array, threshold: float, most: float = np.inf) -> tuple[Array, Array]:
    """The ``most`` largest eigenpairs above ``threshold``, in ascending order."""
    check_time()
    values, vectors = np.linalg.eigh(matrix)  # which, unlike SciPy's, releases the GIL
    kept = (values > max(threshold, 1e-300)) & (np.arange(len(values)) >= len(values) - most)
    return values[kept], vectors[:, kept]
