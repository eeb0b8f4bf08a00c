"""Each family's held-out error beside the model's, with a paired interval for the gap."""

import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from math import isqrt, nan, sqrt

import numpy as np
from scipy import stats

from ..common.deadline import Deadline
from ..common.types import Array
from ..data.dataset import Dataset
from .held_out import HeldOut
from .scoring import SCORED_ROWS, HeldOutScorer
from .targets.base import TargetKind

# A gap's standard deviation over random halves of the rows estimates its standard error on all.
_HALVES, _FEWEST_HALVES = 20, 5
_LEVEL = 0.95
NEGLIGIBLE = 0.01  # of an error; enough rows would show any gap to be beyond chance
# Each row's y also enters the other rows' predictions. Where two fits differ only by the noise that
# they have fitted, that doubles the variance of their gap over what independent rows would give.
_SHARED_TARGETS = sqrt(2)

#: The error of some held-out predictions, on these places among the scored rows.
Metric = Callable[[HeldOut, Array], float]


@dataclass(frozen=True)
class FamilyResult:
    """A family's fit. ``gap`` is its error less the model's, and ``size`` is in bytes."""

    family: str
    structure: str
    error: float
    gap: float
    gap_low: float
    gap_high: float
    size: int

    @property
    def clearly_worse(self) -> bool:
        """Whether the gap is significant and not negligible. With no interval, its size decides."""
        return not (self.gap_low <= 0 or self.gap <= NEGLIGIBLE * abs(self.error))


@dataclass(frozen=True)
class Comparison:
    """The name of the error, the model's own, and the families, the least error first."""

    metric: str
    error: float
    families: list[FamilyResult]


def error_metric(kind: TargetKind, scorer: HeldOutScorer | None) -> Metric:
    """The scorer's distance from a perfect score, or without one the loss that was fitted."""
    if scorer:
        return lambda held_out, part: scorer.perfect - scorer.of_model(held_out, part)
    return lambda held_out, part: kind.final_error(held_out.on(_scored(held_out.data)[part]))


def tuning_allowance(kind: TargetKind, scorer: HeldOutScorer | None, held_out: HeldOut) -> float:
    """How much of :func:`error_metric` is added for tuning. A scorer's error has no such part."""
    if scorer:
        return 0.0
    scored = held_out.on(_scored(held_out.data))
    return kind.final_error(scored) - kind.final_error(replace(scored, optimism=1.0))


def errors_and_intervals(
    metric: Metric, model: HeldOut, rivals: Mapping[str, HeldOut], end: Deadline
) -> tuple[float, dict[str, tuple[float, float]]]:
    """The model's error; and each rival's, with half the width of the interval for its gap."""
    each, units = [model, *rivals.values()], _units(model.data)
    errors = [metric(held_out, np.arange(len(units))) for held_out in each]
    found = []
    for half in _halves(units):
        if time.monotonic() > end.end:
            break
        # A half may lack a class, which some scorers refuse and others warn of.
        with suppress(ValueError, ZeroDivisionError), warnings.catch_warnings(action="ignore"):
            if np.isfinite(own := [metric(held_out, half) for held_out in each]).all():
                found.append(np.subtract(own[1:], own[0]))
    widths = np.full(len(rivals), nan)
    if len(found) >= _FEWEST_HALVES:
        freedom = min(len(found), units.max() + 1) - 1
        widths = _SHARED_TARGETS * stats.t.ppf((1 + _LEVEL) / 2, freedom) * np.std(found, 0, ddof=1)
    pairs = zip(errors[1:], widths.tolist(), strict=True)
    return errors[0], dict(zip(rivals, pairs, strict=True))


def _scored(data: Dataset) -> Array:
    return data.cached("scored rows", lambda: data.judged_rows(SCORED_ROWS))


def _units(data: Dataset) -> Array:
    """For each scored row, the number of the group or the run of times that it is drawn with.

    Errors that are close in time are alike, so T times are cut into √T runs.
    """
    rows = _scored(data)
    if data.units is None:
        return np.arange(len(rows))
    units = np.unique(data.units[rows], return_inverse=True)[1]
    return units if data.time is None else units // isqrt(units.max() + 1)


def _halves(units: Array) -> Iterator[Array]:
    rng, count = np.random.default_rng(0), units.max() + 1
    for _ in range(_HALVES if count > 1 else 0):
        yield np.flatnonzero(rng.permutation(count)[units] < count // 2)
