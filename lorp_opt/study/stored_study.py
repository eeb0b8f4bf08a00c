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

from ..common.errors import check_version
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

    def __reduce__(self) -> tuple[Any, ...]:
        return _StandIn("study", self).__reduce__()


@dataclass
class _StandIn:
    """Pickles as the contents of a study or a distribution. :func:`from_plain` loads those."""

    kind: str
    value: Any

    def __reduce__(self) -> tuple[Any, ...]:
        if self.kind == "study":
            fields = _study_fields(self.value)
        else:
            fields = {name: getattr(self.value, name) for name in _DISTRIBUTIONS[self.kind][1]}
        return lorp_opt._from_plain, (_FORMAT, self.kind, fields)


def _study_fields(study: optuna.Study) -> Params:
    if isinstance(study, StoredStudy):
        with closing(Store(study.study_name, deadline=-inf)) as store, suppress(Lost):
            study.last_seen = store.call(lambda: (study.user_attrs, study.trials), retry=False)
        attributes, trials = study.last_seen
    else:
        attributes, trials = study.user_attrs, study.get_trials(deepcopy=False)
    return {
        "name": study.study_name,
        "directions": [direction.name.lower() for direction in study.directions],
        "attributes": attributes,
        "trials": [
            {name: without_optuna(getattr(trial, name)) for name in _TRIAL_FIELDS}
            | {"state": trial.state.name}
            for trial in trials
        ],
    }


def without_optuna(value: Any) -> Any:
    """``value``, with a plain stand-in for each study and distribution in its dicts and lists.

    If it holds none, it is returned itself.
    """
    if isinstance(value, optuna.Study):
        return _StandIn("study", value)
    for kind, (cls, _) in _DISTRIBUTIONS.items():
        if isinstance(value, cls):
            return _StandIn(kind, value)
    if type(value) not in (dict, list, tuple):
        return value
    old = list(value.values()) if isinstance(value, dict) else value
    new = [without_optuna(each) for each in old]
    if all(before is after for before, after in zip(old, new, strict=True)):
        return value
    return type(value)(zip(value, new, strict=True) if isinstance(value, dict) else new)


def from_plain(version: int, kind: str, fields: Params) -> Any:
    """The study or distribution that was pickled. A study is in memory, with a new sampler."""
    check_version(f"The pickled {kind}", version, _FORMAT)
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
