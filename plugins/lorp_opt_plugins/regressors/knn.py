"""k nearest neighbours."""

from collections.abc import Callable
from math import ceil
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from lorp_opt import Choice, ImpossibleCandidate, Int
from lorp_opt.hats import GroupedHat
from lorp_opt.plugin import Array, Dataset, Parameter, Params, Rows, State, blocks

from ..numerics.local import LocalFamily, distinct_sites, normalized, scaled, site_state

_ORDERS = {"euclidean": 2.0, "manhattan": 1.0, "chebyshev": np.inf}
_TREE_FEATURES = 15  # beyond which comparing every pair is quicker than a tree
Neighbors = tuple[Array, Array]


class KNN(LocalFamily):
    """The mean of the k nearest rows. Rows tied at the k-th distance share what weight is left.

    As in the paper, k counts the row itself, so a new point is predicted from k − 1 neighbours.

    Settings:
        k: The number of neighbours.
        metric: "euclidean", "manhattan" or "chebyshev".
        nearest: "keep", or "skip" to leave out the nearest row. New points then use k neighbours.
        scaling: "standard", or "learned" for a scale per feature.

    Example:
        >>> from lorp_opt import LossRankRegressor
        >>> model = LossRankRegressor(families=[KNN(k=(2, 30))])
    """

    name = "knn"
    threadsafe = True

    def suits(self, data: Dataset) -> bool:
        return data.effort != "quick"  # it seldom gets any weight in a blend

    def space(self, data: Dataset) -> dict[str, Parameter]:
        affordable = int(data.memory / (80 * data.n))
        high = max(min(data.n - 1, 300, affordable), 2)
        # A tree answers Manhattan queries at half the speed.
        metrics = ["euclidean", "manhattan"][: 1 + (data.p > 1 and data.n <= 10_000)]
        least = 1 if "k" in self.settings else 2
        return {
            "k": Int(2, high, log=True, start=8, minimum=least, maximum=data.n - 1),
            "metric": Choice(metrics, optional=list(_ORDERS)),
            "nearest": Choice(["keep"], optional=["skip"]),
            **self.scaling_space(data),
        }

    def memory(self, data: Dataset, params: Params) -> float:
        return 80.0 * data.n * min(params["k"], data.n)

    def hat(self, data: Dataset, params: Params) -> GroupedHat:
        k, skipped = params["k"], int(params["nearest"] == "skip")
        if k + skipped > data.n:
            raise ImpossibleCandidate(f"k = {k} needs more than the {data.n} rows that there are")
        if k + skipped == 1:
            raise ImpossibleCandidate("k = 1 is the row itself, and predicts nothing")
        sites, groups = distinct_sites(data)
        sites = scaled(sites, params)
        key = "neighbors", params["metric"], repr(params.get("scales"))

        def search(points: Array, count: int) -> Neighbors:
            return data.cached(key, lambda: _Searcher(sites, params["metric"]))(points, count)

        def find(points: Array, count: int) -> Neighbors:
            if len(points) < len(sites):
                return search(points, count)
            # Lists come in a few lengths, and a longer one serves every smaller k.
            lengths = [min(ceil(12 * 1.5**step), len(sites)) for step in range(40)]
            fitting = [length for length in lengths if length >= count]
            length = next((each for each in fitting if data.holds((key, each))), fitting[0])
            distances, places = data.cached((key, length), lambda: search(sites, length))
            return distances[:, :count], places[:, :count]

        shares = _shares(find, sites, groups.counts, skipped, k + skipped, data.resolution)
        return GroupedHat(normalized(shares, groups.weights), groups)

    def fit(self, data: Dataset, params: Params) -> State:
        return site_state(*distinct_sites(data), data) | {"resolution": np.array(data.resolution)}

    def predict(self, state: State, params: Params, new: Rows) -> Array:
        k = params["k"] - (params["nearest"] == "keep")
        search = _Searcher(scaled(state["sites"], params), params["metric"])
        points, tolerance = scaled(new.X, params), float(state["resolution"])

        def predict_block(block: Array) -> Array:
            shares = _shares(search, block, state["counts"], 0, k, tolerance)
            return normalized(shares, state["weights"]) @ state["means"]

        return np.concatenate([predict_block(points[rows]) for rows in blocks(new.n, 4 * k)])


class _Searcher:
    """Gives the distances and places of the nearest sites, the nearest first."""

    def __init__(self, sites: Array, metric: str) -> None:
        self.sites, self.metric = sites, metric
        self.tree = KDTree(sites, leafsize=24) if sites.shape[1] <= _TREE_FEATURES else None

    def __call__(self, points: Array, count: int) -> Neighbors:
        if self.tree is not None:
            distances, places = self.tree.query(points, count, p=_ORDERS[self.metric])
            return distances.reshape(-1, count), places.reshape(-1, count).astype(np.int32)
        distances, places = [], []
        for rows in blocks(len(points), len(self.sites)):
            table = cdist(points[rows], self.sites, self.metric.replace("manhattan", "cityblock"))
            near = np.argpartition(table, count - 1, axis=1)[:, :count]
            near = np.take_along_axis(near, np.take_along_axis(table, near, 1).argsort(axis=1), 1)
            distances.append(np.take_along_axis(table, near, 1))
            places.append(near.astype(np.int32))
        return np.concatenate(distances), np.concatenate(places)


def _shares(
    find: Callable[[Array, int], Neighbors],
    points: Array,
    counts: Array,
    skipped: int,
    last: int,
    tolerance: float,
) -> Any:
    """Each site's share in each point's neighbours number ``skipped + 1`` to ``last``."""
    pending, width = np.arange(len(points)), min(last + 1, len(counts))
    parts, order = [], []
    while len(pending):
        distances, places = find(points, width)
        sizes = counts[places]
        shares, open_ended = _among_nearest(distances, sizes, last, tolerance)
        if skipped:
            shares -= _among_nearest(distances, sizes, skipped, tolerance)[0]
        done = ~open_ended | (width == len(counts))
        ends = np.arange(done.sum() + 1, dtype=np.int32) * width
        entries = shares[done].ravel(), places[done].ravel(), ends
        parts.append(sparse.csr_array(entries, shape=(done.sum(), len(counts))))
        parts[-1].eliminate_zeros()
        order.append(pending[done])
        points, pending, width = points[~done], pending[~done], min(2 * width, len(counts))
    if len(parts) == 1:
        return parts[0]
    return sparse.vstack(parts, format="csr")[np.argsort(np.concatenate(order))]


def _among_nearest(distances: Array, sizes: Array, k: int, tolerance: float) -> tuple[Array, Array]:
    """Each site's share in the k nearest rows, and whether a tie may run past the last column."""
    place = np.sum(np.cumsum(sizes, axis=1) < k, axis=1)
    cutoff = distances[np.arange(len(distances)), place][:, None]
    inside, tied = distances < cutoff - tolerance, np.abs(distances - cutoff) <= tolerance
    left = (k - np.sum(sizes, axis=1, where=inside)) / np.sum(sizes, axis=1, where=tied)
    return inside + tied * left[:, None], tied[:, -1]
