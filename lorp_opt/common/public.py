"""Names that pickles can rely on, however the modules are arranged."""

import sys
from importlib import import_module
from types import ModuleType
from typing import Any, TypeVar

T = TypeVar("T", bound=type)

_OLD = "model.old_pickles"
# Modules that pickles of the first release name, and where each of their classes is now.
_MOVED = {
    "estimators.fitted": {"Fitted": f"{_OLD}.Fields", "Sample": f"{_OLD}.Fields"},
    "search.blend": {"Blend": f"{_OLD}.Fields"},
    "search.model": {"Model": f"{_OLD}.Winner", "BackTransform": f"{_OLD}.Fields"},
    "noise": {"TargetScale": f"{_OLD}.Fields"},
    "families": {
        "Rank": "plugin.loss.Rank",
        "LossFamily": "plugin.loss.LossFamily",
        "RegressorFamily": "plugin.regressor.RegressorFamily",
    },
    "losses": {
        name: f"plugin.loss_kinds.{name}"
        for name in ("AdditiveLoss", "DiscreteLoss", "ResidualLoss")
    },
    "space": {
        name: f"plugin.parameters.{name}"
        for name in ("Choice", "Float", "Int", "Solved", "Subset", "free")
    },
}


def public(cls: T) -> T:
    """Makes pickles and tracebacks name the class as users import it, from ``lorp_opt``."""
    cls.__module__ = "lorp_opt"
    return cls


class _MovedModule(ModuleType):
    def __getattr__(self, name: str) -> Any:
        place = _MOVED[self.__name__.removeprefix("lorp_opt.")].get(name)
        if place is None:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        module, _, name = place.rpartition(".")
        return getattr(import_module(f"lorp_opt.{module}"), name)


def alias_moved_modules() -> None:
    for name in _MOVED:
        sys.modules[f"lorp_opt.{name}"] = _MovedModule(f"lorp_opt.{name}")
