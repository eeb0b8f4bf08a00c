"""The user's X and y, cut into folds for an estimator, and the rank of what it predicts."""

from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import is_classifier
from sklearn.utils import _safe_indexing, check_array, get_tags, indexable
from sklearn.utils.multiclass import check_classification_targets

from ..common.described import described
from ..common.types import Array
from ..data.schedule import Block, schedule
from ..data.target import Target
from ..inputs.dependence import dependence_marks, group_codes, named_or_given, time_codes
from ..volumes.sequential import block_rank, label_rank, probability_rank

_MANY_UNITS = 10_000  # rows or groups above which one order can tell close rivals apart


@dataclass(frozen=True)
class Fold:
    """Rows to fit on, and rows to predict, in the user's own containers."""

    X: Any
    y: Any
    weights: Array | None
    X_new: Any

    def new_rows(self, positions: Array) -> Any:
        return _safe_indexing(self.X_new, positions)


@dataclass(frozen=True)
class Prediction:
    """Numbers or labels; or, where ``classes`` names their columns, probabilities."""

    values: Any
    classes: Array | None = None


class Table:
    """X is only ever sliced by rows. Rows of weight 0 are left out.

    Attributes:
        blocks: The predicted blocks of every order, one order after another.
        per_order: How many of them make an order.
        unit_rows: The mean number of rows that share a time, or else a group. 1 without either.
    """

    def __init__(
        self, estimator: Any, X: Any, y: Any, sample_weight: Any, seed: int, groups: Any, time: Any
    ) -> None:
        if y is None:
            raise ValueError("The loss rank requires y to be passed, but the target y is None.")
        self.X, self.y = indexable(X, y if hasattr(y, "iloc") else _dense(y))
        self._pairwise = get_tags(estimator).input_tags.pairwise
        self._weights = None if sample_weight is None else _weights(sample_weight, len(self.y))
        weights = np.ones(len(self.y)) if self._weights is None else self._weights
        kept = np.flatnonzero(weights)
        groups, time = (
            named_or_given(X, option, value, len(self.y))
            for option, value in (("groups", groups), ("time", time))
        )
        self._keys = {} if groups is None else {"groups": group_codes(groups.iloc[kept])}
        self._keys |= {} if time is None else {"time": time_codes(time.iloc[kept])}
        units = len(np.unique(self._keys.get("time", self._keys.get("groups", kept))))
        orders = schedule(len(kept), seed, **self._keys)[: 1 if units > _MANY_UNITS else None]
        self.unit_rows = len(kept) / units
        self.blocks = [Block(kept[b.earlier], kept[b.rows]) for order in orders for b in order]
        self.orders, self.per_order = len(orders), len(orders[0])
        classify = is_classifier(estimator)
        kind: type[_Labels | _Numbers] = _Labels if classify else _Numbers
        columns = _columns(self.y, classify)
        self._outputs = [kind(column, weights / weights[kept].mean()) for column in columns]
        # Classifiers disagree on the form of several outputs' probabilities.
        self.probabilities = classify and len(columns) == 1

    def fold(self, step: int) -> Fold:
        block = self.blocks[step]
        X, X_new = (_safe_indexing(self.X, rows) for rows in (block.earlier, block.rows))
        if self._pairwise:
            X, X_new = (_safe_indexing(each, block.earlier, axis=1) for each in (X, X_new))
        weights = None if self._weights is None else self._weights[block.earlier]
        return Fold(X, _safe_indexing(self.y, block.earlier), weights, X_new)

    def rank(self, step: int, prediction: Prediction | None) -> float:
        """A block's share of the rank, which is the mean over the orders.

        Without a prediction, the block is predicted by the earlier rows' mean or class shares. The
        first block of an order also pays for the rows that open it.
        """
        block, total = self.blocks[step], 0.0
        parts: list[Prediction | None] = [None] * len(self._outputs)
        if prediction is not None and prediction.classes is not None:
            parts = [prediction]
        elif prediction is not None:
            values = _dense(prediction.values)
            if values.size != len(block.rows) * len(parts):
                raise ValueError(
                    f"predict gave shape {values.shape} for {len(block.rows)} rows of "
                    f"{len(parts)} output(s)"
                )
            parts = [Prediction(column) for column in values.reshape(len(block.rows), -1).T]
        for output, part in zip(self._outputs, parts, strict=True):
            total += output.rank(block, part)
            if step % self.per_order == 0:
                total += output.opening(block.earlier)
        if not np.isfinite(total):
            raise ValueError("its predictions are not all finite")
        return float(total) / self.orders

    def must_fit(self, step: int) -> bool:
        """Whether an error on this block is the setting's fault, not that of too few rows."""
        last = (step + 1) % self.per_order == 0
        return last and all(output.covered(self.blocks[step]) for output in self._outputs)

    def fingerprint(self) -> str:
        parts = (self.X, self.y, self._weights, *dependence_marks(self._keys))
        return str(joblib.hash([_contents(each) for each in parts]))


class _Numbers:
    """One output of a regressor. A weight is a row's relative precision."""

    def __init__(self, y: Array, weights: Array) -> None:
        self._y, self._weights = y, weights
        kept = weights > 0
        self._resolution = Target(y[kept, None], weights[kept]).resolution

    def opening(self, rows: Array) -> float:
        return self._volume(rows, self._mean(rows), len(rows) - 1)

    def rank(self, block: Block, prediction: Prediction | None) -> float:
        predicted = self._mean(block.earlier) if prediction is None else prediction.values
        return self._volume(block.rows, predicted, len(block.rows))

    def covered(self, block: Block) -> bool:
        return True

    def _mean(self, rows: Array) -> float:
        return float(np.average(self._y[rows], weights=self._weights[rows]))

    def _volume(self, rows: Array, predicted: Any, dimensions: int) -> float:
        weights = self._weights[rows]
        residuals = np.sqrt(weights) * (self._y[rows] - np.asarray(predicted, dtype=float))
        return block_rank(residuals, self._resolution, dimensions) - np.log(weights).sum() / 2


class _Labels:
    """One output of a classifier. A weight is how much a row's log loss counts."""

    def __init__(self, y: Array, weights: Array) -> None:
        classes, self._codes = np.unique(y, return_inverse=True)
        self._classes, self._weights = pd.Index(classes), weights

    def opening(self, rows: Array) -> float:
        return float(self._weights[rows].sum() * np.log(len(self._classes)))

    def rank(self, block: Block, prediction: Prediction | None) -> float:
        codes, weights = self._codes[block.rows], self._weights[block.rows]
        counts = self._counts(block.earlier) + 0.5  # so that a class not yet seen stays possible
        shares = (counts / counts.sum())[codes]
        if prediction is None:
            return probability_rank(shares, shares, weights, len(block.earlier))
        if prediction.classes is None:
            right = self._classes.get_indexer(prediction.values) == codes
            return label_rank(right, shares, weights)
        own = self._classes.get_indexer(prediction.classes) == codes[:, None]
        given = np.sum(np.asarray(prediction.values, dtype=float) * own, axis=1)
        return probability_rank(given, shares, weights, len(block.earlier))

    def covered(self, block: Block) -> bool:
        return bool(self._counts(block.earlier)[self._codes[block.rows]].all())

    def _counts(self, rows: Array) -> Array:
        return np.bincount(self._codes[rows], self._weights[rows], len(self._classes))


def _dense(values: Any) -> Array:
    return values.toarray() if sparse.issparse(values) else np.asarray(values)


def _columns(y: Any, classify: bool) -> list[Array]:
    if not classify and pd.api.types.infer_dtype(np.ravel(y)) == "string":
        raise ValueError("y holds text, but the estimator is not a scikit-learn classifier.")
    y = check_array(y, ensure_2d=False, dtype=None if classify else float, input_name="y")
    columns = list(y.reshape(len(y), -1).T)
    for column in columns if classify else ():
        check_classification_targets(column)
    return columns


def _weights(sample_weight: Any, n: int) -> Array:
    weights = check_array(sample_weight, ensure_2d=False, dtype=float, input_name="sample_weight")
    if weights.shape != (n,):
        raise ValueError(f"sample_weight has shape {weights.shape}, but y has {n} rows.")
    if weights.min() < 0 or not weights.any():
        raise ValueError("sample_weight must not be negative, nor every weight zero.")
    return weights


def _contents(data: Any) -> Any:
    """What a table holds, apart from how it lies in memory."""
    if sparse.issparse(data):
        data = data.tocsr().sorted_indices()
        return data.shape, data.data, data.indices.astype(np.int64), data.indptr.astype(np.int64)
    if hasattr(data, "columns"):
        return [(str(name), _contents(data[name].to_numpy())) for name in data.columns]
    array = np.fromiter(data, dtype=object) if isinstance(data, list | tuple) else np.asarray(data)
    # A pickle of objects shows which of them are one and the same, and their text does not.
    return described(array.tolist()) if array.dtype.kind in "OU" else np.ascontiguousarray(array)
