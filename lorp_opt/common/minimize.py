"""One-dimensional minimisation of a score that may have several dips."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar

from .types import Array


def minimize_on_grid(
    function: Callable[[float], float], grid: Array, tolerance: float
) -> tuple[float, float]:
    """The best point of an ascending grid, refined between its neighbours, and its value.

    Example:
        >>> import numpy as np
        >>> round(minimize_on_grid(lambda x: (x - 1.3) ** 2, np.arange(4.0), 1e-6)[0], 2)
        1.3
    """

    def finite(point: float) -> float:
        value = function(point)
        return value if np.isfinite(value) else 1e100

    values = [finite(point) for point in grid]
    best = int(np.argmin(values))
    bounds = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    found = minimize_scalar(finite, bounds=bounds, method="bounded", options={"xatol": tolerance})
    if found.fun < values[best]:
        return float(found.x), float(found.fun)
    return float(grid[best]), float(values[best]) if values[best] < 1e100 else np.inf
