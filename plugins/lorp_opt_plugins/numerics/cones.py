"""Penalised least squares whose coefficients β must lie in a cone, Aβ ≥ 0.

A ridge path has coordinates c with β = T·c, and shrinks each by a factor s. In v = c/√s, the
penalised loss is the squared distance from the unconstrained fit v̂, plus a constant. So the
constrained fit is the projection of v̂ on the cone Bv ≥ 0, where B = A·T·diag(√s). By duality that
is v̂ + Bᵀμ, for the multipliers μ ≥ 0 that make it shortest: non-negative least squares.
"""

import numpy as np
from scipy.optimize import nnls

from lorp_opt import ImpossibleCandidate
from lorp_opt.hats import RidgePath
from lorp_opt.plugin import Array, Target

_ROUNDING = 1e-12  # a row of B that is this much shorter than the longest constrains nothing
_PIVOTS = 30  # for each constraint; SciPy's default of 3 is too few for nearly parallel ones


def fit_in_cone(path: RidgePath, target: Target, ridge: float, cone: Array) -> tuple[Array, Array]:
    """β, shape (width, q), and which rows of A bind each output, shape (rows, q).

    ``cone`` is A. The inequalities hold but for rounding.
    """
    roots = np.sqrt(1 - path.at(ridge).slack)
    fits = roots[:, None] * path.basis.split(target)[0]
    normals = cone @ path.transform * roots
    lengths = np.linalg.norm(normals, axis=1)
    real = lengths > _ROUNDING * lengths.max()
    normals = normals[real] / lengths[real, None]
    binding = np.zeros((len(cone), target.outputs), dtype=bool)
    for output, fit in enumerate(fits.T):
        if np.any(normals @ fit < 0):
            multipliers = _multipliers(normals, fit)
            fits[:, output] += multipliers @ normals
            binding[real, output] = multipliers > 0
    return path.transform @ (roots[:, None] * fits), binding


def _multipliers(normals: Array, fit: Array) -> Array:
    size = np.abs(fit).max()  # the solver's tolerances are absolute
    try:
        return size * nnls(normals.T, -fit / size, maxiter=_PIVOTS * len(normals))[0]
    except RuntimeError as error:
        raise ImpossibleCandidate("its constrained fit does not converge") from error
