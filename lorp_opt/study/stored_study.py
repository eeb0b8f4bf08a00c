"""Studies and distributions as plain data, so that a pickle needs no storage and suits any Optuna.

See "Pickles" in docs/formats.md.
"""

from contextlib import closing, suppress
from dataclasses import dataclass
from math import inf
from typing import Any

import optuna
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState, create_trial

import lorp_opt

from ..common.errors import check_pickle_format
from ..common.quiet import quiet_optuna
from ..common.types import Params
from .store import Lost, Store

_FORMAT = 1
_RANGE = ("low", "high", "log", "step")
# Each kind of distribution, with its class and the arguments that build it.
_DISTRIBUTIONS: dict[str, tuple[type, tuple[str, ...]]] = {
    "choice": (CategoricalDistribution, ("choices",)),
    "float": (FloatDistribution, _RANGE),
    "int": (IntDistribution, _RANGE),
}
_TRIAL_FIELDS = (
    *("params", "distributions", "values", "intermediate_values"),
    *("user_attrs", "system_attrs", "datetime_start", "datetime_complete"),
)


class StoredStudy(optuna.Study):
    """A study that pickles as a copy in memory: with no password, and even if its storage is gone.

    Attributes:
        last_seen: Its attributes and trials when it was last read.
    """

    last_seen: tuple[Params, list[FrozenTrial]]

    def read(self) -> tuple[Params, list[FrozenTrial]]:
        """Its attributes and trials now, or as last seen if the storage does not answer."""
        with closing(Store(self.study_name, deadline=-inf)) as store, suppress(Lost):
            self.last_seen = store.call(lambda: (self.user_attrs, self.trials), retry=False)
        return self.last_seen

    def __reduce__(self) -> tuple[Any, ...]:
        return PlainStudy(self).__reduce__()


@dataclass
class PlainStudy:
    """Pickles as a study's contents, and loads as a study in memory with the default sampler."""

    study: optuna.Study

    def __reduce__(self) -> tuple[Any, ...]:
        study = self.study
        stored = isinstance(study, StoredStudy) and study.read()
        attributes, trials = stored or (study.user_attrs, study.get_trials(deepcopy=False))
        fields = {
            "name": study.study_name,
            "directions": [direction.name.lower() for direction in study.directions],
            "attributes": attributes,
            "trials": [
                {name: without_optuna(getattr(trial, name)) for name in _TRIAL_FIELDS}
                | {"state": trial.state.name}
                for trial in trials
            ],
        }
        return lorp_opt._from_plain, (_FORMAT, "study", fields)


@dataclass
class _PlainDistribution:
    """Pickles as a distribution's arguments, and loads as that distribution."""

    kind: str
    arguments: Params

    def __reduce__(self) -> tuple[Any, ...]:
        return lorp_opt._from_plain, (_FORMAT, self.kind, self.arguments)


def without_optuna(value: Any) -> Any:
    """``value``, with a plain stand-in for each study and distribution in its dicts and lists.

    If it holds none, it is returned itself.
    """
    if isinstance(value, optuna.Study):
        return PlainStudy(value)
    for kind, (cls, names) in _DISTRIBUTIONS.items():
        if isinstance(value, cls):
            return _PlainDistribution(kind, {name: getattr(value, name) for name in names})
    if type(value) not in (dict, list, tuple):
        return value
    old = list(value.values()) if isinstance(value, dict) else value
    new = [without_optuna(each) for each in old]
    if all(before is after for before, after in zip(old, new, strict=True)):
        return value
    return type(value)(zip(value, new, strict=True) if isinstance(value, dict) else new)


def from_plain(version: int, kind: str, fields: Params) -> Any:
    """The study or distribution that a stand-in was pickled for."""
    check_pickle_format(version, _FORMAT, kind)
    if kind != "study":
        return _DISTRIBUTIONS[kind][0](**fields)
    trials = []
    for stored in fields["trials"]:
        trials.append(trial := create_trial(state=TrialState.WAITING))
        for name, value in stored.items():
            setattr(trial, name, TrialState[value] if name == "state" else value)
    return study_in_memory(fields["name"], fields["attributes"], trials, *fields["directions"])


def study_in_memory(
    name: str, attributes: Params, trials: list[FrozenTrial], *directions: Any
) -> optuna.Study:
    """A new study with these contents. Without ``directions``, it minimises."""
    storage = optuna.storages.InMemoryStorage()
    with quiet_optuna():
        study = optuna.create_study(study_name=name, storage=storage, directions=directions or None)
    for trial in trials:  # add_trial would refuse a value that was queued outside its range
        storage.create_new_trial(storage.get_study_id_from_name(name), trial)
    for key, value in attributes.items():
        study.set_user_attr(key, value)
    return study
