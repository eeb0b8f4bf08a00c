"""kNN on a circular grid, where the Fourier basis diagonalises the hat."""

from functools import reduce

import numpy as np

from ..common.types import Array


def circular_knn_spectrum(side: int, width: int, dimensions: int = 1) -> Array:
    """The eigenvalues of M on a torus of side^d points, the constant's (1) first.

    Each point averages the cube of k = width^d points around it, so distance is the maximum norm.
    In one dimension b_l = sin(πlk/n)/(k·sin(πl/n)), and in d the spectrum is their tensor product.

    Example:
        >>> circular_knn_spectrum(4, 3).round(2).tolist()
        [1.0, 0.33, -0.33, 0.33]
    """
    if width % 2 == 0 or not 0 < width <= side:
        raise ValueError(f"width must be odd and from 1 to side = {side}, not {width}.")
    angles = np.pi * np.arange(1, side) / side
    line = np.r_[1.0, np.sin(width * angles) / (width * np.sin(angles))]
    return reduce(np.kron, [line] * dimensions)
