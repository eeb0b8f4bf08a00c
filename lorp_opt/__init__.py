"""Model selection and hyperparameter tuning by Hutter and Tran's Loss Rank Principle."""

from importlib.metadata import version

from . import plugin
from .common.errors import ImpossibleCandidate, LossRankWarning, PluginError
from .common.public import alias_moved_modules
from .estimators.classifier import LossRankClassifier
from .estimators.model_file import load, save
from .estimators.regressor import LossRankRegressor
from .plugin.hookspecs import hookimpl
from .plugin.loss import LossFamily, Rank
from .plugin.loss_kinds import AdditiveLoss, DiscreteLoss
from .plugin.parameters import Choice, Float, Int, Subset
from .plugin.registry import register, unregister
from .plugin.regressor import RegressorFamily
from .ranking.given_hat import loss_rank
from .tuning.objective import LossRankObjective
from .tuning.rank import rank_estimator
from .tuning.search import LossRankSearch

alias_moved_modules()

__version__ = version("lorp-opt")

__all__ = [
    "AdditiveLoss",
    "Choice",
    "DiscreteLoss",
    "Float",
    "ImpossibleCandidate",
    "Int",
    "LossFamily",
    "LossRankClassifier",
    "LossRankObjective",
    "LossRankRegressor",
    "LossRankSearch",
    "LossRankWarning",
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
