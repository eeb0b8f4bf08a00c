"""Cubic B-splines. A column with K knots has K + 2, and its outer knots count four times."""

from typing import Any

import numpy as np
from scipy import linalg, sparse

from lorp_opt.plugin import Array, blocks

_WORKING_ARRAYS = 64  # for each entry of a block of rows, so that the block stays in the cache


def b_splines(X: Array, knots: Array, counts: Array) -> Any:
    """Every column's B-splines side by side, continued as straight lines beyond the knots.

    ``knots`` holds one column's after another's, and ``counts`` how many each has. The result is
    sparse, with four entries for each of X's.
    """
    (n, p), last = X.shape, np.cumsum(counts) - 1
    first = last - counts + 1
    inner = [knots[a + 1 : b] for a, b in zip(first, last, strict=True)]
    pieces = first + np.column_stack(
        [own.searchsorted(X[:, j], "right") for j, own in enumerate(inner)]
    )
    # Shape (6, knots): for the piece above each knot, the three knots below it and the three above.
    places = np.arange(len(knots)) + np.arange(-2, 4)[:, None]
    around = knots[places.clip(np.repeat(first, counts), np.repeat(last, counts))]
    entries = np.empty((n, p, 4))
    for rows in blocks(n, _WORKING_ARRAYS * p):
        inside = X[rows].clip(knots[first], knots[last])
        values = _de_boor(inside, around.take(pieces[rows], axis=1))
        if (beyond := X[rows] - inside).any():
            # At an end, the slope is 3/h times the difference of the last two coefficients.
            below = np.minimum(beyond, 0) * 3 / (knots[first + 1] - knots[first])
            above = np.maximum(beyond, 0) * 3 / (knots[last] - knots[last - 1])
            values = [values[0] - below, values[1] + below, values[2] - above, values[3] + above]
        np.stack(values, axis=-1, out=entries[rows])
    columns = (pieces + 2 * np.arange(p)).astype(np.int32)[..., None] + np.arange(4, dtype=np.int32)
    ends = np.arange(0, entries.size + 1, 4 * p, dtype=np.int32)
    return sparse.csr_array((entries.ravel(), columns.ravel(), ends), (n, len(knots) + 2 * p))


def _de_boor(x: Array, around: Array) -> list[Array]:
    """The four B-splines that are not 0 at x, from the six knots around it."""
    values = [np.ones_like(x)]
    for degree in (1, 2, 3):
        raised = [np.zeros_like(x)]
        for value, low, high in zip(values, around[3 - degree :], around[3:], strict=False):
            share = value / (high - low)
            raised[-1] += share * (high - x)
            raised.append(share * (x - low))
        values = raised
    return values


def natural(knots: Array) -> tuple[Array, Array]:
    """B-spline coefficients of a line, and of natural splines that are orthonormal in ∫f″g″.

    f″ is piecewise linear and 0 at the ends. Integrating it twice, and not inverting a penalty
    matrix, keeps its digits when knots nearly coincide.
    """
    unit = (knots - knots[0]) / np.ptp(knots)
    padded, gaps, inner = np.concatenate([[0, 0], unit, [1, 1]]), np.diff(unit), len(unit) - 2
    line = ((padded[:-2] + padded[1:-1] + padded[2:]) / 3)[:, None]
    if not inner:
        return line, np.zeros((4, 0))
    overlap = np.diag(gaps[:-1] + gaps[1:]) / 3 + np.diag(gaps[1:-1], -1) / 6
    curves = np.zeros((inner + 4, inner))  # f″, after a row for each integration's constant
    curves[3:-1] = linalg.solve_triangular(np.linalg.cholesky(overlap).T, np.eye(inner))
    curves[2:] = np.cumsum(curves[2:] * (padded[3:-1] - padded[1:-3])[:, None] / 2, axis=0)
    curves[1:] = np.cumsum(curves[1:] * (padded[3:] - padded[:-3])[:, None] / 3, axis=0)
    # Taking out the chord changes no fit, and keeps the curves small.
    return line, curves - line * curves[-1]
