"""A race's settings as the trials of an ordinary Optuna study."""

import copy
from collections import defaultdict
from collections.abc import Mapping, Sequence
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
from .grid import plain, storable
from .race import Entrant, Race
from .suggested import Suggested

SETTING = "lorp_opt:setting"  # the system attribute by which a trial is known again


class TrialMaker:
    """Gives each parameter its real value, under one distribution for the whole study.

    Args:
        grids: As the user gave them. A distribution without ends gets the range of its draws. With
            a function of the trial, the parameters are its suggestions, as in Optuna.
    """

    def __init__(self, race: Race, grids: Any) -> None:
        self._race = race
        self._function = grids if isinstance(grids, Suggested) else None
        self._kinds = {} if self._function else self._distributions(grids)

    def _distributions(self, grids: Any) -> dict[str, Any]:
        race = self._race
        given, values = defaultdict(list), defaultdict(list)
        for grid in [grids] if isinstance(grids, Mapping) else grids:
            for name, each in grid.items():
                allowed = each.distribution() if isinstance(each, Choice | Float) else each
                given[name].append(allowed)
        for entrant in race.entrants.values():
            for name, value in race.values(entrant).items():
                values[name].append(plain(value))
        return {name: _distribution(given[name], values[name]) for name in values}

    def trial(
        self, entrant: Entrant, value: float, curve: Sequence[float], attributes: Params
    ) -> FrozenTrial:
        """``curve`` is its score after each split. A pruned trial's ``value`` is an estimate."""
        if self._function:
            call = self._function.call(entrant.setting.labels)
            params, kinds, further = call.labels, call.distributions, call.user_attrs
        else:
            params, further = self._params(self._race.values(entrant))
            kinds = {name: self._kinds[name] for name in params}
        state = TrialState.COMPLETE if self._race.complete(entrant) else TrialState.PRUNED
        trial = create_trial(
            state=state if isfinite(value) else TrialState.FAIL,
            value=value if isfinite(value) else None,
            params=params,
            distributions=kinds,
            user_attrs=further | attributes,
            system_attrs={SETTING: entrant.setting.key},
            intermediate_values=dict(enumerate(curve, start=1)),
        )
        trial.datetime_complete = datetime.now()
        trial.datetime_start = trial.datetime_complete - timedelta(seconds=entrant.seconds)
        return trial

    def _params(self, values: Params) -> tuple[Params, Params]:
        """The values that fit their parameter's distribution, and as text those that do not."""
        params, others = {}, {}
        for name, value in values.items():
            kind, value = self._kinds[name], plain(value)
            if isinstance(kind, CategoricalDistribution):
                own = (each for each in kind.choices if type(each) is type(value) and each == value)
                params[name] = next(own, described(value)) if storable(value) else described(value)
            elif kind is not None and _is_number(value):
                params[name] = value
            else:
                others[name] = described(value)
        return params, others


def _distribution(given: list[Any], values: list[Any]) -> BaseDistribution | None:
    """One that covers what each grid has ``given`` for a parameter, and its drawn ``values``."""
    lists = [each.choices if isinstance(each, CategoricalDistribution) else each for each in given]
    if all(isinstance(each, Sequence | np.ndarray) for each in lists):
        return _choices([plain(value) for each in lists for value in each])
    if len(given) == 1 and isinstance(given[0], BaseDistribution):
        kind = copy.copy(given[0])
        vars(kind).update({name: plain(value) for name, value in vars(kind).items()})
        return kind
    if not (numbers := [value for value in values if _is_number(value)]):
        return None
    ends = [end for each in given if hasattr(each, "support") for end in each.support()]
    ends = [*numbers, *(plain(end) for end in ends if isfinite(end))]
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
