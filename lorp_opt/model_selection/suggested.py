"""A search space that is a function of an Optuna trial."""

import json
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import islice
from math import inf
from typing import Any

from optuna import TrialPruned
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import BaseTrial, FixedTrial, create_trial

from ..common.described import described
from ..common.types import Params
from ..held_out.fingerprint import fingerprint
from .grid import axis_for, plain, suggest

#: From a suggestion's name and distribution to its label.
Source = Callable[[str, Any], Any]
_PROBES = 200  # calls of the function, at most, at each end of its ranges to describe it


@dataclass(frozen=True)
class Call:
    """One call of the function: what it asked for, what it was told, and what it returned."""

    distributions: dict[str, BaseDistribution]
    labels: Params
    values: Params
    user_attrs: Params


class Suggested:
    """A setting's labels are what the trial suggested, and its values what the function returned.

    Any process finds the values again by calling the function with those labels.
    """

    size = inf

    def __init__(self, function: Callable[[BaseTrial], Any]) -> None:
        self._function = function
        self._calls: dict[str, Call] = {}

    def suggest(self, trial: BaseTrial) -> Params | None:
        """The labels of a draw, or None if the function rejects it by raising ``TrialPruned``."""
        try:
            drawn = self._call(partial(suggest, trial), trial.number)
        except TrialPruned:
            return None
        if described(again := self.values(drawn.labels)) != described(drawn.values):
            raise ValueError(
                f"param_distributions returned {drawn.values}, and then {again} for the same "
                "suggestions. It must depend only on what the trial suggests, and not on chance or "
                "trial.number. Or pass study=, with which it is called once for each trial."
            )
        return drawn.labels

    def call(self, labels: Params) -> Call:
        """It is kept, so that a setting's values are the same objects each time."""

        def known(name: str, kind: Any) -> Any:
            if name not in labels:
                raise ValueError(
                    f"param_distributions asked for {name!r} only on a second call with {labels}. "
                    "It must depend only on what the trial suggests."
                )
            return labels[name]

        if (key := json.dumps(labels, sort_keys=True)) not in self._calls:
            self._calls[key] = self._call(known)
        return self._calls[key]

    def values(self, labels: Params) -> Params:
        """The setting, for ``set_params``."""
        return self.call(labels).values

    def distributions(self, labels: Params) -> dict[str, BaseDistribution]:
        return self.call(labels).distributions

    def axis_of(self, labels: Params, name: str) -> tuple[str, BaseDistribution | None]:
        """The suggestion that the estimator's parameter ``name`` equals, and its distribution."""
        call = self.call(labels)
        equal = [label for label, value in labels.items() if value == call.values[name]]
        label = min(equal, key=lambda label: not name.endswith(label), default=name)
        return label, call.distributions[label] if equal else None

    def allows(self, labels: Params) -> bool:
        """Whether the function asks for just these labels, in ranges that hold them."""
        with suppress(Exception):
            call = self.call(labels)
            create_trial(params=labels, distributions=call.distributions, value=0)  # which checks
            return True
        return False

    def describe(self) -> list[str]:
        """A digest of what it asks and returns, by which a study knows it again.

        It is called at each end of its ranges, and there with each choice of each categorical.
        """
        return [fingerprint(described(self._probe(last))) for last in (False, True)]

    def _probe(self, last: bool) -> list[Any]:
        """Its calls at one end of its ranges. A branch is explored where it is first met."""
        waiting: list[Params] = [{}]
        met, found = set(), []

        def end(chosen: Params, name: str, kind: Any) -> Any:
            if not isinstance(kind, CategoricalDistribution):
                return kind.high if last else kind.low
            if (name, kind.choices) not in met:
                met.add((name, kind.choices))
                waiting.extend(chosen | {name: each} for each in kind.choices)
            return chosen.get(name, kind.choices[-last])

        for chosen in islice(waiting, _PROBES):  # which grows as branches are found
            with suppress(Exception):  # it need not accept the ends
                call = self._call(partial(end, chosen))
                ranges = {name: vars(kind) for name, kind in call.distributions.items()}
                found.append([ranges, call.values])
        return found

    def _call(self, source: Source, number: int = 0) -> Call:
        trial = _Relay(source, number)
        values = checked_values(self._function(trial))
        return Call(trial.kinds, trial.labels, values, trial.user_attrs)


def checked_values(returned: Any) -> Params:
    if not (isinstance(returned, Mapping) and all(isinstance(name, str) for name in returned)):
        raise TypeError(
            "As a function, param_distributions returns a dict from the estimator's parameters to "
            f"their values, not {returned!r}. The search does the fitting and the scoring."
        )
    return dict(returned)


class _Relay(FixedTrial):
    """The trial that the function sees. A choice may be any object, as only its label is stored."""

    def __init__(self, source: Source, number: int) -> None:
        super().__init__({}, number)
        self._source = source
        self.kinds: dict[str, BaseDistribution] = {}
        self.labels: Params = {}
        self._told: Params = {}

    @property
    def params(self) -> Params:
        return dict(self._told)

    @property
    def distributions(self) -> dict[str, BaseDistribution]:
        return dict(self.kinds)

    def suggest_float(
        self, name: str, low: float, high: float, *, step: float | None = None, log: bool = False
    ) -> float:
        return self._ask(name, FloatDistribution(low, high, log=log, step=step))

    def suggest_int(self, name: str, low: int, high: int, step: int = 1, log: bool = False) -> int:
        return self._ask(name, IntDistribution(low, high, log=log, step=step))

    def suggest_categorical(self, name: str, choices: Sequence[Any]) -> Any:
        return self._ask(name, list(choices))

    def _ask(self, name: str, given: Any) -> Any:
        if name not in self._told:
            axis = axis_for(name, given)
            self.kinds[name] = axis.distribution
            self.labels[name] = plain(self._source(name, axis.distribution))
            self._told[name] = axis.value(self.labels[name])
        return self._told[name]
