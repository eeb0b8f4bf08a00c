"""Balls of the ρ-norm."""

from math import lgamma, log, pi

import numpy as np

from ..common.types import Array


def log_unit_ball(n: int, rho: float = 2.0) -> float:
    """log v_n = n·log(2Γ(1 + 1/ρ)) − log Γ(1 + n/ρ).

    Example:
        >>> round(log_unit_ball(2), 3)  # log π
        1.145
    """
    return n * (log(2) + lgamma(1 + 1 / rho)) - lgamma(1 + n / rho)


def log_unit_section(n: int, m: int, rho: float) -> float:
    """The log volume of the unit ρ-ball's section by an m-dimensional subspace in general position.

    n·log(2Γ(1 + 1/ρ)) − log Γ(1 + m/ρ) − ((n − m)/2)·log(2π·Γ(3/ρ)/Γ(1/ρ)), which is exact for
    ρ = 2 and for m = n. Otherwise it takes the components across the subspace to be normal.

    Example:
        >>> round(log_unit_section(3, 2, 2.0), 3)  # a ball's section is a disc
        1.145
    """
    variance = lgamma(3 / rho) - lgamma(1 / rho)
    whole = n * (log(2) + lgamma(1 + 1 / rho))
    return whole - lgamma(1 + m / rho) - (n - m) / 2 * (log(2 * pi) + variance)


def rho_norm(values: Array, rho: float) -> float:
    """(Σ|vᵢ|^ρ)^(1/ρ), without overflow.

    Example:
        >>> import numpy as np
        >>> round(rho_norm(np.array([3.0, -4.0]), 2), 3)
        5.0
    """
    largest = float(np.abs(values).max())
    return largest * float(np.sum((np.abs(values) / largest) ** rho)) ** (1 / rho) if largest else 0
