"""How well the rows determine a kernel's learned scales, from which the host finds their code.

With A = I + W^½·K·W^½/ridge = CCᵀ and a = A⁻¹z/σ, the columns C⁻¹(∂A/∂θⱼ)a/√2 have the *average
information* of restricted maximum likelihood as their Gram matrix. So they can stand for the
gradients of single rows, at the cost of one factorisation.
"""

import numpy as np
from scipy import linalg

from lorp_opt.plugin import Array, Dataset, Params, State

from .kernels import additive_features, map_inputs, profile, squared_distances
from .scales import LEARNING_ROWS


def scale_gradients(data: Dataset, mapping: State, params: Params) -> dict[str, Array]:
    """By the logs of ``scales``, and of ``additive`` if it is there. Each has shape (rows, p)."""
    sample = data.sample(LEARNING_ROWS)
    X, target = map_inputs(mapping, sample.X), sample.target
    scaled, mixed = X * params["scales"], "additive" in params
    kernel, slope, factor = profile(params["kernel"], squared_distances(scaled, scaled))
    if mixed:
        cosines, owners = additive_features(mapping, X)
        curves, lines = cosines * np.asarray(params["additive"])[owners], scaled * params["linear"]
        kernel = kernel + curves @ curves.T + lines @ lines.T
    root = target.root_weights / np.sqrt(max(params.get("ridge", 1.0), 1e-9 * np.trace(kernel)))
    cholesky = np.linalg.cholesky(np.eye(sample.n) + root * kernel * root.T)
    duals = linalg.cho_solve((cholesky, True), target.z)
    duals *= root / np.sqrt(target.floored(np.vdot(duals, target.z)) / target.z.size)

    def changes(dual: Array) -> dict[str, Array]:
        """(∂K/∂θⱼ)·dual for each j. ``dual`` has shape (n, 1)."""
        differences = scaled**2 * (slope @ dual) - 2 * scaled * (slope @ (scaled * dual))
        by_scales = 2 * factor * (differences + slope @ (scaled**2 * dual))
        if not mixed:
            return {"scales": by_scales}
        by_curves = 2 * curves * (dual.T @ curves) @ np.eye(X.shape[1])[owners]
        return {"scales": by_scales + 2 * lines * (dual.T @ lines), "additive": by_curves}

    outputs, size = [changes(dual[:, None]) for dual in duals.T], np.sqrt(data.n / sample.n / 2)
    return {
        name: size
        * np.vstack(
            [linalg.solve_triangular(cholesky, root * own[name], lower=True) for own in outputs]
        )
        for name in outputs[0]
    }
