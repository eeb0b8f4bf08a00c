"""A basis matrix Φ that is computed in blocks of rows, so that memory is linear in n."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from ..common.cores import side_by_side
from ..common.deadline import check_time
from ..common.lapack import triangle_times
from ..common.types import Array
from ..data.arrays import blocks
from ..data.dataset import Dataset
from .sparse import rescaled
from .spectral import Basis

Features = Callable[[slice], Any]
T = TypeVar("T")

_AT_ONCE = 8  # blocks
_NARROW = 128  # columns; fewer give a block no more rows, as each thread holds copies of its own
# The share of the memory budget up to which Φ is kept. A sparse Φ that is multiplied as a dense one
# gets less, as it would be mostly zeros and is quick to compute again.
_KEPT, _KEPT_OF_SPARSE = 0.1, 0.025
_SMALL = 250_000  # with fewer entries, sparse products cost more than they save
_THIN = 0.15  # and with a larger share of them stored
_TALL = 8  # rows for each column, from which it pays to factor a matrix before multiplying by it


def dense(block: Any) -> Array:
    return block.toarray() if sparse.issparse(block) else block


def sparse_if_quicker(matrix: Array) -> Any:
    """The matrix, as a sparse one if it is large and mostly zeros."""
    thin = matrix.size > _SMALL and np.count_nonzero(matrix) < _THIN * matrix.size
    return sparse.csr_array(matrix) if thin else matrix


class Design:
    """Φ, centred and weighted. ``features(rows)`` gives an array or sparse matrix of its rows."""

    def __init__(self, features: Features, data: Dataset) -> None:
        self.n = data.n
        self.constant = data.target.constant
        self._root = data.target.root_weights
        self._features: Features | None = features
        head = features(slice(0, min(data.n, 200)))
        self.width: int = head.shape[1]
        self._sparse = sparse.issparse(head) and data.n * self.width > _SMALL
        self._sparse = self._sparse and head.size < _THIN * head.shape[0] * self.width
        share = _KEPT_OF_SPARSE if sparse.issparse(head) and not self._sparse else _KEPT
        head = head if self._sparse else dense(head)
        stored = 2 * head.size // head.shape[0] if self._sparse else self.width
        # A first guess at the mean keeps the Gram matrix's digits when the mean is large.
        self._shift = np.zeros(self.width) if self._sparse else head.mean(axis=0)
        self._slices = blocks(data.n, 4 * stored if self._sparse else max(stored, _NARROW) // 2)
        self._kept: list[Any] = []
        keep = 8 * data.n * stored <= share * data.memory
        # z's products are taken in the same pass, since computing Φ is most of a pass's cost.
        self._z = data.target.z

        def products(rows: slice, block: Any) -> tuple[Any, Array, Array]:
            vectors = np.c_[self._root[rows], self._z[rows]]
            return block if keep else None, dense(block.T @ block), block.T @ vectors

        kept, gram, both = [], np.zeros((self.width, self.width)), 0 * self._shift[:, None]
        for block, square, pulls in self._each(products):
            kept.append(block)
            gram, both = gram + square, both + pulls
        if keep:
            self._kept, self._features = kept, None
        sums, self._z_products = both[:, 0], both[:, 1:]
        self._offset = sums / data.weights.sum()
        self.mean = self._shift + self._offset
        self.size = float(np.trace(gram))
        self.gram = gram - np.outer(sums, self._offset)

    def _block(self, place: int) -> Any:
        if self._features is None:
            return self._kept[place]
        rows = self._slices[place]
        block = self._features(rows)
        if self._sparse:
            return rescaled(block, self._root[rows, 0], np.ones(self.width))
        block = dense(block) - self._shift
        block *= self._root[rows]
        return block

    def _each(self, function: Callable[[slice, Any], T]) -> Iterator[T]:
        """``function`` of each block's rows and entries, a few at a time to bound the memory."""
        places = range(len(self._slices))
        for first in places[::_AT_ONCE]:
            yield from side_by_side(
                lambda place: function(self._slices[place], self._block(place)),
                places[first : first + _AT_ONCE],
            )

    def transposed_times(self, vectors: Array) -> Array:
        """Φᵀ·v, for dense or sparse columns v."""
        product: Any = self._z_products
        if vectors is not self._z:
            product = sum(self._each(lambda rows, block: dense(block.T @ vectors[rows])))
        return product - np.outer(self._offset, self._root.T @ vectors)

    def times(self, coefficients: Array) -> Array:
        product = np.concatenate(list(self._each(lambda _, block: block @ coefficients)))
        return product - self._root * (self._offset @ coefficients)

    def row_blocks(self, transform: Array) -> Iterator[tuple[slice, Array]]:
        """Φ·T, some rows at a time."""
        shift = self._offset @ transform
        for place, rows in enumerate(self._slices):
            check_time()
            block = self._block(place)
            for part in blocks(block.shape[0], self.width):
                product = block[part] @ transform
                own = slice(rows.start + part.start, rows.start + part.start + len(product))
                product -= self._root[own] * shift
                yield own, product

    def times_and_lengths(self, coefficients: Array, transform: Array) -> tuple[Array, Array]:
        """Φ·c, and the squared length of each row of Φ·T, from one pass."""
        if self._sparse or self.n < _TALL * self.width or not transform.shape[1]:
            lengths = [np.einsum("ij,ij->i", b, b) for _, b in self.row_blocks(transform)]
            return self.times(coefficients), np.concatenate(lengths)
        # A triangle with the same TTᵀ halves the work.
        triangle = np.zeros((self.width, self.width), order="F")
        triangle[: transform.shape[1]] = np.linalg.qr(transform.T, mode="r")

        def both(rows: slice, block: Array) -> Array:
            centered = block - self._root[rows] * self._offset
            values = centered @ coefficients
            product = triangle_times(triangle, centered.T)
            return np.column_stack([values, np.einsum("ij,ij->j", product, product)])

        joined = np.concatenate(list(self._each(both)))
        return joined[:, :-1], joined[:, -1]


class StreamedBasis(Basis):
    """U = Φ·T, never formed."""

    def __init__(self, design: Design, transform: Array) -> None:
        super().__init__(design.n, design.constant)
        self.design = design
        self.transform = transform

    def project(self, vectors: Array) -> Array:
        return self.transform.T @ self.design.transposed_times(vectors)

    def expand(self, coordinates: Array) -> Array:
        return self.design.times(self.transform @ coordinates)

    def row_blocks(self) -> Iterator[tuple[slice, Array]]:
        return self.design.row_blocks(self.transform)

    def times(self, directions: Array) -> Basis:
        return StreamedBasis(self.design, self.transform @ directions)

    def fit_and_leverages(self, coordinates: Array, shrinkage: Array) -> tuple[Array, Array]:
        coefficients = self.transform @ (shrinkage[:, None] * coordinates)
        return self.design.times_and_lengths(coefficients, self.transform * np.sqrt(shrinkage))
