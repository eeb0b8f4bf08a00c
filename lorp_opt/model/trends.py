"""Which features have a straight trend that holds to the edge of the data, and so may go on."""

from dataclasses import dataclass

import numpy as np

from ..common.types import Array

_SURE = 4.0  # standard errors from 0 at which a slope is taken for real
_DOUBT = 2.5  # standard errors between two slopes at which a trend is taken to have changed
_OUTER_SHARE, _OUTER_ROWS = 0.25, 5  # the rows at an edge, whose slope is set against the others'
_LONG_TAILED = 5.0  # the kurtosis above which a feature has long tails; a normal's is 3
_AGREEMENT = 0.3  # how far a tail's slope may be from the bulk's, as a share of it
_MOST_TRENDS = 50


@dataclass(frozen=True)
class _Line:
    slope: float
    error: float

    @classmethod
    def through(cls, x: Array, y: Array, weights: Array) -> "_Line":
        if len(x) < 3 or np.ptp(x) < 1e-6:
            return cls(0.0, np.inf)
        x, y = (np.sqrt(weights) * (each - np.average(each, weights=weights)) for each in (x, y))
        spread = x @ x
        slope = x @ y / spread
        return cls(slope, np.sqrt(np.sum((y - slope * x) ** 2) / (len(x) - 2) / spread))


def edge_slopes(X: Array, y: Array, weights: Array) -> Array:
    """Shape (2, p): the slope with which y goes on below and above each feature's range, or 0."""
    X, y = (each - np.average(each, axis=0, weights=weights) for each in (X, y))
    root = np.sqrt(weights)
    slopes, chosen = np.zeros((2, X.shape[1])), _linear_features(root[:, None] * X, root * y)
    overall = np.linalg.lstsq(root[:, None] * X[:, chosen], root * y)[0]
    residuals = y - X[:, chosen] @ overall
    for feature, slope in zip(chosen, overall, strict=True):
        x = X[:, feature]
        for side, sign in enumerate((-1, 1)):
            slopes[side, feature] = sign * _upper_slope(
                sign * x, residuals + slope * x, weights, sign * slope
            )
    return slopes


def _linear_features(X: Array, y: Array) -> list[int]:
    """Forward selection, so that one of several collinear features stands for them all."""
    chosen: list[int] = []
    (n, p), least = X.shape, 1e-20 * (y @ y)
    # The noise's variance is at most what a regression on all the features leaves. Without that
    # cap, many true slopes would pass for noise and hide each other.
    cap = np.inf if n < 2 * p + 2 else np.sum((y - X @ np.linalg.lstsq(X, y)[0]) ** 2) / (n - p - 1)
    while len(chosen) < min(_MOST_TRENDS, n - 3) and (left := y @ y) > least:
        lengths = np.sum(X**2, axis=0)
        gains = (y @ X) ** 2 / np.where(lengths > 1e-9, lengths, np.inf)
        best = int(gains.argmax())
        noise = min((left - gains[best]) / (n - len(chosen) - 2), cap)
        if gains[best] <= _SURE**2 * noise or not gains[best]:
            break
        chosen.append(best)
        unit = X[:, best] / np.sqrt(lengths[best])
        X, y = X - np.outer(unit, unit @ X), y - unit * (unit @ y)
    return chosen


def _upper_slope(x: Array, y: Array, weights: Array, overall: float) -> float:
    """``overall``, the slope of the partial residuals y in x, if it holds at high x. Else 0."""
    order, count = np.argsort(x), max(int(_OUTER_SHARE * len(x)), _OUTER_ROWS)
    inner, outer = (
        _Line.through(x[rows], y[rows], weights[rows]) for rows in (order[:-count], order[-count:])
    )
    if np.mean(x**4) > _LONG_TAILED * np.mean(x**2) ** 2:
        # A few rows make the slope of a long tail, and new ones may lie many ranges further out.
        # So the bulk must be shown to have the same slope.
        bulk = np.argsort(np.abs(x - np.median(x)))[:-count]
        line = _Line.through(x[bulk], y[bulk], weights[bulk])
        return overall * (
            abs(line.slope - overall) + _DOUBT * line.error <= _AGREEMENT * abs(overall)
        )
    if np.isinf(outer.error):  # the highest rows share one x, so have no slope of their own
        return overall * (len(np.unique(x)) > 2)
    doubt = _DOUBT * np.hypot(inner.error, outer.error) + 1e-9 * abs(overall)
    faded = abs(outer.slope - inner.slope) > doubt and (outer.slope - overall) * overall < 0
    return 0.0 if faded else overall
