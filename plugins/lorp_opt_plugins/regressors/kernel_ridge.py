"""Kernel ridge regression, with a scale per feature and mixtures of kernels."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from lorp_opt import Choice, Float, Int
from lorp_opt.hats import RidgePath
from lorp_opt.plugin import (
    Array,
    Dataset,
    Parameter,
    Params,
    Rows,
    Solved,
    State,
    derived,
    side_by_side,
)

from ..numerics.kernel_sums import CenteredKernel
from ..numerics.kernels import (
    additive_features,
    cached_inputs,
    map_inputs,
)
from ..numerics.linear import BasisFamily, gram_memory
from ..numerics.polynomials import count_terms, kernel_features
from ..numerics.scale_gradients import scale_gradients
from ..numerics.scales import learn_kernel, scales_code_length
from ..numerics.screening import screened_scales

_TASK_ROWS = 512  # of a prediction, for one thread at a time
_EXACT_ROWS = 2000
# Beyond that, n·centres² is held to this, which bounds a fit's time, between these many centres.
_GRAM_FLOPS, _FEWEST_CENTERS, _MOST_CENTERS = 1e10, 400, 900
_DEPENDENT = 1e-10  # a centre is left out if the others explain all but this share of its variance


class KernelRidge(BasisFamily):
    """A smooth surface over all the columns, in which similar rows get similar predictions.

    Minimises ‖y − f‖² + ridge·‖f‖²_K. Above 2,000 rows, f is spanned by Nyström centres.

    Settings:
        kernel: "matern" (of order 3/2), "rbf", or "polynomial" of some ``degree``.
        structure: "shared" (one ``width``), "scaled" (``scales``, one per feature), or "mixed"
            (that kernel, plus an ``additive`` one per feature and a ``linear`` one). For
            classes also "screened": one ``width``, on ``scales`` from each feature alone.
        inputs: "standard", "normalized" (skewed features made nearer to normal), or "whitened"
            (principal components, for collinear features such as spectra).

    Example:
        >>> from lorp_opt import LossRankRegressor
        >>> model = LossRankRegressor(families=[KernelRidge(kernel="rbf", structure="scaled")])
    """

    name = "kernel_ridge"
    threadsafe = True

    def space(self, data: Dataset) -> dict[str, Parameter]:
        stationary, mixed = {"kernel": ["matern", "rbf"]}, {"structure": ["mixed"]}
        inputs = ["standard", "normalized", "whitened"]
        structures = ["shared", "scaled", "mixed", "screened"]
        return {
            "kernel": Choice(["matern", "rbf", "polynomial"]),
            "structure": Choice(
                structures[: 3 + _screens(data)], optional=structures[3:], when=stationary
            ),
            "width": Float(
                0.02,
                50,
                log=True,
                start=2,
                minimum=1e-6,
                maximum=50,
                when={"structure": ["shared", "screened"]},
            ),
            "degree": Int(1, 4, start=2, minimum=1, when={"kernel": ["polynomial"]}),
            "inputs": Choice(inputs[: 3 if _collinear(data) else 2], optional=inputs),
            "scales": Solved(scales_code_length, log=True, when={"structure": structures[1:]}),
            "additive": Solved(scales_code_length, log=True, when=mixed),
            "linear": Solved(when=mixed),
            "ridge": Solved(),
        }

    def starts(self, data: Dataset) -> list[Params]:
        cheap: list[Params] = [{}, {"inputs": "normalized"}]
        cheap += [{"structure": "screened"}] * _screens(data)
        if data.effort == "quick":
            return cheap[-1:]
        if _collinear(data):
            return [*cheap, {"structure": "mixed", "inputs": "whitened"}]
        return [*cheap, {"structure": "mixed" if data.p > 1 else "scaled"}]

    def effort(self, params: Params) -> float:
        return 1 if params.get("structure", "shared") in ("shared", "screened") else 8

    def pilot(self, params: Params) -> Params:
        return {
            "kernel": "matern",
            "structure": "shared",
            "width": 2.0,
            "inputs": "standard",
            "centers": 150,
        }

    def solve(self, data: Dataset, params: Params) -> Params:
        if params.get("structure") == "screened" and "scales" not in params:
            inputs = params["inputs"]
            return {
                "scales": data.cached(
                    ("screened", data.key, inputs), lambda: _screened(data, inputs)
                )
            }
        wanted = {"scaled": ["scales"], "mixed": ["scales", "additive", "linear"]}
        missing = [key for key in wanted.get(params.get("structure", ""), []) if key not in params]
        if not missing:
            return {}
        mixed = params["structure"] == "mixed"
        fit = learn_kernel(data, params["kernel"], params["inputs"], mixed=mixed)
        return {key: getattr(fit, key) for key in missing}

    def carried_over(self, state: State, params: Params, data: Dataset) -> Params:
        if params["inputs"] == "whitened":  # other rows have other principal components
            return {}
        return {key: params[key] for key in ("scales", "additive", "linear") if key in params}

    def row_gradients(self, data: Dataset, params: Params) -> dict[str, Array]:
        # With as many columns as rows, learning picks a few and switches the rest off. The
        # curvature at that point does not show how many others it could have picked.
        if "scales" not in params or data.p >= data.n:
            return {}
        if params["structure"] == "screened":
            params = params | {"scales": np.divide(params["scales"], params["width"])}
        return scale_gradients(data, cached_inputs(data, params["inputs"]), params)

    def memory(self, data: Dataset, params: Params) -> float:
        return gram_memory(data, _center_count(data, params))

    def layout(self, data: Dataset, params: Params) -> State:
        inputs = params["inputs"]
        layout = dict(cached_inputs(data, inputs))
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
        extra = read(slice(0, 1)).shape[1] - len(centers)
        transform = linalg.block_diag(_whitener(_kernel(params, centers, centers)), np.eye(extra))
        return RidgePath.from_features(read, data, transform=transform)

    def predict(self, state: State, params: Params, new: Rows) -> Array:
        """Φβ, without forming Φ."""
        if params["kernel"] == "polynomial":
            return super().predict(state, params, new)
        setting = tuple((k, v if np.isscalar(v) else tuple(v)) for k, v in params.items())
        kernel, by_center, by_extra = derived(_expansion, state, setting)

        def predict(start: int) -> Array:
            mapped = map_inputs(state, new.X[start : start + _TASK_ROWS])
            values = kernel.times(mapped, by_center)
            return values + _extra(state, params, mapped) @ by_extra if len(by_extra) else values

        parts = side_by_side(predict, range(0, new.n, _TASK_ROWS))
        return np.concatenate(parts) + state["intercept"]


def _expansion(
    state: State, setting: tuple[tuple[str, Any], ...]
) -> tuple[CenteredKernel, Array, Array]:
    """The kernel, and the coefficients of its centres and of the :func:`_extra` features."""
    params, centers = dict(setting), state["centers"]
    by_center, by_extra = np.split(state["coefficients"], [len(centers)])
    if "additive" in params and state["exact"]:
        by_extra = _extra(state, params, centers).T @ by_center
    return _stationary(params, centers), by_center, by_extra


def _whitener(kernel: Array) -> Array:
    """T with TᵀKT = I, from a pivoted Cholesky factor. Dependent centres get rows of zeros."""
    tolerance = _DEPENDENT * kernel.diagonal().max()
    factor, pivots, rank, _ = linalg.lapack.dpstrf(kernel, tol=tolerance)
    transform = np.zeros((len(kernel), rank))
    transform[pivots[:rank] - 1] = linalg.lapack.dtrtri(np.triu(factor[:rank, :rank]))[0]
    return transform


def _kernel(params: Params, first: Array, second: Array) -> Array:
    if params["kernel"] == "polynomial":
        return (1 + first @ second.T / first.shape[1]) ** params["degree"]
    return _stationary(params, second).matrix(first)


def _stationary(params: Params, centers: Array) -> CenteredKernel:
    p = centers.shape[1]
    scales = (
        np.asarray(params["scales"]) if "scales" in params else 1 / (params["width"] * np.sqrt(p))
    )
    if params.get("structure") == "screened":
        scales = scales / params["width"]
    return CenteredKernel(params["kernel"], scales, centers)


def _extra(layout: State, params: Params, mapped: Array) -> Array:
    """Features whose inner products are the additive and the linear kernel."""
    cosines, owners = additive_features(layout, mapped)
    line = mapped * params["scales"] * params["linear"]
    return np.hstack([cosines * np.asarray(params["additive"])[owners], line])


def _center_count(data: Dataset, params: Params) -> int:
    limit = min(params.get("centers", _EXACT_ROWS), max(int(np.sqrt(data.memory / 100)), 50))
    if data.n <= limit:
        return data.n
    return min(limit, int(np.clip(np.sqrt(_GRAM_FLOPS / data.n), _FEWEST_CENTERS, _MOST_CENTERS)))


def _screens(data: Dataset) -> bool:
    return data.classes and data.p > 1


def _screened(data: Dataset, inputs: str) -> Array:
    mapping = cached_inputs(data, inputs)
    return screened_scales(replace(data, X=map_inputs(mapping, data.X)))


def _collinear(data: Dataset) -> bool:
    """Whether a few principal components hold nearly all the variance of many features."""

    def compute() -> bool:
        X = data.sample(2000 if data.p < 1000 else 1000).X  # the Gram matrix stays small
        X = X - X.mean(axis=0)
        gram = X @ X.T if len(X) < data.p else X.T @ X
        few, nearly_all = len(gram) // 5, 0.97 * np.trace(gram)
        # The k largest eigenvalues sum to at most √k·‖gram‖, which often spares finding them.
        if np.sqrt(few) * np.linalg.norm(gram) <= nearly_all:
            return False
        return bool(np.linalg.eigvalsh(gram)[-few:].sum() > nearly_all)

    return data.p >= 5 and data.cached("collinear", compute)
