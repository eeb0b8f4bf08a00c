"""A race's settings as the trials of an ordinary Optuna study."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timedelta
from math import isfinite
from numbers import Integral, Real
from typing import Any

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial, TrialState, create_trial

from ..common.described import described
from ..common.types import Params
from ..parameters.kinds import Choice, Float
from .grid import storable
from .race import Entrant

SETTING = "lorp_opt:setting"  # the system attribute by which a trial is known again


class Display:
    """Gives each parameter its real value, under one distribution for the whole study.

    Args:
        grids: As the user gave them.
        seen: The settings, for the range of a distribution that has no ends.
    """

    def __init__(self, grids: Any, seen: Iterable[Params]) -> None:
        given, values = defaultdict(list), defaultdict(list)
        for grid in [grids] if isinstance(grids, Mapping) else grids:
            for name, each in grid.items():
                given[name].append(
                    each.distribution() if isinstance(each, Choice | Float) else each
                )
        for setting in seen:
            for name, value in setting.items():
                values[name].append(_plain(value))
        self._kinds = {name: _distribution(given[name], values[name]) for name in values}

    def trial(self, values: Params) -> tuple[Params, dict[str, BaseDistribution], Params]:
        """Its parameters, their distributions, and as text the values that fit none."""
        params, others = {}, {}
        for name, value in values.items():
            kind, value = self._kinds[name], _plain(value)
            if isinstance(kind, CategoricalDistribution):
                own = (each for each in kind.choices if type(each) is type(value) and each == value)
                params[name] = next(own, described(value)) if storable(value) else described(value)
            elif kind is not None and _is_number(value):
                params[name] = value
            else:
                others[name] = described(value)
        return params, {name: self._kinds[name] for name in params}, others  # type: ignore[misc]


def frozen_trial(
    shown: tuple[Params, dict[str, BaseDistribution], Params],
    entrant: Entrant,
    value: float,
    curve: Sequence[float],
    attributes: Params,
    pruned: bool,
) -> FrozenTrial:
    """``curve`` is its mean score after each split. A pruned trial's value is an estimate."""
    params, distributions, others = shown
    state = TrialState.PRUNED if pruned else TrialState.COMPLETE
    trial = create_trial(
        state=state if isfinite(value) else TrialState.FAIL,
        value=value if isfinite(value) else None,
        params=params,
        distributions=distributions,
        user_attrs=attributes | others,
        system_attrs={SETTING: entrant.setting.key},
        intermediate_values=dict(enumerate(curve, start=1)),
    )
    trial.datetime_complete = datetime.now()
    trial.datetime_start = trial.datetime_complete - timedelta(seconds=entrant.seconds)
    return trial


def _distribution(given: list[Any], values: list[Any]) -> BaseDistribution | None:
    lists = [each.choices if isinstance(each, CategoricalDistribution) else each for each in given]
    if all(isinstance(each, Sequence | np.ndarray) for each in lists):
        return _choices([_plain(value) for each in lists for value in each])
    if len(given) == 1 and isinstance(given[0], BaseDistribution):
        return given[0]
    if not (numbers := [value for value in values if _is_number(value)]):
        return None
    ends = [end for each in given if hasattr(each, "support") for end in each.support()]
    ends = [*numbers, *(end for end in ends if isfinite(end))]
    names = {getattr(getattr(each, "dist", None), "name", None) for each in given}
    log = names <= {"loguniform", "reciprocal"} and min(ends) > 0
    if all(isinstance(value, Integral) for value in numbers):
        return IntDistribution(int(min(ends)), int(max(ends)))
    return FloatDistribution(float(min(ends)), float(max(ends)), log=log)


def _choices(values: list[Any]) -> CategoricalDistribution:
    """Optuna finds a choice by ==, so of 1 and 1.0 the second is kept as text."""
    firsts: Params = {}
    for value in values:
        alike = storable(value) and type(firsts.setdefault(value, value)) is type(value)
        if not alike:
            firsts.setdefault(described(value), described(value))
    return CategoricalDistribution(list(firsts.values()))


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and isfinite(value)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value
