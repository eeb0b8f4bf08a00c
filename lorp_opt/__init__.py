"""Model selection and hyperparameter tuning by Hutter and Tran's Loss Rank Principle."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .old_formats.modules import alias_moved_modules
from .old_formats.optuna_classes import accept_other_optuna_versions

if TYPE_CHECKING:
    from . import plugin
    from .common.errors import ImpossibleCandidate, LossRankWarning, PluginError
    from .estimators.classifier import LossRankClassifier
    from .estimators.model_file import load, save
    from .estimators.regressor import LossRankRegressor
    from .model_selection.rank import rank_estimator
    from .model_selection.search import LossRankSearch
    from .objective.objective import LossRankObjective
    from .parameters.kinds import Choice, Float, Int, Subset
    from .plugin.hookspecs import hookimpl
    from .plugin.likelihood import Likelihood
    from .plugin.loss import LossFamily, Rank
    from .plugin.loss_kinds import AdditiveLoss, DiscreteLoss
    from .plugin.provider import HatProvider, PathProvider
    from .plugin.registry import register, unregister
    from .plugin.regressor import RegressorFamily
    from .ranking.given_hat import loss_rank

    __version__: str

# Each name is imported on first use, since scikit-learn and Optuna take seconds to load.
_HOMES = {
    "common.errors": ("ImpossibleCandidate", "LossRankWarning", "PluginError"),
    "estimators.classifier": ("LossRankClassifier",),
    "estimators.model_file": ("load", "save"),
    "estimators.regressor": ("LossRankRegressor",),
    "plugin.hookspecs": ("hookimpl",),
    "plugin.likelihood": ("Likelihood",),
    "plugin.loss": ("LossFamily", "Rank"),
    "plugin.loss_kinds": ("AdditiveLoss", "DiscreteLoss"),
    "parameters.kinds": ("Choice", "Float", "Int", "Subset"),
    "plugin.provider": ("HatProvider", "PathProvider"),
    "plugin.registry": ("register", "unregister"),
    "plugin.regressor": ("RegressorFamily",),
    "ranking.given_hat": ("loss_rank",),
    "objective.objective": ("LossRankObjective",),
    "model_selection.rank": ("rank_estimator",),
    "model_selection.search": ("LossRankSearch",),
}

__all__ = [
    "AdditiveLoss",
    "Choice",
    "DiscreteLoss",
    "Float",
    "HatProvider",
    "ImpossibleCandidate",
    "Int",
    "Likelihood",
    "LossFamily",
    "LossRankClassifier",
    "LossRankObjective",
    "LossRankRegressor",
    "LossRankSearch",
    "LossRankWarning",
    "PathProvider",
    "PluginError",
    "Rank",
    "RegressorFamily",
    "Subset",
    "hookimpl",
    "load",
    "loss_rank",
    "plugin",
    "rank_estimator",
    "register",
    "save",
    "unregister",
]

alias_moved_modules()


# Pickles call the next three functions by name, so their names and arguments must stay.


def _empty(package: str, name: str) -> Any:
    """An empty object of a public class."""
    return object.__new__(getattr(import_module(package), name))


def _instance(package: str, name: str) -> Any:
    """The same in the pickles of earlier releases, which may go on to name Optuna's classes."""
    empty = _empty(package, name)
    accept_other_optuna_versions()
    return empty


def _from_plain(version: int, kind: str, fields: dict[str, Any]) -> Any:
    """An Optuna study or distribution."""
    return import_module("lorp_opt.study.stored_study").from_plain(version, kind, fields)


def _find(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("lorp-opt")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    if name.isidentifier() and not name.startswith("_"):
        try:
            return import_module(f"{__name__}.{name}")
        except ModuleNotFoundError as error:
            if error.name != f"{__name__}.{name}":
                raise
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


if not TYPE_CHECKING:  # a type checker that saw this would accept any misspelt name

    def __getattr__(name: str) -> Any:
        globals()[name] = value = _find(name)
        return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, "__version__"})
