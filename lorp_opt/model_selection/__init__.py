"""Searches over the user's own estimator, under the names that their code already has."""

from .optuna_search import OptunaSearchCV
from .sklearn_searches import GridSearchCV, RandomizedSearchCV
from .validation import cross_val_score

__all__ = ["GridSearchCV", "OptunaSearchCV", "RandomizedSearchCV", "cross_val_score"]
