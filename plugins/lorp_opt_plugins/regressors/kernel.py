"""The Nadaraya–Watson kernel smoother."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from lorp_opt import Choice, Float
from lorp_opt.hats import GroupedHat, Groups
from lorp_opt.plugin import Array, Dataset, Parameter, Params, Rows, State, blocks

from ..numerics.local import LocalFamily, distinct_sites, normalized, scaled, site_state

# Where each kernel ends, in bandwidths. The Gaussian is cut only in a sparse hat.
_REACH = {"gaussian": 4.0, "epanechnikov": 1.0, "tricube": 1.0}
_SITES = 1000  # the most sites in a dense hat
_BINS = 400  # cells for a single feature, where there are more sites than that
_NEIGHBORS = 100  # the most sites within reach, on average, in a sparse hat


class Kernel(LocalFamily):
    """A weighted mean of all rows, in which nearer rows count for more.

    A mean of all rows, weighted by K(‖x − x′‖/bandwidth).

    Above 1,000 distinct rows, a narrow kernel has a sparse hat and a wide one averages cells.

    Settings:
        bandwidth: In standard deviations of the features.
        kernel: "gaussian", "epanechnikov" or "tricube".
        scaling: "standard", or "learned" for a scale per feature.

    Example:
        >>> from lorp_opt import LossRankRegressor
        >>> model = LossRankRegressor(families=[Kernel(kernel="gaussian")])
    """

    name = "kernel"
    threadsafe = True

    def suits(self, data: Dataset) -> bool:
        return data.effort != "quick"  # it seldom gets any weight in a blend

    def space(self, data: Dataset) -> dict[str, Parameter]:
        typical = np.sqrt(data.p) * data.n ** (-1 / (data.p + 4))
        widest = float(f"{5 * np.sqrt(data.p):.2g}")
        low, start = (float(f"{share * typical:.2g}") for share in (0.02, 0.4))
        return {
            "bandwidth": Float(low, widest, log=True, start=start, minimum=1e-12, maximum=widest),
            "kernel": Choice(["gaussian", "epanechnikov"], optional=["tricube"]),
            **self.scaling_space(data),
        }

    def streams(self, data: Dataset) -> bool:
        return data.p == 1

    def memory(self, data: Dataset, params: Params) -> float:
        return 48.0 * min(data.n, _SITES) ** 2 + 100.0 * data.n

    def hat(self, data: Dataset, params: Params) -> GroupedHat:
        sites, groups = self._sites(data, params)
        points = scaled(sites, params)
        if len(sites) <= _SITES:
            key = "distances", len(sites), repr(params.get("scales"))
            distances = data.cached(key, lambda: cdist(points, points))
            return GroupedHat(normalized(_weights(distances, params), groups.weights), groups)
        tree = KDTree(points)
        return GroupedHat(normalized(_sparse_weights(tree, tree, params), groups.weights), groups)

    def _sites(self, data: Dataset, params: Params) -> tuple[Array, Groups]:
        sites, groups = distinct_sites(data)
        if len(sites) <= _SITES:
            return sites, groups
        reach = _REACH[params["kernel"]] * params["bandwidth"]
        if data.p == 1 and params["bandwidth"] >= 2 * np.ptp(sites) / _BINS:
            labels = np.minimum((data.X[:, 0] - sites.min()) / np.ptp(sites) * _BINS, _BINS - 1)
            return data.cached("bins", lambda: _cells(labels.astype(int), data))
        key = repr(params.get("scales"))
        tree = data.cached(("tree", key), lambda: KDTree(scaled(sites, params)))
        probes = scaled(data.sample(100).X, params)
        crowd = tree.query_ball_point(probes, reach, return_length=True).mean()
        if crowd <= min(_NEIGHBORS, data.memory / (100 * len(sites))):
            return sites, groups

        def around_a_sample() -> tuple[Array, Groups]:
            seeds = KDTree(scaled(data.sample(_SITES).X, params))
            return _cells(seeds.query(scaled(data.X, params))[1], data)

        return data.cached(("cells", key), around_a_sample)

    def fit(self, data: Dataset, params: Params) -> State:
        return site_state(*self._sites(data, params), data)

    def predict(self, state: State, params: Params, new: Rows) -> Array:
        sites, points = scaled(state["sites"], params), scaled(new.X, params)
        if len(sites) > _SITES:
            tree = KDTree(sites)
            weights = _sparse_weights(KDTree(points), tree, params)
            totals = (weights @ state["weights"])[:, None]
            sums = weights @ (state["weights"][:, None] * state["means"])
            nearest = state["means"][tree.query(points)[1]]
            return np.divide(sums, totals, out=nearest, where=totals > 0)
        parts = []
        for rows in blocks(new.n, len(sites)):
            distances = cdist(points[rows], sites)
            least = distances.min(axis=1, keepdims=True)
            if params["kernel"] == "gaussian":
                # Relative to the nearest site's, the weights cannot all underflow.
                weights = _weights(np.sqrt((distances - least) * (distances + least)), params)
            else:
                weights = _weights(distances, params)
                weights += (distances <= least * (1 + 1e-9)) & ~weights.any(axis=1, keepdims=True)
            parts.append(normalized(weights, state["weights"]) @ state["means"])
        return np.concatenate(parts)


def _weights(distances: Array, params: Params) -> Array:
    reduced = distances / params["bandwidth"]
    if params["kernel"] == "gaussian":
        # Cut where denormal numbers would slow every later product.
        return np.exp(-0.5 * np.minimum(reduced, 16) ** 2) * (reduced < 16)
    inside = np.minimum(reduced, 1)
    return 1 - inside**2 if params["kernel"] == "epanechnikov" else (1 - inside**3) ** 3


def _sparse_weights(points: KDTree, sites: KDTree, params: Params) -> Any:
    reach = _REACH[params["kernel"]] * params["bandwidth"]
    pairs = points.sparse_distance_matrix(sites, reach, output_type="ndarray")
    entries = _weights(pairs["v"], params)
    return sparse.csr_array((entries, (pairs["i"], pairs["j"])), shape=(points.n, sites.n))


def _cells(labels: Array, data: Dataset) -> tuple[Array, Groups]:
    groups = Groups(np.unique(labels, return_inverse=True)[1], data)
    return groups.means(data.X), groups
