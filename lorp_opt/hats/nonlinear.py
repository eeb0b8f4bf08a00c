"""A regressor that is not linear in y, known only by what it fits."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..common.errors import ImpossibleCandidate
from ..common.types import Array
from ..data.target import Target
from .base import Hat, Spectrum

Refit = Callable[[Array, Array, Array], Array]


class NonlinearHat(Hat):
    """Stands in for M where there is none, so that a loss can sample its volume.

    Args:
        refit: ``refit(y, train, test)`` fits ``y[train]`` and predicts the rows ``test``.
        target: The observed y, of one output.
        budget: About how many fits one volume may take.
        bounds: The range of y, if it has one. The volume is then taken within that cube.

    Example:
        >>> import numpy as np
        >>> from lorp_opt.plugin import Dataset
        >>> data = Dataset.of(np.arange(4.0)[:, None], np.array([1.0, 3, 2, 6]))
        >>> def median(y, train, test):
        ...     return np.full(len(test), np.median(y[train]))
        >>> hat = NonlinearHat(median, data.target, budget=1000)
    """

    def __init__(
        self,
        refit: Refit,
        target: Target,
        *,
        budget: int,
        bounds: tuple[float, float] | None = None,
    ) -> None:
        super().__init__(len(target.y), target.constant)
        self.refit = refit
        self.target = target
        self.budget = budget
        self.bounds = bounds

    def apply(self, vectors: Array) -> Array:
        rows, root, mean = np.arange(self.n), self.target.root_weights, self.target.mean
        fitted = [self.refit(y, rows, rows) for y in (vectors / root + mean).T]
        return root * (np.column_stack(fitted) - mean)

    def apply_transposed(self, vectors: Array) -> Array:
        raise ImpossibleCandidate("this needs a regressor that is linear in y")

    def squared_spectrum(self, gamma: float = 1.0) -> Spectrum:
        raise ImpossibleCandidate("the loss needs a regressor that is linear in y")

    def diagonal(self) -> Array:
        return self._sensitivities

    @cached_property
    def _sensitivities(self) -> Array:
        """∂ŷᵢ/∂yᵢ at the observed y."""
        step = 1e-4 * np.sqrt(self.target.total / self.n)
        moved = self.apply(self.target.z + step * np.eye(self.n))
        return (np.diag(moved) - self.apply(self.target.z)[:, 0]) / step

    def held_out_residuals(self, target: Target) -> Array:
        rows, y = np.arange(self.n), target.y[:, 0]
        held_out = [self.refit(y, np.delete(rows, row), rows[row : row + 1]) for row in rows]
        return target.root_weights * (target.y - np.array(held_out))
