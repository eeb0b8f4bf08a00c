"""The ellipsoid {z′ : z′ᵀ(S + αI)z′ ≤ zᵀ(S + αI)z}."""

from math import inf, isinf, log

import numpy as np

from ..common.types import Array
from ..data.target import Target
from ..hats import Spectrum
from .ball import log_unit_ball


def ellipsoid_rank(loss: float, spectrum: Spectrum, target: Target, alpha: float) -> float:
    """LR = (m/2)·log(loss + α‖z‖²) − ½·log det(S + αI) + log v_m, where loss = zᵀSz.

    With q outputs, m becomes mq and the determinant counts q times. α = ∞ is the null model.

    Example:
        >>> import numpy as np
        >>> from lorp_opt.plugin import Dataset
        >>> data = Dataset.of(np.arange(4.0)[:, None], np.array([1.0, 3, 2, 6]))
        >>> from lorp_opt.hats import Spectrum
        >>> spectrum = Spectrum(np.array([0.0, 1.0]), np.array([1, 2]))
        >>> round(ellipsoid_rank(4.2, spectrum, data.target, alpha=0.5), 2)
        5.0
    """
    size = target.m * target.outputs
    if isinf(alpha):
        return size / 2 * log(target.total) + log_unit_ball(size)
    radius = log(target.expected(loss, spectrum.trace) + alpha * target.total)
    return size / 2 * radius - target.outputs / 2 * spectrum.log_det(alpha) + log_unit_ball(size)


def best_alpha(loss: float, spectrum: Spectrum, target: Target) -> float:
    """The α in [0, ∞] that minimises :func:`ellipsoid_rank`.

    It solves g(α) = ρ, with ρ = loss/‖z‖² and g(α) = harmonic mean(λᵢ + α) − α. As g is concave
    and rises to the mean of the λᵢ, Newton's method from 0 converges from below. For a
    projection of rank d the root is the paper's ρd/((1 − ρ)m − d), reached in a few steps.

    Example:
        >>> import numpy as np
        >>> from lorp_opt.plugin import Dataset
        >>> data = Dataset.of(np.arange(4.0)[:, None], np.array([1.0, 3, 2, 6]))
        >>> from lorp_opt.hats import RidgePath
        >>> hat = RidgePath.projection(data.X, data).at(0.0)
        >>> round(best_alpha(hat.penalized_loss(data.target), hat.spectrum(), data.target), 2)
        0.27
    """
    values, counts = spectrum.values, spectrum.counts
    ratio, m = target.expected(loss, spectrum.trace) / target.total, counts.sum()
    mean = spectrum.trace / m
    if ratio >= mean * (1 - 1e-9):
        return inf
    alpha = 0.0 if values.min() > 1e-40 else 1e-40
    for _ in range(60):
        inverse = counts / (values + alpha)
        total = inverse.sum()
        gap = ratio - inverse @ values / total
        slope = m * (inverse @ (1 / (values + alpha))) / total**2 - 1
        if gap <= 0:
            break
        if slope <= 1e-12 or alpha > 1e6 * mean:
            return inf
        alpha += gap / slope
        if gap / slope < 1e-9 * alpha:
            break
    return float(alpha)


def efficient_rank(loss: float, dimension: float, target: Target) -> float:
    """The paper's mean-efficient rank, in its corrected-AIC form.

    With α = exp(−m(m + d)/(d(m − d − 2))), LR ≈ (m/2)·log loss + m(m + d)/(2(m − d − 2)) + log v_m.
    The exact formula with this α is no substitute: α‖z‖² swamps a small loss.

    Example:
        >>> import numpy as np
        >>> from lorp_opt.plugin import Target
        >>> round(efficient_rank(4.2, 2, Target(np.arange(20.0)[:, None], np.ones(20))), 2)
        23.87
    """
    m, size = target.m, target.m * target.outputs
    if dimension >= m - 2:
        return inf
    charge = m * (m + dimension) / (m - dimension - 2)
    value = size / 2 * log(target.floored(loss)) + target.outputs * charge / 2
    return value + log_unit_ball(size)


def fitted_penalty_rank(
    losses: tuple[float, float], pencil: tuple[Array, Array], target: Target, alpha: float
) -> float:
    """The rank under S_α = RᵀR + αMᵀM, the penalty α‖ŷ‖².

    Args:
        losses: ‖Rz‖² and ‖Mz‖².
        pencil: Vectors a and b with det S_α = Π(aᵢ + α·bᵢ).
        target: The observed y.
        alpha: The penalty's weight.

    Example:
        >>> import numpy as np
        >>> from lorp_opt.plugin import Dataset
        >>> data = Dataset.of(np.arange(4.0)[:, None], np.array([1.0, 3, 2, 6]))
        >>> pencil = np.array([0.0, 1, 1]), np.array([1.0, 0, 0])
        >>> round(fitted_penalty_rank((4.2, 9.8), pencil, data.target, 0.5), 2)
        5.09
    """
    size = target.m * target.outputs
    with np.errstate(divide="ignore"):
        log_det = float(np.log(pencil[0] + alpha * pencil[1]).sum())
    radius = log(target.floored(losses[0]) + alpha * target.floored(losses[1]))
    return size / 2 * radius - target.outputs / 2 * log_det + log_unit_ball(size)
