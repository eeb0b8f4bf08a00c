"""Kernel ridge regression, with a scale per feature and mixtures of kernels."""

import numpy as np
from scipy import linalg

from lorp_opt import Choice, Float, Int
from lorp_opt.hats import RidgePath
from lorp_opt.plugin import Array, Dataset, Parameter, Params, Rows, Solved, State

from ..numerics.kernels import (
    additive_features,
    learn_inputs,
    map_inputs,
    profile,
    squared_distances,
)
from ..numerics.linear import BasisFamily, gram_memory
from ..numerics.polynomials import count_terms, kernel_features
from ..numerics.scales import learn_kernel, scales_code_length

_EXACT_ROWS = 2000
_GRAM_FLOPS = 2e11  # n·centres², which bounds the time of a low-rank fit


class KernelRidge(BasisFamily):
    """A smooth surface over all the columns, in which similar rows get similar predictions.

    Minimises ‖y − f‖² + ridge·‖f‖²_K. Above 2,000 rows, f is spanned by Nyström centres.

    Settings:
        kernel: "matern" (of order 3/2), "rbf", or "polynomial" of some ``degree``.
        structure: "shared" (one ``width``), "scaled" (``scales``, one per feature), or "mixed"
            (that kernel, plus an ``additive`` one per feature and a ``linear`` one).
        inputs: "standard", "normalized" (skewed features made nearer to normal), or "whitened"
            (principal components, for collinear features such as spectra).
    """

    name = "kernel_ridge"

    def space(self, data: Dataset) -> dict[str, Parameter]:
        stationary, mixed = {"kernel": ["matern", "rbf"]}, {"structure": ["mixed"]}
        inputs = ["standard", "normalized", "whitened"]
        return {
            "kernel": Choice(["matern", "rbf", "polynomial"]),
            "structure": Choice(["shared", "scaled", "mixed"], when=stationary),
            "width": Float(
                0.02,
                50,
                log=True,
                start=2,
                minimum=1e-6,
                maximum=50,
                when={"structure": ["shared"]},
            ),
            "degree": Int(1, 4, start=2, minimum=1, when={"kernel": ["polynomial"]}),
            "inputs": Choice(inputs[: 3 if _collinear(data) else 2], optional=inputs),
            "scales": Solved(scales_code_length, when={"structure": ["scaled", "mixed"]}),
            "additive": Solved(scales_code_length, when=mixed),
            "linear": Solved(when=mixed),
            "ridge": Solved(),
        }

    def starts(self, data: Dataset) -> list[Params]:
        if _collinear(data):
            return [{}, {"inputs": "normalized"}, {"structure": "mixed", "inputs": "whitened"}]
        return [{}, {"inputs": "normalized"}, {"structure": "mixed" if data.p > 1 else "scaled"}]

    def effort(self, params: Params) -> float:
        return 1 if params.get("structure", "shared") == "shared" else 8

    def pilot(self, params: Params) -> Params:
        return {
            "kernel": "matern",
            "structure": "shared",
            "width": 2.0,
            "inputs": "standard",
            "centers": 150,
        }

    def solve(self, data: Dataset, params: Params) -> Params:
        wanted = {"scaled": ["scales"], "mixed": ["scales", "additive", "linear"]}
        missing = [key for key in wanted.get(params.get("structure", ""), []) if key not in params]
        if not missing:
            return {}
        mixed = params["structure"] == "mixed"
        fit = learn_kernel(data, params["kernel"], params["inputs"], mixed=mixed)
        return {key: getattr(fit, key) for key in missing}

    def memory(self, data: Dataset, params: Params) -> float:
        return gram_memory(data, _center_count(data, params))

    def layout(self, data: Dataset, params: Params) -> State:
        inputs = params["inputs"]
        layout = dict(data.cached(("inputs", inputs), lambda: learn_inputs(data, inputs)))
        count = _center_count(data, params)
        if (
            params["kernel"] == "polynomial"
            and count_terms(len(layout["low"]), params["degree"]) < count
        ):
            return layout
        centers = data.X if count == data.n else np.unique(data.sample(count).X, axis=0)
        return layout | {"centers": map_inputs(layout, centers), "exact": np.array(count == data.n)}

    def features(self, layout: State, params: Params, rows: Rows) -> Array:
        mapped = map_inputs(layout, rows.X)
        if "centers" not in layout:
            return kernel_features(mapped, params["degree"])
        columns = _kernel(params, mapped, layout["centers"])
        if "additive" not in params:
            return columns
        extra = _extra(layout, params, mapped)
        if layout["exact"]:
            return columns + extra @ _extra(layout, params, layout["centers"]).T
        return np.hstack([columns, extra])

    def path(self, data: Dataset, params: Params, layout: State) -> RidgePath:
        read = self.reader(data, params, layout)
        if "centers" not in layout:
            return RidgePath.from_features(read, data)
        if layout["exact"]:
            return RidgePath.from_kernel(read(slice(None)), data)
        centers = layout["centers"]
        values, vectors = linalg.eigh(_kernel(params, centers, centers), driver="evd")
        kept = values > 1e-11 * values[-1]
        extra = read(slice(0, 1)).shape[1] - len(centers)
        transform = linalg.block_diag(vectors[:, kept] / np.sqrt(values[kept]), np.eye(extra))
        return RidgePath.from_features(read, data, transform=transform)


def _kernel(params: Params, first: Array, second: Array) -> Array:
    p = first.shape[1]
    if params["kernel"] == "polynomial":
        return (1 + first @ second.T / p) ** params["degree"]
    scales = (
        np.asarray(params["scales"]) if "scales" in params else 1 / (params["width"] * np.sqrt(p))
    )
    return profile(params["kernel"], squared_distances(first * scales, second * scales))[0]


def _extra(layout: State, params: Params, mapped: Array) -> Array:
    """Features whose inner products are the additive and the linear kernel."""
    cosines, owners = additive_features(layout, mapped)
    line = mapped * params["scales"] * params["linear"]
    return np.hstack([cosines * np.asarray(params["additive"])[owners], line])


def _center_count(data: Dataset, params: Params) -> int:
    limit = min(params.get("centers", _EXACT_ROWS), max(int(np.sqrt(data.memory / 100)), 50))
    if data.n <= limit:
        return data.n
    return min(limit, max(data.n // 3, 1000), int(np.sqrt(_GRAM_FLOPS / data.n)))


def _collinear(data: Dataset) -> bool:
    """Whether a few principal components hold nearly all the variance of many features."""

    def compute() -> bool:
        X = data.sample(2000).X
        variances = np.linalg.svd(X - X.mean(axis=0), compute_uv=False) ** 2
        return bool(variances[: len(variances) // 5].sum() > 0.97 * variances.sum())

    return data.p >= 5 and data.cached("collinear", compute)
