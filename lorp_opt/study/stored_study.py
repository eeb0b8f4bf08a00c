"""A fitted estimator's study, which outlives its storage in a pickle."""

from contextlib import closing, suppress
from math import inf
from typing import Any

import optuna
from optuna.trial import FrozenTrial

from ..common.quiet import quiet_optuna
from ..common.types import Params
from .store import Lost, Store


class StoredStudy(optuna.Study):
    """A study that pickles as a copy in memory: with no password, and even if its storage is gone.

    Attributes:
        last_seen: Its attributes and trials when it was last read.
    """

    last_seen: tuple[Params, list[FrozenTrial]]

    def __reduce__(self) -> tuple[Any, ...]:
        with closing(Store(self.study_name, deadline=-inf)) as store, suppress(Lost):
            self.last_seen = store.call(lambda: (self.user_attrs, self.trials), retry=False)
        copy = study_in_memory(self.study_name, *self.last_seen, self.direction)
        return object.__new__, (optuna.Study,), copy.__getstate__()


def study_in_memory(
    name: str, attributes: Params, trials: list[FrozenTrial], direction: Any = "minimize"
) -> optuna.Study:
    with quiet_optuna():
        study = optuna.create_study(study_name=name, direction=direction)
    study.add_trials(trials)
    for key, value in attributes.items():
        study.set_user_attr(key, value)
    return study
