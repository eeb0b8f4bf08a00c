"""Natural cubic smoothing splines, additive over the features."""

from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.interpolate import BSpline

from lorp_opt import Choice, Int
from lorp_opt.hats import RidgePath
from lorp_opt.plugin import Array, Dataset, Parameter, Params, Rows, Solved, State

from ..numerics.linear import BasisFamily, gram_memory

_ALL_KNOTS = 200  # with up to this many distinct values in all, each is a knot
_KNOTS = (5, 7, 10, 14, 20, 28, 40, 56, 80, 112, 160, 224, 320)
_WIDTH = 400  # the most knots in all that are searched by default


class Spline(BasisFamily):
    """A sum of smooth curves, one for each column.

    Minimises ‖y − Σⱼfⱼ(xⱼ)‖² + ridge·Σⱼ∫fⱼ″², with each feature scaled to [0, 1].

    Settings:
        knots: The most knots for one feature. They lie at quantiles of its distinct values.

    Example:
        >>> from lorp_opt import LossRankRegressor
        >>> model = LossRankRegressor(families=[Spline(knots=10)])
    """

    name = "spline"
    threadsafe = rowless = True

    def space(self, data: Dataset) -> dict[str, Parameter]:
        counts = np.array([len(values) for values in _distinct(data)])
        most = max(int(counts.max()), 2)
        knots: Parameter
        if counts.sum() <= _ALL_KNOTS or "knots" in self.settings:
            knots = Int(most, most, log=True, minimum=2, maximum=most)
        else:
            sizes = [k for k in _KNOTS if np.minimum(counts, k).sum() <= _WIDTH]
            sizes = [min(size, most) for size in sizes] or [3]
            knots = Choice(sizes, start=min(sizes[-1], 20 if data.p == 1 else 10))
        return {"knots": knots, "ridge": Solved()}

    def model_structure(self, params: Params) -> str:
        return "additive"

    def streams(self, data: Dataset) -> bool:
        return True

    def memory(self, data: Dataset, params: Params) -> float:
        counts = [min(len(values), params["knots"]) + 2 for values in _distinct(data)]
        return gram_memory(data, sum(counts))

    def layout(self, data: Dataset, params: Params) -> State:
        knots = []
        for values in _distinct(data):
            places = np.linspace(0, len(values) - 1, min(params["knots"], len(values)))
            chosen = values[np.round(places).astype(int)]
            knots.append(chosen if len(chosen) > 1 else chosen + np.array([0.0, 1.0]))
        return {"knots": np.concatenate(knots), "counts": np.array([len(each) for each in knots])}

    def features(self, layout: State, params: Params, rows: Rows) -> Any:
        parts = [_b_splines(x, knots) for x, knots in zip(rows.X.T, _split(layout), strict=True)]
        return parts[0] if len(parts) == 1 else sparse.hstack(parts, format="csr")

    def path(self, data: Dataset, params: Params, layout: State) -> RidgePath:
        lines, curves = zip(*map(_natural, _split(layout)), strict=True)
        transform = np.hstack([linalg.block_diag(*lines), linalg.block_diag(*curves)])
        read = self.reader(data, params, layout)
        return RidgePath.from_features(read, data, transform=transform, unpenalized=data.p)


def _distinct(data: Dataset) -> list[Array]:
    def of(x: Array) -> Array:
        values = np.unique(x)
        kept = values[np.r_[True, np.diff(values) > data.resolution]]
        kept[-1] = values[-1]
        return kept

    return data.cached("distinct values", lambda: [of(x) for x in data.X.T])


def _split(layout: State) -> list[Array]:
    return np.split(layout["knots"], np.cumsum(layout["counts"])[:-1])


def _b_splines(x: Array, knots: Array) -> Any:
    """The cubic B-splines at x, continued as straight lines beyond the knots."""
    inside = np.clip(x, knots[0], knots[-1])
    design = BSpline.design_matrix(inside, np.pad(knots, 3, "edge"), 3, extrapolate=True)
    if (x != inside).any():
        # At an end, the slope is 3/h times the difference of the last two coefficients.
        entries = design.data.reshape(-1, 4)
        entries[:, :2] += np.outer(np.minimum(x - inside, 0) * 3 / (knots[1] - knots[0]), [-1, 1])
        entries[:, 2:] += np.outer(np.maximum(x - inside, 0) * 3 / (knots[-1] - knots[-2]), [-1, 1])
    return design


def _natural(knots: Array) -> tuple[Array, Array]:
    """B-spline coefficients of a line, and of natural splines that are orthonormal in ∫f″g″.

    f″ is piecewise linear and 0 at the ends. Integrating it twice, and not inverting a penalty
    matrix, keeps its digits when knots nearly coincide.
    """
    unit = (knots - knots[0]) / np.ptp(knots)
    padded, gaps, inner = np.pad(unit, 3, "edge"), np.diff(unit), len(unit) - 2
    line = ((padded[1:-3] + padded[2:-2] + padded[3:-1]) / 3)[:, None]
    if not inner:
        return line, np.zeros((4, 0))
    overlap = np.diag(gaps[:-1] + gaps[1:]) / 3 + np.diag(gaps[1:-1], -1) / 6
    curvatures = linalg.solve_triangular(linalg.cholesky(overlap, lower=True).T, np.eye(inner))
    second = BSpline(np.pad(unit, 1, "edge"), np.pad(curvatures, ((1, 1), (0, 0))), 1)
    curves = second.antiderivative(2).c[: inner + 4]
    # Taking out the chord changes no fit, and keeps the curves small.
    return line, curves - line * curves[-1]
