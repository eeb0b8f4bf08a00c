"""Variable selection for linear regression."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import linalg, special

from lorp_opt import Choice, ImpossibleCandidate, Subset
from lorp_opt.hats import RidgePath
from lorp_opt.plugin import Array, Dataset, Parameter, Params, Rows, Solved, State, free, unknown

from ..numerics.linear import BasisFamily
from ..numerics.subsets import EXACT_GROUPS, Score, SubsetSearch

Name = str | int

_ROWS_A_COLUMN = 2  # at most, in a wide table


class BestSubset(BasisFamily):
    """A linear fit on a chosen few of the columns.

    Least squares on the columns that minimise loss rank plus the subset's code length.

    The result lists them in ``features``. ``exact`` says whether branch and bound proved them the
    best, and ``visited`` how many subsets were fitted. A label column stays whole.

    Args:
        forced: Columns that every subset has, by name, or by position if they have no names.
        groups: Lists of columns that enter and leave together.
        size: The number of columns or groups to choose besides the forced ones, if not the best.
        max_nodes: Where branch and bound gives up.
        **settings: ``aim`` is "identify" to find the true model, or "predict" for the paper's
            mean-efficient rank, which keeps weak features too. ``features`` fixes the subset.

    Example:
        >>> from lorp_opt import LossRankRegressor
        >>> model = LossRankRegressor(families=[BestSubset(forced=["age"])])
    """

    name = "subset"
    losses = ("quadratic",)
    rowless = True

    def __init__(
        self,
        *,
        forced: Sequence[Name] = (),
        groups: Sequence[Sequence[Name]] = (),
        size: int | None = None,
        max_nodes: int = 50_000,
        **settings: Any,
    ) -> None:
        super().__init__(**settings)
        self.forced = [forced] if isinstance(forced, str) else forced
        self.groups, self.size, self.max_nodes = groups, size, max_nodes

    def suits(self, data: Dataset) -> bool:
        """Wide tables, where the other families cannot tell the few columns that matter.

        Not those on which the exact search would run, since that can take many seconds.
        """
        exact = len(data.names) <= EXACT_GROUPS and data.p < data.n - 1
        return data.n <= _ROWS_A_COLUMN * data.p and not exact

    def _units(self, data: Dataset) -> tuple[list[list[int]], list[int]]:
        """The input columns that move together, and which of those units are forced."""
        units = [_places(group, data) for group in self.groups]
        grouped = [place for unit in units for place in unit]
        if len(set(grouped)) < len(grouped):
            twice = next(place for place in grouped if grouped.count(place) > 1)
            raise ValueError(f"Column {data.names[twice]!r} is in more than one group.")
        forced = set(_places(self.forced, data))
        varying = set(data.sources[np.ptp(data.raw, axis=0) > 0].tolist())
        units += [[place] for place in sorted((varying | forced) - set(grouped))]
        return units, [index for index, unit in enumerate(units) if forced & set(unit)]

    def space(self, data: Dataset) -> dict[str, Parameter]:
        units, forced = self._units(data)
        open_units = [data.names[unit[0]] for i, unit in enumerate(units) if i not in forced]
        if self.size is not None and not 0 <= self.size <= len(open_units):
            raise ValueError(f"size must be from 0 to {len(open_units)}, not {self.size}.")
        _places(self.settings.get("features", ()), data)
        return {
            "aim": Choice(["identify"], optional=["predict"]),
            "features": Subset(size=len(open_units), count=partial(_count, open_units)),
            "exact": Solved(free),
            "visited": Solved(free),
        }

    def model_structure(self, params: Params) -> str:
        return "linear"

    def streams(self, data: Dataset) -> bool:
        return True

    def memory(self, data: Dataset, params: Params) -> float:
        return 8.0 * 4 * data.raw.size

    def solve(self, data: Dataset, params: Params) -> Params:
        if "features" in params:
            return {}
        units, forced = self._units(data)
        mean = np.average(data.raw, axis=0, weights=data.weights)
        X = data.target.root_weights * (data.raw - mean)
        X /= np.where(np.ptp(data.raw, axis=0) > 0, np.linalg.norm(X, axis=0), np.inf)
        edges = np.searchsorted(data.sources, np.arange(len(data.names) + 1))
        owned = [list(range(start, stop)) for start, stop in pairwise(edges)]
        spans = [_span(X[:, [j for place in sorted(unit) for j in owned[place]]]) for unit in units]
        if not spans:
            return {"features": [], "exact": True, "visited": 1}
        ends = np.cumsum([span.shape[1] for span in spans])
        groups = np.split(np.arange(ends[-1]), ends[:-1])
        count = len(units) - len(forced)
        # With more columns than rows, some large subset fits any y.
        most = count if ends[-1] < data.n - 1 else min(count, data.n // 3)
        most = most if self.size is None else self.size
        score = _score(data, params["aim"], count, self.size or 0, most)
        z = data.target.z / np.sqrt(data.target.total)
        search = SubsetSearch(np.hstack(spans), z, groups, forced, score, most)
        found = search.run(self.max_nodes)
        if np.isinf(search.lowest):
            raise ImpossibleCandidate(
                f"every allowed subset has too many columns for {data.n} rows"
            )
        places = sorted(place for index in found.groups for place in units[index])
        names = [data.names[place] for place in places]
        return {"features": names, "exact": found.exact, "visited": found.visited}

    def carried_over(self, state: State, params: Params, data: Dataset) -> Params:
        return {"features": params["features"]}

    def layout(self, data: Dataset, params: Params) -> State:
        columns = np.flatnonzero(np.isin(data.sources, _places(params["features"], data)))
        return {"columns": columns, "origin": data.raw.min(axis=0)[columns]}

    def features(self, layout: State, params: Params, rows: Rows) -> Array:
        chosen = rows.raw[:, layout["columns"]] - layout["origin"]
        return chosen if chosen.size else np.zeros((rows.n, 1))

    def path(self, data: Dataset, params: Params, layout: State) -> RidgePath:
        return RidgePath.projection(self.reader(data, params, layout), data)


def _places(names: Sequence[Name], data: Dataset) -> list[int]:
    for name in names:
        if name not in data.names:
            raise unknown("column", name, data.names)
    return [data.names.index(name) for name in names]


def _count(open_units: list[Name], chosen: list[Name]) -> int:
    return len(set(open_units) & set(chosen))


def _span(columns: Array) -> Array:
    """An orthonormal basis of columns that have length 1 or 0."""
    if not columns.size or (columns.shape[1] == 1 and columns.any()):
        return columns
    return linalg.orth(columns, 1e-10)


def _score(data: Dataset, aim: str, count: int, least: int, most: int) -> Score:
    """The loss rank of a projection, less the null model's, plus the code of the subset."""
    m, q = data.target.m, data.target.outputs

    def score(left: Array, width: Array, chosen: Array) -> Array:
        left, share = np.minimum(left, 1), np.minimum(width / m, 1)
        if aim == "predict":
            value = m / 2 * (np.log(left) + (m + width) / np.maximum(m - width - 2, 1e-9))
            value = q * np.where(width < m - 2, value, np.inf)
        else:
            # −(m/2)·KL(d/m ‖ 1 − ρ), which holds only where the fit beats chance.
            divergence = special.rel_entr(share, 1 - left) + special.rel_entr(1 - share, left)
            by_chance = np.where(width < m, 0, np.inf)
            value = np.where(1 - left > share, -q * m / 2 * divergence, by_chance)
        # The efficient rank is a prediction error, to which the code adds only if p > n.
        if aim == "identify" or count >= m:
            value = value - special.betaln(count - chosen + 1, chosen + 1)
        return np.where((least <= chosen) & (chosen <= most), value, np.inf)

    return score
