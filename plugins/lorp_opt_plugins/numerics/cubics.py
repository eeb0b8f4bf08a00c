"""A sum of cubic splines, one for each column, evaluated as piecewise polynomials.

A column with K knots has K + 2 B-spline coefficients. Beyond its knots it goes on as a line.
"""

from dataclasses import dataclass

import numpy as np

from lorp_opt.plugin import Array


@dataclass(frozen=True, eq=False)
class Cubics:
    """p curves with N knots in all, for q outputs.

    Attributes:
        knots: Shape (N,), one column's after another's.
        first, last: Shape (p,), the places of each column's outer knots.
        taylor: Shape (q, 4, N): f, f′, f″/2 and f‴/6, just above each knot.
    """

    knots: Array
    first: Array
    last: Array
    taylor: Array

    @classmethod
    def of(cls, knots: Array, counts: Array, coefficients: Array) -> "Cubics":
        """From each column's number of knots, and B-spline coefficients of shape (N + 2p, q)."""
        if len(coefficients) != len(knots) + 2 * len(counts):
            raise ValueError("its coefficients do not match its knots")
        last = np.cumsum(counts) - 1
        first, places = last - counts + 1, np.arange(len(knots))
        owners = np.repeat(np.arange(len(counts)), counts)
        # The two knots on either side of each. A column's outer knots are repeated.
        around = np.maximum(places + np.arange(-2, 3)[:, None], first[owners])
        far_left, left, _, right, far_right = knots[np.minimum(around, last[owners])]
        below, above = knots - left, right - knots
        # Three coefficients bear on a knot. Their differences give those of f′.
        before, own, after = (coefficients[places + 2 * owners + k].T for k in range(3))
        early, late = (
            3 * (own - before) / (right - far_left),
            3 * (after - own) / (far_right - left),
        )
        half_curvature = (late - early) / (right - left)
        slope = (above * early + below * late) / (right - left)
        value = own - (slope * (above - below) - half_curvature * above * below) / 3
        change = half_curvature[:, np.minimum(places + 1, last[owners])] - half_curvature
        cubic = change / (3 * np.where(above > 0, above, 1))
        return cls(knots, first, last, np.stack([value, slope, half_curvature, cubic], axis=1))

    def sums(self, X: Array) -> Array:
        """Shape (n, q), for rows of shape (n, p)."""
        knots, columns = self.knots, np.ascontiguousarray(X.T)
        inside = np.minimum(np.maximum(columns, knots[self.first, None]), knots[self.last, None])
        spans = zip(self.first.tolist(), self.last.tolist(), inside, strict=True)
        pieces = np.array([knots[a + 1 : b + 1].searchsorted(x, "right") for a, b, x in spans])
        pieces += self.first[:, None]
        step, beyond = inside - knots[pieces], columns - inside
        found = np.empty((len(X), len(self.taylor)))
        for output, (value, slope, square, cubic) in enumerate(self.taylor):
            bend = (square[pieces] + step * cubic[pieces]) * step**2
            found[:, output] = (value[pieces] + (step + beyond) * slope[pieces] + bend).sum(axis=0)
        return found
