"""A spectral hat's error on sets of rows that are left out whole, in closed form.

A set's residuals r become (I − M_ss)⁻¹r when it is left out, as a row's become r/(1 − Mᵢᵢ).
"""

import numpy as np

from ..common.types import Array
from ..data.target import Target
from .spectral import Basis, SpectralHat

_STEADYING = 1e-9  # for a direction that only one set has, and that is not penalised


class LeftOut:
    """Prepares what all the hats of one basis share. ``sets`` numbers each row's set from 0."""

    def __init__(self, basis: Basis, target: Target, sets: Array) -> None:
        assert target.constant is not None
        coordinates = basis.split(target)[0]
        self._coordinates = np.pad(coordinates, ((1, 0), (0, 0)))
        width = sum(coordinates.shape) + 1
        self._parts = [np.zeros((0, width))] * (sets.max() + 1)
        for rows, vectors in basis.row_blocks():
            block = np.column_stack([target.constant[rows], vectors, target.z[rows]])
            for place in np.unique(sets[rows]):
                part = np.vstack([self._parts[place], block[sets[rows] == place]])
                # Rotating a set's rows changes no sum of squares, and leaves at most `width`.
                self._parts[place] = np.linalg.qr(part, "r") if len(part) > width else part

    def error(self, hat: SpectralHat) -> float:
        """The sum of the squared errors."""
        roots, total = np.sqrt(np.r_[1, 1 - hat.slack]), 0.0
        for part in self._parts:
            vectors = part[:, : len(roots)] * roots
            residuals = part[:, len(roots) :] - vectors @ (roots[:, None] * self._coordinates)
            rest = (1 + _STEADYING) * np.eye(len(part)) - vectors @ vectors.T
            total += float(np.sum(np.linalg.solve(rest, residuals) ** 2))
        return total
