"""Model selection and hyperparameter tuning by Hutter and Tran's Loss Rank Principle."""

from importlib.metadata import version

from . import plugin
from .errors import ImpossibleCandidate, LossRankWarning, PluginError
from .estimators.classifier import LossRankClassifier
from .estimators.model_file import load, save
from .estimators.regressor import LossRankRegressor
from .families import LossFamily, Rank, RegressorFamily
from .hookspecs import hookimpl
from .losses import AdditiveLoss, DiscreteLoss
from .ranking import loss_rank
from .registry import register, unregister
from .search.objective import LossRankObjective
from .space import Choice, Float, Int, Subset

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
    "LossRankWarning",
    "PluginError",
    "Rank",
    "RegressorFamily",
    "Subset",
    "hookimpl",
    "load",
    "loss_rank",
    "plugin",
    "register",
    "save",
    "unregister",
]
