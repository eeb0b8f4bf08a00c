"""What kNN and the kernel smoother have in common: weighted means of nearby rows."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from lorp_opt import Choice, RegressorFamily
from lorp_opt.hats import Groups
from lorp_opt.plugin import Array, Dataset, Parameter, Params, Solved, State, distinct_rows

from .scales import learn_kernel, scales_code_length

_LOCAL_ORDER = 5000


class LocalFamily(RegressorFamily):
    """A family that averages sites: the distinct rows of X, or cells that stand for them."""

    def scaling_space(self, data: Dataset) -> dict[str, Parameter]:
        return {
            "scaling": Choice(["standard", "learned"][: 1 + (data.p > 1)], optional=["learned"]),
            "scales": Solved(scales_code_length, when={"scaling": ["learned"]}),
        }

    def has_fixed_hat(self, data: Dataset, params: Params) -> bool:
        return True

    def effort(self, params: Params) -> float:
        return 2 if params.get("scaling") == "learned" else 1

    def pilot(self, params: Params) -> Params:
        return params | {"scaling": "standard"}

    def solve(self, data: Dataset, params: Params) -> Params:
        if params["scaling"] != "learned" or "scales" in params:
            return {}
        scales = learn_kernel(data.sample(10_000), "matern", "standard", mixed=False).scales
        return {"scales": scales / np.sqrt(np.mean(scales**2))}


def scaled(X: Array, params: Params) -> Array:
    return X * params["scales"] if params["scaling"] == "learned" else X


def distinct_sites(data: Dataset) -> tuple[Array, Groups]:
    def compute() -> tuple[Array, Groups]:
        first, labels = distinct_rows(data.X)
        if len(first) > _LOCAL_ORDER:
            # In a tree's order, neighbours lie together in memory, which speeds up products.
            order = KDTree(data.X[first]).indices
            first, labels = first[order], np.argsort(order)[labels]
        return data.X[first], Groups(labels, data)

    return data.cached("sites", compute)


def site_state(sites: Array, groups: Groups, data: Dataset) -> State:
    means = groups.means(data.target.y)
    return {"sites": sites, "counts": groups.counts, "weights": groups.weights, "means": means}


def normalized(nearness: Any, weights: Array) -> Any:
    """Rows that sum to 1, in proportion to each site's nearness times its weight."""
    totals = nearness @ weights
    if not sparse.issparse(nearness):
        return nearness * weights / totals[:, None]
    entries = nearness.data * weights[nearness.indices]
    entries /= np.repeat(totals, np.diff(nearness.indptr))
    return sparse.csr_array((entries, nearness.indices, nearness.indptr), nearness.shape)
