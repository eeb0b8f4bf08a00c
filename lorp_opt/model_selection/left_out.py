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
from ..held_out.table import Fold, UserData
from ..plugin.provider import HatProvider
from .learners import Learner, Remember, copied, fits, fitted_rows, transformed

_REPEATED = 0.05  # the share of rows that may be copies of others
_ORDERED = 0.3  # the correlation of neighbouring rows from which they count as dependent
_SURVEYED_ROWS = 2000  # pairs of neighbouring rows on which that correlation is measured
_SURVEYED_COLUMNS = 2000  # of a sparse table, which is made dense for that
# scikit-learn's transformers in these modules ignore y, but for the target encoder.
_BLIND_MODULES = tuple(
    f"sklearn.{name}"
    for name in ("preprocessing", "impute", "decomposition", "compose", "pipeline")
)
# Those in these modules learn directions or centres, which suit the rows that they were fitted on.
_LEARNING_MODULES = tuple(
    f"sklearn.{name}" for name in ("decomposition", "cluster", "manifold", "kernel_approximation")
)
# The least rows for each column: with a transformer of those modules, and with any other. Once
# a wide table is centred, the other rows determine the one that is left out.
_ROWS_TO_LEARN, _ROWS_TO_CENTRE = 20, 1.5


def suits_left_out(
    learners: Sequence[Learner],
    table: UserData,
    providers: Sequence[HatProvider],
    remember: Remember,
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
            and _steps_cannot_leak(learners[0], table, X)
            and not _dependent(X, np.asarray(table.y), is_classifier(learners[0].final))
        )
    except Exception:  # a step needs y, or folds will report what is wrong
        return False


def provider_of(learner: Learner, X: Any, providers: Sequence[HatProvider]) -> HatProvider | None:
    final = learner.final
    if not hasattr(final, "__sklearn_tags__") or get_tags(final).input_tags.pairwise:
        return None
    return next((each for each in providers if each.accepts(final, X)), None)


def all_rows(learner: Learner, table: UserData, remember: Remember) -> Fold:
    """Every row, as the last step sees it. The steps before it get no y, so none can leak."""
    rows = Fold(table.X, None, table.fit_params(learner.whole), None)
    fold = transformed(learner, partial(copied, rows), remember)
    return replace(fold, y=table.y.copy() if hasattr(table.y, "copy") else table.y)


def left_out(
    learners: Sequence[Learner],
    table: UserData,
    providers: Sequence[HatProvider],
    remember: Remember,
) -> Iterator[tuple[int, Any, Any]]:
    """The index, fit and leave-one-out predictions of each learner that a provider serves."""
    first = learners[0]
    try:
        fold = all_rows(first, table, remember)
        if not _steps_cannot_leak(first, table, fold.X):
            return
    except Exception:
        return
    if (provider := provider_of(first, fold.X, providers)) is None:
        return
    # A fit without steps before it may overwrite its fold, so the provider reads the user's data.
    rows = fitted_rows(replace(fold, X=fold.X if first.steps else table.X, y=table.y))
    # One fit may serve several values of a parameter, but only if it gives an estimator for each.
    path = first.path if first.path and first.path.defines("estimators") else None
    for served in fits(learners, fold, path):
        for index, fitted in served.items():
            found = None if isinstance(fitted, Exception) else provider.left_out(fitted, rows)
            if found is not None:
                yield index, fitted, found


def on_rows(fitted: Any, found: Any, rows: Array) -> Predictions:
    """Some rows of the left-out predictions that a provider has ``found``."""
    return Predictions(fitted, None, lambda method: found[method][rows])


def _steps_cannot_leak(learner: Learner, table: UserData, blind: Any) -> bool:
    """Whether a pipeline's leading steps depend little on any one row, and not at all on y.

    ``blind`` is what they made of X when they were not given y.
    """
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
    same_shape = seen.shape == blind.shape
    return same_shape and np.allclose(_row_hashes(seen), _row_hashes(blind), rtol=1e-9)


def _dependent(X: Any, y: Array, classify: bool) -> bool:
    """Whether many rows are copies, or are like their neighbours.

    Folds in the given order keep such neighbours together. A row that is left out alone would be
    predicted from its twin. For a classifier, rows are compared within their class.
    """
    n, columns = len(y), y.reshape(len(y), -1)
    codes = pd.factorize(columns[:, 0])[0]
    hashes = _row_hashes(X)
    order = np.lexsort((codes, hashes))
    if np.sum((np.diff(hashes[order]) == 0) & (np.diff(codes[order]) == 0)) > _REPEATED * n:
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
    """The correlation of each column with its counterpart, averaged over those that vary."""
    one, other = one - one.mean(axis=0), other - other.mean(axis=0)
    sizes = np.sqrt(np.sum(one**2, axis=0) * np.sum(other**2, axis=0))
    varied = sizes > 0
    products = np.sum(one * other, axis=0)
    return float(np.mean(products[varied] / sizes[varied])) if varied.any() else 0


def _dense_rows(X: Any, rows: Array) -> Array:
    if sparse.issparse(X):
        return X.tocsr()[rows][:, :_SURVEYED_COLUMNS].toarray().astype(float)
    return np.nan_to_num(np.asarray(X)[rows].astype(float))


def _row_hashes(X: Any) -> Array:
    """A number for each row, which is equal only for equal rows."""
    shares = np.sin(np.arange(1, X.shape[1] + 1))
    if sparse.issparse(X):
        return X @ shares
    X = np.asarray(X, dtype=float)
    hashes = np.einsum("ij,j->i", X, shares)  # BLAS may round equal rows differently
    gaps = ~np.isfinite(hashes)
    hashes[gaps] = np.einsum("ij,j->i", np.nan_to_num(X[gaps], nan=np.pi), shares)
    return hashes
