"""Natural cubic smoothing splines, additive over the features."""

from typing import Any

import numpy as np
from scipy import linalg

from lorp_opt import Choice, Int
from lorp_opt.hats import RidgePath
from lorp_opt.plugin import (
    Array,
    Dataset,
    Parameter,
    Params,
    Rows,
    Solved,
    State,
    blocks,
    derived,
    penalized_guide,
    side_by_side,
)

from ..numerics.b_splines import b_splines, natural
from ..numerics.cones import fit_in_cone
from ..numerics.cubics import Cubics
from ..numerics.linear import BasisFamily, gram_memory

_ALL_KNOTS = 200  # with up to this many distinct values in all, each is a knot
_KNOTS = (5, 7, 10, 14, 20, 28, 40, 56, 80, 112, 160, 224, 320)
_WIDTH = 400  # the most knots in all that are searched by default
_WORKING_ARRAYS = 32  # for each column of a block that is predicted, so that it stays in the cache


class Spline(BasisFamily):
    """A sum of smooth curves, one for each column.

    Minimises ‖y − Σⱼfⱼ(xⱼ)‖² + ridge·Σⱼ∫fⱼ″², with each feature scaled to [0, 1].

    Under a monotonic constraint, the minimum is taken over the curves whose B-spline coefficients
    are in order. Which of those constraints bind depends on y, so the fit is then ranked by refits.

    Settings:
        knots: The most knots for one feature. They lie at quantiles of its distinct values.

    Example:
        >>> from lorp_opt import LossRankRegressor
        >>> model = LossRankRegressor(families=[Spline(knots=10)])
    """

    name = "spline"
    threadsafe = rowless = obeys_monotonic = True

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
        return b_splines(rows.X, layout["knots"], layout["counts"])

    def path(self, data: Dataset, params: Params, layout: State) -> RidgePath:
        lines, curves = zip(*map(natural, _split(layout)), strict=True)
        transform = np.hstack([linalg.block_diag(*lines), linalg.block_diag(*curves)])
        read = self.reader(data, params, layout)
        return RidgePath.from_features(read, data, transform=transform, unpenalized=data.p)

    def has_fixed_hat(self, data: Dataset, params: Params) -> bool:
        return not _signs(data).any()

    def hat(self, data: Dataset, params: Params) -> RidgePath:
        """Under constraints, the path of the curves that are flat wherever one binds.

        The host chooses the ridge on it, and takes its Newton steps for a likelihood with it.
        Several outputs differ in where they are flat, so they share the unconstrained path.
        """
        layout, path = self._solved(data, params)
        if not _signs(data).any() or data.target.outputs > 1:
            return path
        ridge = params.get("ridge")
        if ridge is None:
            ridge = path.best(lambda hat: penalized_guide(hat, data.target))
        cone = _ordering(layout, _signs(data))
        return path.restricted(cone[fit_in_cone(path, data.target, ridge, cone)[1][:, 0]])

    def fit(self, data: Dataset, params: Params) -> State:
        if not (signs := _signs(data)).any():
            return super().fit(data, params)
        layout, path = self._solved(data, params)
        cone = _ordering(layout, signs)
        coefficients = fit_in_cone(path, data.target, params.get("ridge", 0.0), cone)[0]
        # A rounding error in the order would grow without limit along the line beyond the knots.
        for sign, own in _constrained(layout, signs):
            coefficients[own] = sign * np.maximum.accumulate(sign * coefficients[own])
        intercept = data.target.mean - path.offset @ coefficients
        return {**layout, "coefficients": coefficients, "intercept": intercept}

    def predict(self, state: State, params: Params, new: Rows) -> Array:
        curves = derived(_curves, state)
        slices = blocks(new.n, _WORKING_ARRAYS * new.p)
        parts = side_by_side(lambda rows: curves.sums(new.X[rows]), slices)
        return np.concatenate(parts) + state["intercept"]


def _curves(state: State) -> Cubics:
    return Cubics.of(state["knots"], state["counts"], state["coefficients"])


def _signs(data: Dataset) -> Array:
    """Shape (p,): each feature's monotonic constraint, or 0."""
    return np.zeros(data.p) if data.monotonic is None else data.monotonic[data.kept]


def _constrained(layout: State, signs: Array) -> list[tuple[int, slice]]:
    """The sign of each constrained feature, and the places of its B-spline coefficients."""
    edges = np.r_[0, np.cumsum(layout["counts"] + 2)]
    return [(signs[j], slice(edges[j], edges[j + 1])) for j in np.flatnonzero(signs)]


def _ordering(layout: State, signs: Array) -> Array:
    """The matrix A for which Aβ ≥ 0 puts the coefficients of each constrained feature in order.

    A natural spline's outermost differences have the signs of the next, and so need no rows.
    """
    identity = np.eye(np.sum(layout["counts"] + 2))
    return np.vstack(
        [sign * np.diff(identity[own], axis=0)[1:-1] for sign, own in _constrained(layout, signs)]
    )


def _distinct(data: Dataset) -> list[Array]:
    def of(x: Array) -> Array:
        values, is_new = np.sort(x), np.ones(len(x), dtype=bool)
        is_new[1:] = values[1:] - values[:-1] > data.resolution
        kept = values[is_new]
        kept[-1] = values[-1]
        return kept

    return data.cached("distinct values", lambda: [of(x) for x in data.X.T])


def _split(layout: State) -> list[Array]:
    return np.split(layout["knots"], np.cumsum(layout["counts"])[:-1])
