"""Kernel regression in coordinates that are learned by minimising the loss rank."""

from dataclasses import asdict, replace

import numpy as np

from lorp_opt import Choice, RegressorFamily
from lorp_opt.hats import SequentialHat
from lorp_opt.plugin import (
    COMPILED_ROWS,
    Array,
    Dataset,
    Parameter,
    Params,
    Rows,
    Solved,
    State,
    derived,
)

from ..geometry import fused
from ..geometry.code import KINDS
from ..geometry.curvature import row_gradients
from ..geometry.kernel import Geometry as Kernel
from ..geometry.kriging_loop import NEIGHBORS
from ..geometry.learning import learn, starting_geometry
from ..geometry.prediction import CompiledNearest, Exact, Nearest
from ..geometry.warps import Warps

_EXACT_ROWS = 2500  # up to which the hat and the predictions use every row
_EARLIER = 32  # on more rows, the hat conditions each on this many earlier neighbours (Vecchia)
_MANHATTAN_FEATURES = 40  # beyond which that distance, a loop over features, is too slow
_MOST_FEATURES = 2000  # in a default search, since the linear mean costs their cube
_TREND = 3.0  # the linear mean's variance, over the kernels'
_EFFORT = 16
_RUNS = ("first", "second")


class Geometry(RegressorFamily):
    """A smooth surface plus local detail, on features that it learns to stretch and combine.

    Each feature passes through a monotone warp and a scale, and all through a linear map, into a
    Matérn 3/2 kernel. An exponential kernel with its own warps and scales adds the detail, a linear
    mean lies under both, and the noise may vary with the features. Above 2,500 rows, each row is
    predicted from its nearest ones.

    Settings:
        distance: That of the exponential kernel, "euclidean" or "manhattan".
        run: With ``effort="thorough"``: "first", or "second" to learn from a random start.
        warps, scales, map: Learned, for the smooth kernel.
        rough_warps, rough_scales: Learned, for the exponential one.
        amplitudes, noise: Learned: the kernels' variances, and how the noise follows each feature.

    Example:
        >>> from lorp_opt import LossRankRegressor
        >>> model = LossRankRegressor(families=[Geometry(distance="euclidean")])
    """

    name = "geometry"
    threadsafe = True
    symmetric = True

    def suits(self, data: Dataset) -> bool:
        return data.p <= _MOST_FEATURES

    def space(self, data: Dataset) -> dict[str, Parameter]:
        distances = ["euclidean", "manhattan"]
        both = 1 < data.p <= _MANHATTAN_FEATURES
        return {
            "distance": Choice(distances[: 1 + both], optional=distances),
            **({"run": Choice(_RUNS)} if data.effort == "thorough" else {}),
            **{name: Solved(kind.code_length) for name, kind in KINDS.items()},
        }

    def starts(self, data: Dataset) -> list[Params]:
        if data.effort == "quick":
            return [{}]
        runs = [{"run": run} for run in _RUNS] if data.effort == "thorough" else [{}]
        return [start | run for run in runs for start in ({}, {"distance": "manhattan"})]

    def effort(self, params: Params) -> float:
        return _EFFORT

    def pilot(self, params: Params) -> Params:
        return {"distance": "euclidean", "learned": False}

    def memory(self, data: Dataset, params: Params) -> float:
        if _is_exact(data):
            return 8.0 * 6 * data.n**2
        return data.n * (24.0 * _EARLIER + 60 * data.p)

    def has_fixed_hat(self, data: Dataset, params: Params) -> bool:
        return True

    def solve(self, data: Dataset, params: Params) -> Params:
        missing = [name for name in KINDS if name not in params]
        if not missing:
            return {}
        manhattan = params["distance"] == "manhattan"
        if params.get("learned", True):
            run = _RUNS.index(params.get("run", _RUNS[0]))
            key = "geometry", data.key, manhattan, run
            numbers = data.cached(key, lambda: learn(data, manhattan, run))
        else:
            numbers = starting_geometry(data, manhattan).numbers
        return {name: numbers[name] for name in missing}

    def carried_over(self, state: State, params: Params, data: Dataset) -> Params:
        """The learned numbers. Each piece of a warp takes the old slope at the same quantile."""
        start, old = starting_geometry(data, params["distance"] == "manhattan"), _numbers(params)
        if old["map"].shape != start.numbers["map"].shape:
            return {}  # the rows have become enough for a map, or too few
        shares = (np.arange(start.owners.shape[1]) + 0.5) / start.warps.counts[:, None]
        pieces = (np.minimum(shares, 1 - 1e-9) * state["counts"][:, None]).astype(int)
        sources, owned = np.take_along_axis(state["owners"], pieces, axis=1), start.owners >= 0
        owners = start.owners[owned]
        for name in ("warps", "rough_warps"):
            stretches = np.append(old[name], 0)[sources[owned]]
            old[name] = np.bincount(owners, stretches) / np.bincount(owners)
        return old

    def row_gradients(self, data: Dataset, params: Params) -> dict[str, Array]:
        start = starting_geometry(data, params["distance"] == "manhattan")
        return row_gradients(replace(start, numbers=_numbers(params)), data)

    def hat(self, data: Dataset, params: Params) -> SequentialHat:
        return self._solved(data, params)[0]

    def _solved(self, data: Dataset, params: Params) -> tuple[SequentialHat, Kernel, float, float]:
        """The hat, the kernel, the prior deviation of the mean's slopes, and the least noise."""

        def compute() -> tuple[SequentialHat, Kernel, float, float]:
            start, exact = (
                starting_geometry(data, params["distance"] == "manhattan"),
                _is_exact(data),
            )
            kernel = replace(start, numbers=_numbers(params))
            for name, values in kernel.numbers.items():
                if values.shape != start.numbers[name].shape:
                    wanted = len(start.numbers[name])
                    raise ValueError(f"{self.name}.{name} needs {wanted} numbers for this table.")
            points = kernel.points(kernel.warps.locate(data.X), np.float64 if exact else np.float32)
            # The hat takes the quietest row's noise as its unit.
            unit, weights = float(kernel.noise(points).min()), data.weights
            signal = np.exp(kernel.numbers["amplitudes"]).sum() / unit
            size = float(np.sqrt(_TREND * signal / data.p))

            def covariance(sets: Array) -> Array:
                matrices = kernel.covariance(points[sets], weights[sets])
                return np.divide(matrices, unit, out=matrices)

            trend = points.plain * size
            if exact:
                return SequentialHat.exact(covariance, data, trend), kernel, size, unit
            noise = kernel.noise(points) / weights

            def rows(sets: Array) -> Array:
                v, d, *_ = fused.conditionals(kernel, points, noise, sets)
                return v * np.sqrt(unit / d)[:, None]

            quick = rows if data.n > COMPILED_ROWS else None
            hat = SequentialHat.nearest(
                covariance, data, points.joined(), _EARLIER, trend, factor_rows=quick
            )
            return hat, kernel, size, unit

        return data.cached((self, repr(sorted(params.items()))), compute)

    def fit(self, data: Dataset, params: Params) -> State:
        hat, kernel, size, unit = self._solved(data, params)
        coefficients, intercept = hat.coefficients(data.target)
        slopes = size * coefficients
        state = asdict(kernel.warps) | {"owners": kernel.owners, "X": data.X}
        state |= {"slopes": slopes, "intercept": intercept}
        if _is_exact(data):
            return state | {"duals": data.target.root_weights * hat.residuals(data.target) / unit}
        plain = kernel.points(kernel.warps.locate(data.X)).plain
        return state | {
            "errors": data.target.y - intercept - plain @ slopes,
            "weights": data.weights,
            # Older model files lack this key, so they use NumPy and predict exactly as they did.
            "compiled": np.array(data.n > COMPILED_ROWS),
        }

    def predict(self, state: State, params: Params, new: Rows) -> Array:
        numbers = tuple(tuple(params[name]) for name in KINDS)
        kernel, detail = derived(_predictor, state, numbers, params["distance"] == "manhattan")
        asked = kernel.points(kernel.warps.locate(new.X), _precision(state))
        return state["intercept"] + asked.plain @ state["slopes"] + detail(asked)


def _is_exact(data: Dataset) -> bool:
    return data.n <= max(min(_EXACT_ROWS, np.sqrt(data.memory / (8 * 6))), NEIGHBORS)


def _numbers(params: Params) -> dict[str, Array]:
    return {name: np.array(params[name], dtype=float) for name in KINDS}


def _precision(state: State) -> type:
    return np.float64 if "duals" in state else np.float32


def _predictor(
    state: State, numbers: tuple[tuple[float, ...], ...], manhattan: bool
) -> tuple[Kernel, Exact | Nearest]:
    warps = Warps(state["knots"], state["rises"], state["counts"])
    named = _numbers(dict(zip(KINDS, numbers, strict=True)))
    kernel = Kernel(warps, state["owners"], named, manhattan)
    known = kernel.points(warps.locate(state["X"]), _precision(state))
    form = Exact if "duals" in state else CompiledNearest if state.get("compiled") else Nearest
    return kernel, form(kernel, known, state)
