"""Modules that the pickles of earlier releases name, and where their contents are now."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any

from .optuna_classes import accept_other_optuna_versions

_PICKLES = "old_formats.pickles"
_MOVED = {
    "estimators.fitted": [_PICKLES],
    "families": ["plugin.loss", "plugin.regressor"],
    "inputs.preparation": ["inputs.encoding", "inputs.training_table"],
    "losses": ["plugin.loss_kinds"],
    "noise": [_PICKLES],
    "plugin.noise": ["fitting.noise"],
    "plugin.parameters": ["parameters.kinds"],
    "plugin.target_scale": ["fitting.target_scale"],
    "ranking.footing": [_PICKLES],
    "search.blend": [_PICKLES],
    "search.model": [_PICKLES],
    "space": ["parameters.kinds"],
    "tuning.membership": ["objective.membership"],
    "tuning.rank": ["model_selection.rank"],
    "tuning.sampler": ["objective.sampler"],
}


class _MovedModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        # Tools that scan every module for special names must not set off imports.
        homes = [] if name.startswith("__") else _MOVED[self.__name__.removeprefix("lorp_opt.")]
        for home in homes:
            if hasattr(module := import_module(f"lorp_opt.{home}"), name):
                accept_other_optuna_versions()
                return getattr(module, name)
        raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")


def alias_moved_modules() -> None:
    for name in _MOVED:
        sys.modules[f"lorp_opt.{name}"] = _MovedModule(f"lorp_opt.{name}")
