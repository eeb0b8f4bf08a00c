"""The paper's canonical regressor: predictions from a family that gives only its hat.

A new row's prediction is the value ŷ₀ that the hat of the training rows plus that one would leave
unchanged, ŷ₀ = Σⱼ M₀ⱼ·yⱼ/(1 − M₀₀). That takes a hat for each row. For two kinds of family, one
hat with many new rows gives the same values, and a family is tested for being of either kind.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from ..common.errors import ImpossibleCandidate
from ..common.types import Array, State
from ..data.dataset import Dataset, Rows
from ..hats import Hat, RidgePath
from ..hats.design import dense

#: Takes the hat's rows for k new points, split into their columns for the training rows, (k, n),
#: and for the new ones, (k, k), to each point's weights on the training rows, (k, n).
Rule = Callable[[Array, Array], Array]

#: The key in a state that asks for each training row's share to be multiplied by its weight.
REWEIGHTED = "reweighted"

_FEW = 8  # up to this many rows, testing a rule costs as many hats as it saves
_LEAST_BATCH = 128  # rows; otherwise half the training rows, which bounds a hat's memory
_FEATURE_BATCH = 1000
_PROBES = 4
_BEYOND = 0.05  # of each feature's range, by which two of the probes lie outside it
_AGREEMENT = 1e-8  # in deviations of y


def canonical_state(data: Dataset) -> State:
    return {key: getattr(data, key) for key in ("X", "raw", "y", "weights", "sources", "kept")}


def linear_state(hat: Any, data: Dataset, ridge: float) -> State:
    """For a path that was made from features: its coefficients, and the first rows' predictions."""
    if not (isinstance(hat, RidgePath) and hat.features):
        return {}
    coefficients, intercept = hat.coefficients(data.target, ridge)
    checks = dense(hat.features(slice(0, _FEW))) @ coefficients
    return {"coefficients": coefficients, "intercept": intercept, "checks": checks}


class CanonicalRegressor:
    """Predicts from ``state``, given the function from a data set to its hat or path."""

    def __init__(self, hat: Callable[[Dataset], Any], state: State, ridge: float = 0.0) -> None:
        self._hat, self._state, self._ridge = hat, state, ridge
        y = state["y"].reshape(len(state["X"]), -1)
        self._mean = np.average(y, axis=0, weights=state["weights"])
        self._deviations = y - self._mean

    def predict(self, new: Rows) -> Array:
        """Shape (k, q)."""
        if "coefficients" in self._state and (found := self._from_features(new)) is not None:
            return found
        rule = self._exact_rule() if new.n > _FEW else None
        if rule is None:
            return self._mean + self._singly(new)
        # Distant rows are the ones that cost a hat its digits, so they are kept together.
        order = np.argsort(np.abs(new.X).max(axis=1), kind="stable")
        size = max(len(self._deviations) // 2, _LEAST_BATCH)
        batches = np.array_split(order, -(-new.n // size))
        values = np.concatenate([self._checked(_take(new, rows), rule) for rows in batches])
        return self._mean + values[np.argsort(order)]

    def _from_features(self, new: Rows) -> Array | None:
        """By the coefficients, unless adding rows changes the features of the others."""
        state, n, parts = self._state, len(self._deviations), []
        coefficients, checks = state["coefficients"], state["checks"]
        for rows in np.array_split(np.arange(new.n), -(-new.n // _FEATURE_BATCH)):
            try:
                read = self._hat(self._joined(_take(new, rows))).features
                first = dense(read(slice(0, len(checks)))) @ coefficients
                own = dense(read(slice(n, n + len(rows)))) @ coefficients
            except (ImpossibleCandidate, ValueError):  # the number of features may follow the rows
                return None
            if not self._agree(first, checks):
                return None
            parts.append(own)
        return np.concatenate(parts) + state["intercept"]

    def _exact_rule(self) -> Rule | None:
        """The rule, if any, under which new rows do not disturb each other.

        The probes depend on the training rows alone. Each is present twice, which upsets a count
        of neighbours, and two lie outside the data, which upsets a basis that follows its range.
        """

        def points(table: Array) -> Array:
            picked = table[np.linspace(0, len(table) - 1, 2 * _PROBES).astype(int)]
            margin = _BEYOND * np.ptp(table, axis=0)
            outside = [table.min(axis=0) - margin, table.max(axis=0) + margin]
            return np.vstack([0.7 * picked[:_PROBES] + 0.3 * picked[_PROBES:], *outside])

        probes = Rows(points(self._state["X"]), points(self._state["raw"]))
        try:
            expected = self._singly(probes)
            parts = self._hat_rows(_take(probes, np.tile(np.arange(probes.n), 2)))
        except (ImpossibleCandidate, ValueError):  # made-up rows may lie outside a family's domain
            return None
        for rule in (_self_consistent, _renormalized):
            with suppress(np.linalg.LinAlgError):
                if self._agree(self._apply(rule, parts)[: probes.n], expected):
                    return rule
        return None

    def _checked(self, new: Rows, rule: Rule) -> Array:
        """By the rule, if that is right for the nearest and the farthest row. Else in halves."""
        if new.n <= _FEW:
            return self._singly(new)
        ends = np.array([0, -1])
        with suppress(np.linalg.LinAlgError, ImpossibleCandidate):
            values = self._apply(rule, self._hat_rows(new))
            expected = self._singly(_take(new, ends))
            if np.isfinite(values).all() and self._agree(values[ends], expected):
                return values
        halves = np.array_split(np.arange(new.n), 2)
        return np.concatenate([self._checked(_take(new, rows), rule) for rows in halves])

    def _singly(self, new: Rows) -> Array:
        values = np.zeros((new.n, len(self._mean)))
        for index in range(new.n):
            values[index] = self._apply(_alone, self._hat_rows(_take(new, np.array([index]))))[0]
        return values

    def _apply(self, rule: Rule, parts: tuple[Array, Array]) -> Array:
        with np.errstate(all="ignore"):
            return rule(*parts) @ self._deviations

    def _agree(self, values: Array, expected: Array) -> bool:
        tolerance = _AGREEMENT * self._deviations.std(axis=0)
        return bool(np.allclose(values, expected, rtol=_AGREEMENT, atol=tolerance))

    def _joined(self, new: Rows) -> Dataset:
        state = self._state
        unknown = np.tile(self._mean, (new.n, 1)).reshape(new.n, *state["y"].shape[1:])
        return Dataset(
            np.vstack([state["X"], new.X]),
            np.vstack([state["raw"], new.raw]),
            np.concatenate([state["y"], unknown]),
            np.append(state["weights"], np.ones(new.n)),
            tuple(range(state["sources"].max() + 1)),
            state["sources"],
            state["kept"],
        )

    def _hat_rows(self, new: Rows) -> tuple[Array, Array]:
        """The rows for ``new`` in a hat that has them added, as a :data:`Rule` takes them."""
        state, n, data = self._state, len(self._deviations), self._joined(new)
        hat = self._hat(data)
        hat = hat.at(self._ridge) if isinstance(hat, RidgePath) else hat
        if isinstance(hat, Hat):
            rows = hat.apply_transposed(np.eye(data.n, new.n, -n)).T
            if hat.constant is not None:
                rows = rows + np.outer(hat.constant[n:], hat.constant)
            rows = rows * data.target.root_weights.T
        elif sparse.issparse(hat):
            rows = sparse.csr_array(hat)[n:].toarray()
        else:
            rows = np.asarray(hat, dtype=float)[n:]
        if REWEIGHTED in state:
            rows = weighted_means(rows, data.weights)
        return rows[:, :n], rows[:, n:]


def weighted_means(shares: Any, weights: Array) -> Any:
    """Rows of shares, dense or sparse, multiplied by the columns' weights and brought to sum 1."""
    with np.errstate(all="ignore"):
        return shares * weights / (shares @ weights)[:, None]


def _take(rows: Rows, places: Array) -> Rows:
    return Rows(rows.X[places], rows.raw[places])


def _alone(known: Array, own: Array) -> Array:
    """The definition, for one new row. Where it has no answer, the mean is predicted."""
    # Far from the data, 1 − M₀₀ cancels to nothing while the other weights keep digits.
    others = known.sum() if abs(known.sum() + own.item() - 1) < 1e-9 else 1 - own.item()
    defined = np.isfinite(own.item()) and abs(others) > 1e-12 * np.abs(known).sum() > 0
    return known / others if defined else np.zeros_like(known)


def _self_consistent(known: Array, own: Array) -> Array:
    """Exact for penalised fits and projections: rows that lie on such a fit do not move it."""
    return np.linalg.solve(np.eye(len(own)) - own, known)


def _renormalized(known: Array, own: Array) -> Array:
    """Exact for kernel smoothers, where other rows change only the sum that weights are cut by."""
    return known / np.where(known.any(axis=1), known.sum(axis=1), 1)[:, None]
