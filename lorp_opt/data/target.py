"""The observed y, in the coordinates in which volumes are taken."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common.types import Array

_WHOLE = 1e-3  # how near a count is to a whole number, after a file has rounded its rate


@dataclass(frozen=True, eq=False)
class Target:
    """y with its weights.

    Hats and losses work on ``z = √w·(y − mean)``, where the noise has one size in every row.

    Attributes:
        y: Shape (n, q), one column per output.
        weights: Shape (n,), relative precisions whose geometric mean is 1.
        center: Whether the constant direction is filtered out.
        jitter: For class labels, the deviation of noise that y is taken to carry. Without it, a
            smoother that copies its neighbours' labels would have no volume at all.
        weight_unit: Times ``weights``, the user's own.

    Example:
        >>> import numpy as np
        >>> Target(np.array([[1.0], [3.0]]), np.ones(2)).z.ravel().tolist()
        [-1.0, 1.0]
    """

    y: Array
    weights: Array
    center: bool = True
    jitter: float = 0.0
    weight_unit: float = 1.0

    @property
    def m(self) -> int:
        """Dimensions of each output's volume."""
        return len(self.y) - self.center

    @property
    def outputs(self) -> int:
        """q, the number of columns of y."""
        return self.y.shape[1]

    @cached_property
    def root_weights(self) -> Array:
        """Shape (n, 1)."""
        return np.sqrt(self.weights)[:, None]

    @cached_property
    def constant(self) -> Array | None:
        """The unit vector that is filtered out, shape (n,)."""
        return np.sqrt(self.weights / self.weights.sum()) if self.center else None

    @cached_property
    def mean(self) -> Array:
        """Shape (q,). Taken about the first row, so that a constant y is centred exactly."""
        if not self.center:
            return np.zeros(self.outputs)
        weighted = (self.y - self.y[0]) * self.weights[:, None]
        return self.y[0] + weighted.sum(axis=0) / self.weights.sum()

    @cached_property
    def z(self) -> Array:
        return self.root_weights * (self.y - self.mean)

    @cached_property
    def resolution(self) -> float:
        """The smallest residual that means anything. An exact fit is charged this much."""
        spread = np.sqrt(np.mean(self.z**2))
        return float(max(1e-10 * spread, 8 * np.finfo(float).eps * np.abs(self.y).max(), 1e-100))

    @cached_property
    def total(self) -> float:
        """‖z‖², the loss of the null model."""
        return self.expected(float(np.sum(self.z**2)), self.m)

    @cached_property
    def exposure(self) -> Array | None:
        """Shape (n,), what makes whole numbers of y: the user's weights, or ones. Else None."""
        for each in (self.weight_unit * self.weights, np.ones(len(self.y))):
            counts = each * self.y[:, 0]
            whole = np.abs(counts - np.round(counts)) < _WHOLE * np.minimum(counts, 10)
            if np.all(whole | (counts == 0)):
                return each
        return None

    def floored(self, squares: float) -> float:
        """A sum of squares, raised to what y's resolution can tell from zero."""
        return max(squares, self.m * self.outputs * self.resolution**2)

    def expected(self, loss: float, trace: float) -> float:
        """A loss zᵀSz, floored, and with what the jitter adds to it: its variance times tr S."""
        return self.floored(loss + self.outputs * self.jitter**2 * trace)
