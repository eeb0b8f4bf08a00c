"""Checking y and the weights, and encoding labels and several outputs."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from ..common.types import Array

_MANY_CLASSES = 30  # with more, each class needs two rows on average


def as_array(y: Any) -> Array:
    if y is None:
        raise ValueError("lorp-opt requires y to be passed, but the target y is None.")
    if sparse.issparse(y):
        raise TypeError("y is a sparse matrix; pass a dense array.")
    values = np.asarray(y)
    if values.ndim not in (1, 2) or values.shape[1:] == (0,):
        raise ValueError(f"y must have shape (n,) or (n, outputs), not {values.shape}.")
    if values.dtype.kind == "c":
        raise ValueError("Complex data not supported: y holds complex numbers.")
    return values


def numeric_target(y: Any) -> Array:
    values = as_array(y)
    if values.dtype.kind in "mM":
        raise ValueError("y holds dates or durations. Convert it to numbers, such as days.")
    try:
        numbers = np.where(pd.isna(values), np.nan, values) if values.dtype == object else values
        numbers = numbers.astype(float)
    except (TypeError, ValueError):
        odd = first_non_number(values[~pd.isna(values)].tolist())
        raise ValueError(f"y must hold numbers, not {odd!r}. Labels need a classifier.") from None
    refuse_gaps(~np.isfinite(numbers))
    if np.abs(numbers).max(initial=0) > 1e150:
        raise ValueError("y has values beyond 1e150, whose squares overflow. Rescale it.")
    return numbers


def first_non_number(values: Iterable[Any]) -> Any:
    for value in values:
        try:
            float(value)
        except (TypeError, ValueError):
            return value
    return None


def refuse_gaps(bad: Array) -> None:
    rows = np.flatnonzero(bad if bad.ndim == 1 else bad.any(axis=1))
    if rows.size:
        raise ValueError(
            f"y has {rows.size} row(s) with NaN or infinity, the first at row {rows[0]} "
            "(counting from 0). Drop or fill them."
        )


def holds_labels(y: Any) -> bool:
    """Whether y is text or categorical, and so can only be classified."""
    if isinstance(getattr(y, "dtype", None), pd.CategoricalDtype):
        return True
    values = as_array(y)
    return values.dtype.kind in "OUS" and any(isinstance(v, str | bytes) for v in values.flat)


def checked_weights(sample_weight: Any, n: int) -> Array:
    if sample_weight is None:
        return np.ones(n)
    try:
        weights = np.asarray(sample_weight, dtype=float)
    except (TypeError, ValueError):
        odd = first_non_number(np.asarray(sample_weight, dtype=object).flat)
        raise ValueError(f"sample_weight must hold numbers, not {odd!r}.") from None
    weights = np.full(n, weights) if weights.ndim == 0 else weights
    if weights.shape != (n,):
        raise ValueError(f"sample_weight has shape {weights.shape}, but X has {n} rows.")
    if (bad := np.flatnonzero(~np.isfinite(weights) | (weights < 0))).size:
        raise ValueError(
            f"sample_weight must be finite and at least 0, but row {bad[0]} has {weights[bad[0]]}."
        )
    if not weights.any():
        raise ValueError("Every sample_weight is zero, so no row is left.")
    return weights


def class_notices(y: Array, weights: Array) -> list[str]:
    """Of classes that have no weight. So many classes that y must be something else are refused."""
    codes, classes = pd.factorize(y)
    totals = np.bincount(codes, weights)
    if np.count_nonzero(totals) > max(np.count_nonzero(weights) / 2, _MANY_CLASSES):
        raise ValueError(
            f"y has {len(classes):,} labels in {len(y):,} rows: too many classes. If it holds "
            "amounts, use LossRankRegressor."
        )
    if not (absent := classes[totals == 0].tolist()):
        return []
    return [
        f"{len(absent)} class(es) have only rows of weight 0, such as {absent[0]!r}. They are not "
        "in classes_, and are never predicted."
    ]


def output_notices(y: Array) -> list[str]:
    """Of two outputs that look like a time and whether its event was seen."""
    if y.shape[1:] != (2,):
        return []
    binary = [len(np.unique(output)) == 2 and set(output) <= {0, 1, 2} for output in y.T]
    if sum(binary) != 1 or y.min() < 0:
        return []
    return [
        "y looks like a time and an event. Censoring is not modelled: the two are fitted as "
        "separate outputs, so predicted times are too short. Use a survival model for that."
    ]


@dataclass(frozen=True, eq=False)
class TargetCoding:
    """The map between the user's y and the columns that are ranked.

    K classes become the corners of a regular simplex in K − 1 dimensions. Several outputs are
    divided by their ``spreads``, so that each counts alike. ``emphasis`` multiplies each class's
    odds, and ``weighted`` says that a ``class_weight`` is part of it. The rest of it is
    ``mean_weights``, each class's mean row weight. Only a fit has these three.
    """

    classes: Array | None = None
    spreads: Array | None = None
    emphasis: Array | None = None
    weighted: bool = False
    mean_weights: Array | None = None

    @classmethod
    def learn(cls, y: Array, weights: Array, classify: bool) -> "TargetCoding":
        if classify:
            try:
                classes = np.unique(y)
            except TypeError:
                raise ValueError("The labels in y mix text and numbers. Use one type.") from None
            if len(classes) < 2:
                raise ValueError(
                    f"y has only one class, {classes.tolist()[0]!r}; at least 2 are needed."
                )
            return cls(classes=classes)
        if y.ndim == 1:
            return cls()
        deviations = y - np.average(y, axis=0, weights=weights)
        spreads = np.sqrt(np.average(deviations**2, axis=0, weights=weights))
        return cls(spreads=np.where(np.ptp(y, axis=0) > 0, spreads, 1.0))

    @property
    def corners(self) -> Array:
        """Shape (K, K − 1)."""
        assert self.classes is not None
        return linalg.helmert(len(self.classes)).T

    @property
    def log_unit(self) -> float:
        """What one dimension of a volume gains on its way back to y's units."""
        return 0.0 if self.spreads is None else float(np.log(self.spreads).sum())

    def encode(self, y: Array) -> Array:
        if self.classes is not None:
            y = self.corners[np.searchsorted(self.classes, y)]
        elif self.spreads is not None:
            y = y / self.spreads
        return y[:, 0] if y.shape[1:] == (1,) else y

    def indicators(self, values: Array) -> Array:
        """Fitted class indicators, shape (k, K). Each row sums to 1."""
        return values @ self.corners.T + 1 / len(self.corners)

    def decode(self, values: Array) -> Array:
        """From shape (k, q) to the form of the user's y."""
        if self.classes is not None:
            return self.classes[self.indicators(values).argmax(axis=1)]
        return values[:, 0] if self.spreads is None else values * self.spreads
