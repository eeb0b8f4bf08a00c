"""Held-out predictions judged in nats, under a loss family."""

from dataclasses import replace
from math import inf
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import is_classifier
from sklearn.multiclass import OneVsOneClassifier, OneVsRestClassifier
from sklearn.utils import check_array, indexable
from sklearn.utils.multiclass import check_classification_targets

from ..common.types import Array, Params
from ..data.dataset import Dataset
from ..fitting.estimator import last_step
from ..inputs.dependence import group_codes, named_or_given, time_codes
from ..inputs.targets import TargetCoding
from ..parameters.settings import given, settled
from ..plugin import registry
from ..plugin.likelihood import misfit
from ..plugin.loss import LossFamily
from ..plugin.loss_kinds import DiscreteLoss
from ..volumes import LOG_LOSS
from .outputs import ClassOutput, FixedLoss, NumericOutput, Predicted
from .predictions import Predictions, Score, chunk_means
from .sequential import SequentialRank
from .splits import Split, sequential_orders, shuffled_splits
from .table import UserData


class RankJudge:
    """Checks the user's data, and ranks predictions of it. Rows of weight 0 are left out.

    Attributes:
        kept: The positions of the rows that have a weight.
        keys: The codes of the kept rows' ``groups`` and ``time``, of those that are given.
        sequential: The blocks of the sequential rank, and their sum.
        outputs: One for each column of y.
    """

    lenient = True
    reads_decision_values = True  # of a classifier that has no probabilities

    def __init__(
        self,
        estimator: Any,
        X: Any,
        y: Any,
        *,
        loss: Any = None,
        sample_weight: Any = None,
        groups: Any = None,
        time: Any = None,
        params: Params | None = None,
        seed: int = 0,
    ) -> None:
        if y is None:
            raise ValueError("The loss rank requires y to be passed, but the target y is None.")
        X, y = indexable(X, y if hasattr(y, "iloc") else _dense(y))
        given_weights = None if sample_weight is None else _weights(sample_weight, len(y))
        self.table = UserData(X, y, params or {}, given_weights)
        self.table.fit_params(estimator)  # raises if the estimator takes no weights
        weights = np.ones(len(y)) if given_weights is None else given_weights
        self.kept, self._seed = np.flatnonzero(weights), seed
        self.keys: dict[str, Array] = {}
        for name, value, codes in (("groups", groups, group_codes), ("time", time, time_codes)):
            if (values := named_or_given(X, name, value, len(y))) is not None:
                self.keys[name] = codes(values.iloc[self.kept])
        if "groups" in self.keys:
            every = np.full(len(y), -1)  # rows without weight form one group
            every[self.kept] = self.keys["groups"]
            self.table = UserData(X, y, params or {}, given_weights, every)
        orders = sequential_orders(self.kept, seed, self.keys)
        self.sequential = SequentialRank(orders, self._opening)
        self._classify, relative = is_classifier(estimator), weights / weights[self.kept].mean()
        self.outputs: list[ClassOutput | NumericOutput] = [
            ClassOutput(column, relative, _loss(loss, column, weights, True))
            if self._classify
            else NumericOutput(column, relative, _loss(loss, column, weights, False))
            for column in _columns(y, self._classify)
        ]

    def folds(self) -> list[Split]:
        """The splits that a search races on. Each fits on most of the rows."""
        classes = getattr(self.outputs[0], "codes", None)
        return shuffled_splits(self.kept, self._seed, self.keys, classes)

    def needs_estimator(self, estimator: Any) -> bool:
        return False

    def score(self, predictions: Predictions | None, split: Split, X_train: Any = None) -> Score:
        """Without predictions, the rows are predicted by the fitted rows' mean or class shares."""
        parts: list[Any] = [None] * len(self.outputs)
        if predictions is not None:
            parts = self._by_output(predictions, split)
        found = [output.rank(split, each) for output, each in zip(self.outputs, parts, strict=True)]
        total = float(sum(rank for rank, _ in found))
        if not np.isfinite(total):
            raise ValueError("its rank is not finite")
        rows = [terms for _, terms in found if terms is not None]
        units = self.keys.get("time", self.keys.get("groups"))
        units = None if units is None else units[np.searchsorted(self.kept, split.test)]
        return Score(total, total, terms=chunk_means(np.sum(rows, 0) if rows else None, units))

    def failure(self, error: Exception, split: Split) -> Score:
        """The score of a fit that failed.

        On an early block, or with a class that the fitted rows lack, the setting may not be at
        fault. The rows are then predicted without it, and the error is only a note.
        """
        text = " ".join(f"{type(error).__name__}: {error}".split())
        early = len(split.train) + len(split.test) < len(self.kept)
        labels = (output for output in self.outputs if isinstance(output, ClassOutput))
        if early or any(output.has_unseen_class(split) for output in labels):
            return replace(self.score(None, split), note=text)
        return Score(inf, inf, error=text)

    def _opening(self, rows: Array) -> float:
        return sum(output.opening(rows) for output in self.outputs)

    def _by_output(self, predictions: Predictions, split: Split) -> list[Any]:
        """For each output, the most informative of the predictions that the estimator offers."""
        rows, count, refused = len(split.test), len(self.outputs), predictions.refused
        # Classifiers disagree on the form of several outputs' probabilities.
        if self._classify and count == 1:
            if predictions.offers("predict_proba"):
                values = np.asarray(predictions("predict_proba"), dtype=float)
                return [Predicted(values, "predict_proba", predictions.classes, refused)]
            if self.reads_decision_values and (values := _decisions(predictions, rows)) is not None:
                return [Predicted(values, "decision_function", predictions.classes, refused)]
        values = _dense(predictions("predict"))
        if values.size != rows * count:
            raise ValueError(
                f"predict gave shape {values.shape} for {rows} rows of {count} output(s)"
            )
        return [Predicted(column, refused=refused) for column in values.reshape(rows, -1).T]


def _decisions(predictions: Predictions, rows: int) -> Any:
    """A decision value for each class, or None."""
    if not predictions.offers("decision_function"):
        return None
    values = np.asarray(predictions("decision_function"), dtype=float).reshape(rows, -1)
    if values.shape[1] == 1:
        values = np.c_[np.zeros(rows), values]
    elif _decides_by_pairs(predictions.estimator):
        return None
    return values if values.shape[1] == len(predictions.classes) else None


def _decides_by_pairs(estimator: Any) -> bool:
    """Whether its decision values are for pairs of classes. Three classes have three pairs too."""
    last = last_step(estimator)
    if isinstance(last, OneVsRestClassifier | OneVsOneClassifier):
        return False
    for name in ("best_estimator_", "final_estimator_", "estimator_", "estimator"):
        if (inner := getattr(last, name, None)) is not None:
            return _decides_by_pairs(inner)
    return getattr(last, "decision_function_shape", None) == "ovo"


def _loss(loss: Any, y: Array, weights: Array, classify: bool) -> FixedLoss | None:
    """The loss at its first settings, or None for the default: squared error, or the log loss."""
    if loss is None:
        return None
    family = registry.resolve(loss, LossFamily)
    if wrong := sorted(family.refitting & getattr(family, "settings", {}).keys()):
        raise ValueError(f"{family.name}.{wrong[0]} changes a fit, which is the estimator's own.")
    if family.measure == LOG_LOSS:
        if not classify:
            raise ValueError(f"The {family.name} loss needs a classifier.")
        if type(family).rank_held_out is LossFamily.rank_held_out:
            return None
    coding, kept = TargetCoding(np.unique(y) if classify else None), np.flatnonzero(weights)
    coded = coding.encode(y)
    data = Dataset.of(np.zeros((len(kept), 1)), coded[kept], weights[kept])
    if fault := misfit(family, replace(data, classes=classify, places=kept)):
        raise ValueError(fault)
    space = family.configured_space(data)
    settings = given(space, settled(space, {}))
    if isinstance(family, DiscreteLoss) and "values" not in settings:  # a split may lack some
        settings["values"] = np.unique(coded, axis=0)
        if len(settings["values"]) > family.max_levels and not classify:
            raise ValueError(f"The {family.name} loss needs at most {family.max_levels} values.")
    return FixedLoss(family, settings, float(weights[kept].mean()))


def _dense(values: Any) -> Array:
    return values.toarray() if sparse.issparse(values) else np.asarray(values)


def _columns(y: Any, classify: bool) -> list[Array]:
    """The columns of y, checked."""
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
