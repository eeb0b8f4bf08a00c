"""Gradient-boosted trees, on LightGBM."""

from dataclasses import replace

import numpy as np

from lorp_opt import Choice, Float, Int, RegressorFamily
from lorp_opt.plugin import (
    COMPILED_ROWS,
    Array,
    Dataset,
    Layout,
    Parameter,
    Params,
    Rows,
    State,
    seconds_left,
    side_by_side,
)

from ..trees.boosting import FASTEST_RATE, Goal, predictions
from ..trees.forest import Forest
from ..trees.ratios import ratios, related_pairs
from ..trees.statistics import Statistics, described_columns, looked_up

_FOLDS = {"quick": 3, "default": 5, "thorough": 8}  # in a bag, by effort
_PARTS = 20  # folds for cross-fitting the target encoding of categorical columns

# The fewest rows on which trees join a default search: for classes, for numbers, and where the
# kernels sit out, so that no other family is left to find interactions.
_LEAST_ROWS, _LEAST_FOR_NUMBERS, _LEAST_WITHOUT_KERNELS = 600, 1500, 100
_FEW_ROWS = 2000  # random thresholds are tried on up to this many rows
_LARGE = 100_000  # above this many rows times outputs, fewer styles are tried
_LONG_TAIL = 3  # a target of amounts is heavy-tailed above this coefficient of variation
# Above this many rows times columns times outputs, a bag has fewer folds and a column fewer bins.
_HEAVY, _FEWER_FOLDS, _BINS, _FEWER_BINS = 5_000_000, 3, 255, 63

_ROWLESS_LEAF = 5  # min_data_in_leaf under keep_rows=False, so that a leaf describes several rows
_FEWEST_COLUMNS, _MOST_COLUMNS = 4, 75  # bounds on the columns that a tree may use, at the start
_MOST_LABELS = 255  # the "statistics" style has only the encoding of a column with more categories
_SURVEYED, _SURVEYED_CELLS = 2000, 500_000  # the most rows and cells, to find related columns

_RATES, _RATE_ROWS = (0.04, 0.15), 10_000  # the learning rate is 0.04·√(rows / 10,000), clipped
_HASTE = 3  # the factor on the learning rate where a rough fit will do
# Of the seconds that are left: what a bag's fits divide between them, and what one quick fit gets.
_BAG_SHARE, _FIT_SHARE = 0.9, 0.12
_STARTS: dict[str, Params] = {
    "greedy": {},
    "random": {"leaves": 32},
    "shallow": {"leaves": 5},
    "statistics": {"leaves": 48, "columns": 0.3},
}


class Trees(RegressorFamily):
    """Boosted decision trees, which find thresholds and interactions.

    The model is a bag: the mean of five fits, each of which stops early on the fold that it has not
    seen. A quick ``effort`` has three and a thorough one eight, and a large table always three.
    With ``time``, it is one fit to all the rows, for the folds' median number of rounds.

    With ``keep_rows=False`` there are no label statistics, since a rare label's mean target is one
    row's, and ``leaf_rows`` is at least 5.

    Settings:
        style: "greedy" takes the best splits, and "shallow" does so at most three deep. "random"
            draws the thresholds. "statistics" is "random" with further columns: the count and the
            mean target of each category.
        leaves: The most in one tree.
        leaf_rows: The fewest rows in a leaf.
        columns: The share of the columns that a tree may use.

    Example:
        >>> from lorp_opt import LossRankRegressor
        >>> model = LossRankRegressor(families=[Trees(leaves=(4, 64))])
    """

    name = "trees"
    threadsafe = trusted_bag = rowless = obeys_monotonic = True

    def suits(self, data: Dataset) -> bool:
        if _kernels_sit_out(data):
            return data.n > _LEAST_WITHOUT_KERNELS
        if data.effort == "thorough":
            return data.n > _LEAST_ROWS
        return data.n > (_LEAST_ROWS if data.classes else _LEAST_FOR_NUMBERS)

    def space(self, data: Dataset) -> dict[str, Parameter]:
        styles, count = ["greedy", "random", "shallow", "statistics"], len(_layout(data).starts)
        leaves = int(np.clip(data.n / 200 / data.target.outputs, 16, 64))
        share = np.clip(0.6 * count, _FEWEST_COLUMNS, _MOST_COLUMNS) / count
        return {
            "style": Choice(styles[: 3 + _has_statistics(data)], optional=styles),
            "leaves": Int(2, 128, log=True, start=leaves, minimum=2),
            "leaf_rows": Int(1, 200, log=True, start=int(np.clip(data.n / 100, 2, 20)), minimum=1),
            "columns": Float(0.1, 1, start=float(np.clip(share, 0.1, 1)), minimum=0.1, maximum=1),
        }

    def starts(self, data: Dataset) -> list[Params]:
        """The kernels are hard to beat on numbers, so trees get few tries at those."""
        thorough = data.effort == "thorough"
        matter = (data.classes or _kernels_sit_out(data)) and data.n * data.target.outputs <= _LARGE
        if matter or thorough:
            styles = [
                "greedy",
                "shallow",
                *["random"] * (data.n <= _FEW_ROWS or thorough),
                *["statistics"] * _has_statistics(data),
            ]
        else:
            # Where a few rows hold most of y, deep trees would only find those rows.
            y = data.y
            tailed = y.min() >= 0 and y.std() > _LONG_TAIL * y.mean()
            sparse = not data.classes and (np.mean(y == y.min()) > 0.5 or tailed)
            coded = data.keep_rows and np.any(_layout(data).kinds == "coded")
            styles = ["shallow" if sparse else "greedy", *["statistics"] * int(coded)]
        layout = _layout(data)
        if np.any(layout.labelled & (layout.counts > _MOST_LABELS)):
            # Splits learn little from so many labels, and a short timeout allows only one start.
            styles.sort(key=lambda style: style != "statistics")
        return [{"style": style} | _STARTS[style] for style in styles]

    def effort(self, params: Params) -> float:
        return 8

    def streams(self, data: Dataset) -> bool:
        return True

    def fit(self, data: Dataset, params: Params) -> State:
        haste = 2 * _HASTE if data.effort == "quick" else _HASTE
        first_fold = _folds(data, _FOLDS["default"])[:1]
        return _Bag(data, params, haste).fitted(first_fold, final=False)[0]

    def bag(self, data: Dataset, params: Params) -> tuple[State, Array]:
        # Under squared error the kernels carry the blend, and slower trees add little to it.
        matter = data.classes or data.drive or _kernels_sit_out(data)
        haste = 1 if matter or data.effort == "thorough" else _HASTE
        haste *= _HASTE if data.effort == "quick" else 1
        return _Bag(data, params, haste).fitted(_folds(data, _FOLDS[data.effort]), final=True)

    def predict(self, state: State, params: Params, new: Rows) -> Array:
        X = Layout.from_state(state).values(new.raw)
        X = np.hstack([_columns(state, X), *([looked_up(state, X)] if "pairs" in state else [])])
        sums = Forest.from_state(state).sums(X, len(state["start"]), bool(state["large"]))
        return predictions(str(state["link"]), state["start"] + sums)


class _Bag:
    """The columns and LightGBM settings that the fits on all the folds share."""

    def __init__(self, data: Dataset, params: Params, haste: float) -> None:
        self.data, self.goal, layout = data, Goal.of(data), _layout(data)
        X, self.statistics = layout.values(data.raw), None
        wanted = params["style"] == "statistics" and data.keep_rows
        if wanted and len(pairs := described_columns(layout)):
            self.statistics = Statistics.of(pairs, X, _described(self.goal), data.weights)
        many = layout.labelled & (layout.counts > _MOST_LABELS) & (self.statistics is not None)
        used = np.flatnonzero(~many)
        signs = _signs(data, layout)
        # A split on a ratio would let a constrained column move the prediction either way.
        free_numbers = np.flatnonzero((layout.kinds == "number") & (signs == 0))
        surveyed = data.sample_rows(int(np.clip(_SURVEYED_CELLS / X.shape[1], 100, _SURVEYED)))
        related = related_pairs(X[surveyed], free_numbers)
        self.state = layout.state() | {
            "used": used,
            "related": related,
            "large": np.array(data.n > COMPILED_ROWS),
        }
        self.state |= {"start": self.goal.start, "link": np.array(self.goal.link)}
        self.X = _columns(self.state, X)
        rate = np.clip(_RATES[0] * np.sqrt(data.n * data.target.outputs / _RATE_ROWS), *_RATES)
        leaf_rows = max(params["leaf_rows"], 1 if data.keep_rows else _ROWLESS_LEAF)
        self.settings = {
            "learning_rate": min(haste * rate, FASTEST_RATE),
            "num_leaves": params["leaves"],
            "max_depth": 3 if params["style"] == "shallow" else -1,
            "min_data_in_leaf": leaf_rows,
            "feature_fraction": params["columns"],
            "extra_trees": params["style"] in ("random", "statistics"),
            "labelled": np.flatnonzero(layout.labelled[used]).tolist(),
            "signs": signs[used],
            "bagging_fraction": 0.8,
            "bagging_freq": 1,
            "lambda_l2": 1.0,
            "min_data_per_group": leaf_rows,
            "min_data_in_bin": 1,
            "max_bin": _FEWER_BINS if _is_heavy(data) else _BINS,
            "feature_pre_filter": False,
            "force_col_wise": True,
            "deterministic": True,
            "num_threads": 1,
            "verbosity": -1,
        }

    def fitted(self, folds: list[tuple[Array, Array]], *, final: bool) -> tuple[State, Array]:
        """The state, and if ``final``, each fold's predictions from the fit that stopped on it."""
        data, goal = self.data, self.goal
        held_out = np.tile(data.target.mean, (data.n, 1))

        def fit(place: int) -> tuple[Forest, Array]:
            train, test = folds[place]
            X = self._features(train)
            # A bag that is short of time has shorter fits, not fewer.
            share = _BAG_SHARE / (len(folds) - place) if final else _FIT_SHARE
            own = {"seed": place, "seconds": share * seconds_left()}
            forest, rounds = goal.boost(X, train, test, self.settings | own)
            if final:
                sums = forest.sums(X[test], len(goal.start), bool(self.state["large"]))
                held_out[test] = predictions(goal.link, goal.start + sums)
            return forest, rounds

        forests, rounds = zip(*side_by_side(fit, range(len(folds))), strict=True)
        if data.time is not None:  # the latest rows matter most, and no fold has fitted them
            rows = np.arange(data.n)
            typical = np.median(rounds, axis=0)
            settings = self.settings | {"seconds": _FIT_SHARE * seconds_left()}
            forests = goal.boost(self._features(rows), rows, None, settings, typical)[:1]
        forest = Forest.joined(forests)
        forest = replace(forest, leaves=forest.leaves / len(forests))
        described = self.statistics.state() if self.statistics else {}
        return self.state | vars(forest) | described, held_out

    def _features(self, train: Array) -> Array:
        if self.statistics is None:
            return self.X
        return np.hstack([self.X, self.statistics.cross_fitted(train, _parts(self.data, _PARTS))])


def _columns(state: State, X: Array) -> Array:
    """The columns that the trees use, and the ratios of those that move together."""
    used = X if len(state["used"]) == X.shape[1] else X[:, state["used"]]
    return np.hstack([used, ratios(X, state["related"])]) if len(state["related"]) else used


def _layout(data: Dataset) -> Layout:
    """Without the column of groups, if new rows are of new groups."""
    layout = data.layout or Layout.of_numbers(data.raw.shape[1])
    unseen = data.groups is not None and data.time is None
    return layout.without(data.group_place) if unseen else layout


def _signs(data: Dataset, layout: Layout) -> Array:
    """For each of the layout's columns, the way in which the trees' sum may move with it, or 0."""
    if data.monotonic is None:
        return np.zeros(len(layout.starts), dtype=int)
    # The sum is the log odds of the second class, whose code in y is the negative one.
    return data.monotonic[layout.starts] * (-1 if data.classes else 1)


def _kernels_sit_out(data: Dataset) -> bool:
    """Kernel families hold their training rows, and cannot keep to a constraint."""
    return data.monotonic is not None or not data.keep_rows


def _is_heavy(data: Dataset) -> bool:
    return data.n * len(_layout(data).starts) * data.target.outputs > _HEAVY


def _has_statistics(data: Dataset) -> bool:
    if not data.keep_rows:
        return False
    layout = _layout(data)
    return len(described_columns(layout)) > 1 or bool(np.any(layout.kinds == "coded"))


def _described(goal: Goal) -> Array:
    """What label statistics are means of: y, or the commonest classes. Three at most."""
    if goal.link != "softmax":
        return goal.labels[:, :3]
    return 1.0 * (goal.labels == np.argsort(-goal.start)[: min(len(goal.start) - 1, 3)])


def _parts(data: Dataset, count: int) -> Array:
    """Each row's fold: by whole groups or times if there are any, and else stratified by y."""
    if data.units is not None:
        units = np.unique(data.units, return_inverse=True)[1]
        return np.random.default_rng(0).permutation(units.max() + 1)[units] % count
    order, y = data.shuffled_rows(), data.target.y
    order = order[np.argsort((y @ np.sqrt(np.arange(1, y.shape[1] + 1)))[order], kind="stable")]
    # Shuffled within each run of rows, or the first part would have the lowest y of each.
    runs = np.tile(np.arange(count), (-(-data.n // count), 1))
    parts = np.empty(data.n, dtype=int)
    parts[order] = np.random.default_rng(count).permuted(runs, axis=1).ravel()[: data.n]
    return parts


def _folds(data: Dataset, count: int) -> list[tuple[Array, Array]]:
    """Rows to fit and rows to stop on. In time, the latest come first."""
    if data.time is not None and len(times := np.unique(data.time)) <= 2:
        return [(np.flatnonzero(data.time == times[0]), np.flatnonzero(data.time == times[-1]))]
    if data.time is not None:
        return [(block.earlier, block.rows) for block in data.orders[0][::-1]]
    parts = _parts(data, _FEWER_FOLDS if _is_heavy(data) else count)
    return [(np.flatnonzero(parts != k), np.flatnonzero(parts == k)) for k in np.unique(parts)]
