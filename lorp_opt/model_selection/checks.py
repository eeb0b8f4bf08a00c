"""What a search can tell its user before it fits anything."""

import inspect
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

import optuna
from optuna.study import StudyDirection
from optuna.trial import BaseTrial
from sklearn.base import clone

from ..common.errors import LossRankWarning, unknown
from ..common.types import Params
from ..fitting.estimator import last_step, own_loss

_MISSPELT = 0.9  # the similarity to a listed name from which an unlisted one may be a typo


def check_names(estimator: Any, settings: Iterable[Params]) -> None:
    """Raise for a parameter's name that the estimator refuses, and suggest the nearest.

    LightGBM and XGBoost take any name, so there a likely typo gets a warning.
    """
    for values in settings:
        made, listed = clone(estimator), estimator.get_params()
        for name in sorted(values, key=lambda name: name.count("__")):
            known = made.get_params()
            try:
                made.set_params(**{name: clone(values[name], safe=False)})
            except ValueError:
                if name in known:
                    raise
                raise unknown(f"parameter of {type(estimator).__name__}", name, known) from None
            prefix, _, last = name.rpartition("__")
            owner = listed.get(prefix) if prefix else estimator
            if name not in listed and _takes_any_name(owner):
                for near in get_close_matches(last, owner.get_params(), 1, _MISSPELT):
                    message = f"{type(owner).__name__} does not list {last!r}. Is it {near!r}?"
                    warnings.warn(message, LossRankWarning, stacklevel=3)


def warn_of_own_loss(estimator: Any, remedy: str) -> None:
    """Warn if a regressor that fits another loss is about to be judged by squared error."""
    if (loss := own_loss(estimator)) is not None:
        warnings.warn(
            f"{type(last_step(estimator)).__name__} has {loss}, but is judged by squared error. "
            f"Pass {remedy} to judge it by the loss that you want.",
            LossRankWarning,
            stacklevel=3,
        )


def study_directions(trial: BaseTrial | None) -> list[StudyDirection]:
    """Those of the study of the user's ``trial``, or none if it has no study."""
    if trial is not None and not isinstance(trial, BaseTrial):
        raise TypeError(f"trial must be an Optuna trial, not {trial!r}.")
    return trial.study.directions if isinstance(trial, optuna.Trial) else []


def _takes_any_name(estimator: Any) -> bool:
    if not hasattr(estimator, "get_params"):
        return False
    return inspect.getfullargspec(inspect.unwrap(type(estimator).__init__)).varkw is not None
