"""The hat of several fits in turn, each to the residuals of those before it."""

from collections.abc import Sequence

import numpy as np

from ..common.types import Array
from .base import Hat
from .dense import DenseHat
from .forms import EXACT_ROWS
from .sparse import OperatorHat

_EXACT_LEVERAGES = 32  # rows whose leverages calibrate the others', in a large table


def stagewise(hats: Sequence[Hat]) -> Hat:
    """M with I − M = (I − Mₖ)⋯(I − M₁). For two hats, M = M₁ + M₂(I − M₁).

    Example:
        >>> import numpy as np
        >>> from lorp_opt.hats import DenseHat
        >>> half = DenseHat(np.eye(4) / 2)
        >>> round(stagewise([half, half]).degrees_of_freedom(), 2)
        3.0
    """
    total = StagewiseHat(hats)
    return total if total.n > EXACT_ROWS else DenseHat(total.to_array(), total.constant)


class StagewiseHat(OperatorHat):
    """:func:`stagewise` without forming it. Each stage fits its own intercept."""

    def __init__(self, hats: Sequence[Hat]) -> None:
        super().__init__(hats[0].n, hats[0].constant)
        self.hats = hats

    def apply(self, vectors: Array) -> Array:
        residuals = vectors
        for hat in self.hats:
            residuals = self.centered(residuals)
            residuals = residuals - hat.apply(residuals)
        return vectors - residuals

    def apply_transposed(self, vectors: Array) -> Array:
        residuals = vectors
        for hat in reversed(self.hats):
            residuals = self.centered(residuals) - hat.apply_transposed(residuals)
        return self.centered(vectors) - residuals

    def diagonal(self) -> Array:
        """An estimate, since each exact leverage costs a product with every stage.

        A row's leverage is about the largest of its stages' where they fit the same directions,
        and their sum where they fit different ones. A few exact rows tell where between it lies.
        """
        rows = np.linspace(0, self.n - 1, min(_EXACT_LEVERAGES, self.n)).astype(int)
        units = np.zeros((self.n, len(rows)))
        units[rows, np.arange(len(rows))] = 1
        centered = self.centered(units)
        exact = np.diag((self.apply(centered) + units - centered)[rows])
        stages = np.array([hat.diagonal() for hat in self.hats])
        largest = stages.max(axis=0)
        rest = (stages.sum(axis=0) - largest) * (1 - largest)
        share = np.linalg.lstsq(rest[rows, None], exact - largest[rows])[0]
        return largest + share * rest
