"""Left-out predictions from one fit, and when they can be trusted in place of folds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import is_classifier
from sklearn.utils import get_tags

from ..common.types import Array
from ..fitting.estimator import class_name
from ..held_out.predictions import Predictions
from ..held_out.table import Fold, Table
from ..plugin.provider import FittedRows, HatProvider
from .learners import Learner, Remember, copied, fits, transformed

_REPEATED = 0.05  # the share of rows that may be copies of others
_ORDERED = 0.3  # the correlation of neighbouring rows from which they count as dependent
_SURVEYED_ROWS = 2000  # that are enough to measure that
# scikit-learn's transformers in these modules ignore y, but for the target encoder.
_BLIND_MODULES = tuple(
    f"sklearn.{name}"
    for name in ("preprocessing", "impute", "decomposition", "compose", "pipeline")
)
# These learn directions or centres, which favour their own rows unless those are very many.
_LEARNING_MODULES = tuple(
    f"sklearn.{name}" for name in ("decomposition", "cluster", "manifold", "kernel_approximation")
)
# Rows for each column, for those and for any step: centred wide rows give each other's y away.
_ROWS_TO_LEARN, _ROWS_TO_CENTRE = 20, 1.5


def suits_left_out(
    learners: Sequence[Learner], table: Table, providers: Sequence[HatProvider], remember: Remember
) -> bool:
    """Whether each has a provider, and leaving out one row would neither leak nor mislead."""
    if table.y is None or sparse.issparse(table.y) or len(getattr(table.X, "shape", ())) != 2:
        return False
    for learner in learners:
        allowed = {f"{learner.prefix}sample_weight"}
        if not allowed.issuperset(table.fit_params(learner.whole)):
            return False
        if provider_of(learner, table.X, providers) is None:
            return False
    try:
        X = all_rows(learners[0], table, remember).X
        return (
            provider_of(learners[0], X, providers) is not None
            and _hardly_sees_a_row(learners[0], table, X)
            and not _dependent(X, np.asarray(table.y), is_classifier(learners[0].final))
        )
    except Exception:  # a step needs y, or folds will report what is wrong
        return False


def provider_of(learner: Learner, X: Any, providers: Sequence[HatProvider]) -> HatProvider | None:
    final = learner.final
    if not hasattr(final, "__sklearn_tags__") or get_tags(final).input_tags.pairwise:
        return None
    return next((each for each in providers if each.accepts(final, X)), None)


def all_rows(learner: Learner, table: Table, remember: Remember) -> Fold:
    """Every row, as the last step sees it. The steps before it get no y, so none can leak."""
    rows = Fold(table.X, None, table.fit_params(learner.whole), None)
    fold = transformed(learner, partial(copied, rows), remember)
    return replace(fold, y=table.y.copy() if hasattr(table.y, "copy") else table.y)


def left_out(
    learners: Sequence[Learner], table: Table, providers: Sequence[HatProvider], remember: Remember
) -> Iterator[tuple[int, Any, Any]]:
    """For the learners of a bundle that get them: their place, their fit and their predictions."""
    first = learners[0]
    try:
        fold = all_rows(first, table, remember)
        if not _hardly_sees_a_row(first, table, fold.X):
            return
    except Exception:
        return
    if (provider := provider_of(first, fold.X, providers)) is None:
        return
    weights = fold.params.get("sample_weight")
    if weights is not None:
        weights = np.broadcast_to(np.asarray(weights, dtype=float), table.n)
    # A fit without steps before it may overwrite its fold, so the provider reads the table.
    rows = FittedRows(fold.X if first.steps else table.X, np.asarray(table.y), weights)
    path = first.path if first.path and first.path.copies else None
    for places, _, copies in fits(learners, fold, path):
        for place, fitted in zip(places, copies, strict=False):  # a failed fit has none
            if (found := provider.left_out(fitted, rows)) is not None:
                yield place, fitted, found


def on_rows(fitted: Any, found: Any, rows: Array) -> Predictions:
    return Predictions(fitted, None, lambda method: found[method][rows])


def _hardly_sees_a_row(learner: Learner, table: Table, blind: Any) -> bool:
    """Whether the steps bend little to one row, and ignore y even when they are given it."""
    parts = [step.transformer for step in learner.steps]
    parts += [each for part in parts for each in part.get_params().values() if hasattr(each, "fit")]
    learned = any(type(part).__module__.startswith(_LEARNING_MODULES) for part in parts)
    least = _ROWS_TO_LEARN if learned else _ROWS_TO_CENTRE
    if parts and table.n < least * max(table.X.shape[1], blind.shape[1]):
        return False
    if all(
        type(part).__module__.startswith(_BLIND_MODULES)
        and class_name(part) != "sklearn.TargetEncoder"
        for part in parts
    ):
        return True
    rows = Fold(table.X, table.y, table.fit_params(learner.whole), None)
    seen = transformed(learner, partial(copied, rows), lambda key, compute: compute()).X
    return seen.shape == blind.shape and np.allclose(_mixed(seen), _mixed(blind), rtol=1e-9)


def _dependent(X: Any, y: Array, classify: bool) -> bool:
    """Whether many rows are copies, or are like their neighbours.

    Folds in the given order keep such neighbours together. A row that is left out alone would be
    predicted from its like. Rows that are sorted by class are not held against a classifier.
    """
    n, columns = len(y), y.reshape(len(y), -1)
    codes = pd.factorize(columns[:, 0])[0]
    mixed = _mixed(X)
    order = np.lexsort((codes, mixed))
    if np.sum((np.diff(mixed[order]) == 0) & (np.diff(codes[order]) == 0)) > _REPEATED * n:
        return True
    order = np.argsort(codes, kind="stable") if classify else np.arange(n)
    firsts = np.linspace(0, n - 2, min(n - 1, _SURVEYED_ROWS)).astype(int)
    pairs = order[firsts], order[firsts + 1]
    one, other = (_dense_rows(X, rows) for rows in pairs)
    limit = max(_ORDERED, 3 / np.sqrt(n))
    if classify:
        for code in np.unique(codes):
            for values, rows in zip((one, other), pairs, strict=True):
                if (own := codes[rows] == code).any():
                    values[own] -= values[own].mean(axis=0)
    elif _correlation(*(columns[rows].astype(float) for rows in pairs)) > limit:
        return True
    return _correlation(one, other) > limit


def _correlation(one: Array, other: Array) -> float:
    """The mean over the columns that vary."""
    one, other = one - one.mean(axis=0), other - other.mean(axis=0)
    sizes = np.sqrt(np.sum(one**2, axis=0) * np.sum(other**2, axis=0))
    varied = sizes > 0
    return (
        float(np.mean(np.sum(one * other, axis=0)[varied] / sizes[varied])) if varied.any() else 0
    )


def _dense_rows(X: Any, rows: Array) -> Array:
    if sparse.issparse(X):
        return X.tocsr()[rows][:, :_SURVEYED_ROWS].toarray().astype(float)
    return np.nan_to_num(np.asarray(X)[rows].astype(float))


def _mixed(X: Any) -> Array:
    """A number for each row, which is the same only for rows that are."""
    shares = np.sin(np.arange(1, X.shape[1] + 1))
    if sparse.issparse(X):
        return X @ shares
    X = np.asarray(X, dtype=float)
    mixed = np.einsum("ij,j->i", X, shares)  # BLAS may round equal rows differently
    gaps = ~np.isfinite(mixed)
    mixed[gaps] = np.einsum("ij,j->i", np.nan_to_num(X[gaps], nan=np.pi), shares)
    return mixed
