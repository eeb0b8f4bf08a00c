"""Scoring a setting after each pass of ``partial_fit``, so that a study's pruner may stop it."""

import copy
import time
from dataclasses import replace
from typing import Any

import numpy as np
import optuna
from sklearn.base import is_classifier

from ..held_out.predictions import Predictions
from .race import Entrant, Race


def score_epochs(
    race: Race, entrant: Entrant, trial: optuna.Trial, epochs: int, error_score: Any
) -> bool:
    """Give the entrant the scores of its last pass, and return whether it was pruned."""
    task = race.task
    estimator = task.learner(entrant.setting).whole
    extra = {"classes": np.unique(task.table.y)} if is_classifier(estimator) else {}
    estimators = [copy.deepcopy(estimator) for _ in task.splits]
    seconds = np.zeros(len(estimators))
    for epoch in range(epochs):
        for place, (step, split) in enumerate(zip(race.steps, task.splits, strict=True)):
            fold, began = task.table.fold(split, estimator), time.perf_counter()
            try:
                estimators[place].partial_fit(fold.X, fold.y, **extra | fold.params)
                seconds[place] += time.perf_counter() - began
                X_train = fold.X if task.judge.needs_estimator(estimator) else None
                score = task.judge.score(Predictions(estimators[place], fold.X_new), split, X_train)
            except Exception as error:
                if error_score == "raise":
                    raise
                score = task.judge.failure(error, split)
            entrant.scores[step] = replace(score, fit_time=seconds[place])
        trial.report(-entrant.mean(race.steps), epoch)
        if trial.should_prune():
            return True
    return False
