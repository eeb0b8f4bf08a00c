"""Linear basis function regression."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from lorp_opt import Choice, Float, ImpossibleCandidate, Int
from lorp_opt.hats import RidgePath
from lorp_opt.plugin import Array, Dataset, Parameter, Params, Rows, Solved, State

from ..numerics.linear import BasisFamily, gram_memory
from ..numerics.polynomials import chebyshev_features, count_terms, kernel_features
from ..numerics.seasons import find_periods, periods_code_length, time_step, waves

_WIDTH = 300  # default ranges stop at about this many basis functions


class LBFR(BasisFamily):
    """A weighted sum of simple terms, such as the columns and their powers.

    Least squares or ridge regression on a polynomial, Fourier, radial or custom basis.

    Settings:
        basis: "polynomial" (all terms up to a total ``degree``), "fourier" (``harmonics`` cosines
            over each feature's range), "radial" (Gaussians of some ``width`` at ``centers``
            points), or a function from the encoded, unstandardised X to basis functions.
            If a column is the time, also "seasonal": the columns and waves of solved ``periods``.
        penalty: "none" for a projection, or "ridge".

    Example:
        >>> from lorp_opt import LossRankRegressor
        >>> model = LossRankRegressor(families=[LBFR(basis="polynomial", degree=[1, 2])])
    """

    name = "lbfr"
    threadsafe = rowless = True

    def __init__(self, **settings: Any) -> None:
        basis = settings.get("basis")
        self._function: Callable[[Array], Array] | None = basis if callable(basis) else None
        super().__init__(**(settings | {"basis": "custom"} if self._function else settings))

    def _threadsafe(self) -> bool:
        return self._function is None and super()._threadsafe()

    def arguments(self) -> Params:
        return super().arguments() | ({"basis": self._function} if self._function else {})

    def fingerprint(self, data: Dataset) -> str:
        if self._function is None:
            return ""
        values = np.ravel(self._function(data.raw[:50].copy()))
        return f"basis values {values @ np.cos(np.arange(len(values))):.6g}"

    def space(self, data: Dataset) -> dict[str, Parameter]:
        width = min(_WIDTH, data.n)
        degree = max([1, *(d for d in range(1, 16) if count_terms(data.p, d) <= width)])
        limit = degree if degree < 15 else np.inf
        harmonics = int(np.clip(width // (2 * data.p), 1, 60))
        centers = max(min(width // 2, 100), 1)
        bases = ["custom"] if self._function else ["polynomial", "fourier", "radial"]
        polynomial, fourier = {"basis": ["polynomial"]}, {"basis": ["fourier"]}
        radial, seasonal = {"basis": ["radial"]}, {"basis": ["seasonal"]}
        timed = data.clock is not None and not self._function
        return {
            "basis": Choice(bases + ["seasonal"] * timed),
            "degree": Int(1, degree, log=True, start=1, minimum=1, maximum=limit, when=polynomial),
            "harmonics": Int(1, harmonics, log=True, minimum=1, when=fourier),
            "centers": Int(1, centers, log=True, start=20, minimum=1, when=radial),
            "width": Float(0.05, 5, log=True, start=1, minimum=1e-6, when=radial),
            **({"periods": Solved(periods_code_length, when=seasonal)} if timed else {}),
            "penalty": Choice(["none", "ridge"]),
            "ridge": Solved(when={"penalty": ["ridge"]}),
        }

    def starts(self, data: Dataset) -> list[Params]:
        curved = [{"degree": 3}] if data.p <= 2 else []
        seasonal = [] if data.clock is None else [{"basis": "seasonal", "penalty": "ridge"}]
        return [{"penalty": "ridge"}, {}, *curved, {"degree": 2, "penalty": "ridge"}, *seasonal]

    def solve(self, data: Dataset, params: Params) -> Params:
        if params["basis"] != "seasonal" or "periods" in params:
            return {}
        clock = data.X[:, data.clock]
        return {"periods": data.cached(("periods", data.key), lambda: find_periods(data, clock))}

    def model_structure(self, params: Params) -> str:
        if params["basis"] == "polynomial":
            return "linear" if params["degree"] == 1 else "formula"
        return "additive" if params["basis"] in ("fourier", "seasonal") else "opaque"

    def streams(self, data: Dataset) -> bool:
        return True

    def memory(self, data: Dataset, params: Params) -> float:
        width = count_terms(data.p, params.get("degree", 1)) * params.get("harmonics", 1)
        width = params.get("centers", width)
        return gram_memory(data, min(width, data.n)) + 8.0 * width * min(width, data.n) * 4

    def layout(self, data: Dataset, params: Params) -> State:
        if params["basis"] == "radial":
            if not data.keep_rows:
                raise ImpossibleCandidate("radial centres are training rows, and none may be kept")
            return {"centers": _spread_out(data.sample(5000).X, params["centers"])}
        if params["basis"] == "seasonal":
            step = time_step(data.X[:, data.clock])
            return {"clock": np.array(data.clock), "step": np.array(step)}
        low, span = data.X.min(axis=0), np.ptp(data.X, axis=0)
        return {"low": low, "span": np.where(span > 0, span, 1)}

    def features(self, layout: State, params: Params, rows: Rows) -> Array:
        if params["basis"] == "custom":
            if self._function is None:
                raise ValueError("the basis is a function of the user's, and was not given")
            return np.asarray(self._function(rows.raw.copy()), dtype=float).reshape(rows.n, -1)
        if params["basis"] == "radial":
            squares = cdist(rows.X, layout["centers"], "sqeuclidean")
            return np.exp(-squares / (2 * rows.p * params["width"] ** 2))
        if params["basis"] == "seasonal":
            steps = rows.X[:, layout["clock"]] / layout["step"]
            return np.hstack([rows.X, waves(steps, params["periods"])])
        unit = (rows.X - layout["low"]) / layout["span"]
        if params["basis"] == "fourier":
            orders = np.arange(1, params["harmonics"] + 1)
            cosines = np.cos(np.pi * np.clip(unit, 0, 1)[:, :, None] * orders) / orders
            return cosines.reshape(rows.n, -1)
        if params["penalty"] == "ridge":
            return kernel_features(rows.X, params["degree"])
        return chebyshev_features(2 * unit - 1, params["degree"])

    def path(self, data: Dataset, params: Params, layout: State) -> RidgePath:
        read = self.reader(data, params, layout)
        if params["penalty"] == "ridge":
            return RidgePath.from_features(read, data)
        # Wide Gaussians are nearly dependent, and their last directions are rounding error.
        path = RidgePath.projection(read, data, cutoff=1e-7 if "centers" in params else 1e-12)
        if len(path.strengths) >= data.n - 1 > 1:
            raise ImpossibleCandidate(f"its basis passes through all {data.n} rows")
        return path


def _spread_out(X: Array, count: int) -> Array:
    """Rows that cover X: the most central, then each time the farthest from those chosen."""
    X = np.unique(X, axis=0)
    chosen = [int(np.argmin(np.round(np.sum(X**2, axis=1), 6)))]
    gaps = np.full(len(X), np.inf)
    for _ in range(min(count, len(X)) - 1):
        gaps = np.minimum(gaps, np.sum((X - X[chosen[-1]]) ** 2, axis=1))
        chosen.append(int(np.argmax(np.round(gaps, 6))))
    return X[chosen]
