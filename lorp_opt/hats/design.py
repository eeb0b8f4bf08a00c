"""A basis matrix Φ that is computed in blocks of rows, so that memory is linear in n."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse

from ..common.types import Array
from ..data.arrays import blocks
from ..data.dataset import Dataset
from .sparse import rescaled
from .spectral import Basis

Features = Callable[[slice], Any]


_SMALL = 250_000  # with fewer entries, sparse products cost more than they save


def dense(block: Any) -> Array:
    return block.toarray() if sparse.issparse(block) else block


def _row_products(block: Any, other: Array) -> Array:
    return np.einsum("ij,ij->i", dense(block), other)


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
        head = head if self._sparse else dense(head)
        stored = 2 * head.size // head.shape[0] if self._sparse else self.width
        # A first guess at the mean keeps the Gram matrix's digits when the mean is large.
        self._shift = np.zeros(self.width) if self._sparse else head.mean(axis=0)
        self._slices = blocks(data.n, 4 * stored if self._sparse else stored // 2)
        self._kept: list[tuple[slice, Any]] = []
        if 8 * data.n * stored <= 0.1 * data.memory:
            self._kept, self._features = list(self._blocks()), None

        gram, sums = np.zeros((self.width, self.width)), np.zeros(self.width)
        for rows, block in self._blocks():
            product = block.T @ block
            gram += product.toarray() if self._sparse else product
            sums += block.T @ self._root[rows, 0]
        self._offset = sums / data.weights.sum()
        self.mean = self._shift + self._offset
        self.size = float(np.trace(gram))
        self.gram = gram - np.outer(sums, self._offset)

    def _blocks(self) -> Iterator[tuple[slice, Any]]:
        if self._features is None:
            yield from self._kept
            return
        for rows in self._slices:
            block = self._features(rows)
            if self._sparse:
                yield rows, rescaled(block, self._root[rows, 0], np.ones(self.width))
            else:
                block = dense(block) - self._shift
                block *= self._root[rows]
                yield rows, block

    def transposed_times(self, vectors: Array) -> Array:
        product = sum(block.T @ vectors[rows] for rows, block in self._blocks())
        return product - np.outer(self._offset, self._root.T @ vectors)

    def times(self, coefficients: Array) -> Array:
        product = np.concatenate([block @ coefficients for _, block in self._blocks()])
        return product - self._root * (self._offset @ coefficients)

    def quadratic_form(self, matrix: Array) -> Array:
        """φᵢᵀ·A·φᵢ for each row."""
        pulled = matrix @ self._offset
        parts = []
        for rows, block in self._blocks():
            root = self._root[rows, 0]
            pieces = (block[part] for part in blocks(block.shape[0], self.width))
            own = np.concatenate([_row_products(piece, piece @ matrix) for piece in pieces])
            parts.append(own - 2 * root * (block @ pulled) + root**2 * (self._offset @ pulled))
        return np.concatenate(parts)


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

    def leverages(self, shrinkage: Array) -> Array:
        return self.design.quadratic_form((self.transform * shrinkage) @ self.transform.T)
