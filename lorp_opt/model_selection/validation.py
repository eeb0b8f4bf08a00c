"""``cross_val_score``."""

from typing import Any

import joblib
import numpy as np
import optuna
import sklearn
from optuna.study import StudyDirection
from optuna.trial import BaseTrial
from sklearn import model_selection
from sklearn.base import is_classifier
from sklearn.utils import indexable
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.parallel import Parallel, delayed

from ..common.types import Array, Params
from ..fitting.estimator import routing
from ..held_out.predictions import Score
from ..held_out.scorers import ScorerJudge
from ..held_out.splits import given_splits
from ..held_out.table import UserData
from .checks import warn_of_own_loss
from .scoreboard import report_failures
from .task import FIRST_SPLIT, LEFT_OUT, Setting, SettingsTask


def cross_val_score(
    estimator: Any,
    X: Any,
    y: Any = None,
    *,
    groups: Any = None,
    scoring: Any = None,
    cv: Any = None,
    n_jobs: int | None = None,
    verbose: int = 0,
    params: Params | None = None,
    pre_dispatch: int | str = "2*n_jobs",
    error_score: Any = np.nan,
    trial: BaseTrial | None = None,
) -> Array:
    """scikit-learn's ``cross_val_score``, with fewer fits. It returns a score for each split.

    With ``cv``, the scores are scikit-learn's. Without it, an estimator that has a hat provider is
    fitted once, and the rows of each of five folds are scored by their left-out predictions.

    Args:
        trial: Is told the mean score after each split, and may then be pruned. A study that
            minimises is told minus that. The other arguments are scikit-learn's.

    Example:
        >>> from sklearn.datasets import load_diabetes
        >>> from sklearn.linear_model import Ridge
        >>> print(cross_val_score(Ridge(0.01), *load_diabetes(return_X_y=True)).mean().round(2))
        0.48
    """
    sign = _sign(trial)
    if not (scoring is None or isinstance(scoring, str) or callable(scoring)):
        raise ValueError(f"scoring is a name, a scorer or None, not {scoring!r}.")
    if error_score != "raise" and not isinstance(error_score, int | float | np.number):
        raise ValueError(f"error_score is a number or 'raise', not {error_score!r}.")
    options = {"n_jobs": n_jobs, "verbose": verbose, "pre_dispatch": pre_dispatch}
    if sklearn.get_config()["array_api_dispatch"]:  # arrays of other libraries need its own loop
        given = {"groups": groups, "scoring": scoring, "cv": cv, "error_score": error_score}
        return model_selection.cross_val_score(estimator, X, y, params=params, **given, **options)
    if scoring is None:
        warn_of_own_loss(estimator, "scoring=")
    X, y = indexable(X, y)
    task = _task(estimator, X, y, groups, scoring, cv, params or {}, error_score)
    setting, scores = Setting({}), list[Score]()
    if task.suits_left_out([setting]):
        scores += task.attempt([setting], LEFT_OUT)[0].scores
    size = joblib.effective_n_jobs(n_jobs) if sign else len(task.splits)
    while steps := range(FIRST_SPLIT + len(scores), task.rows + 1)[:size]:
        calls = (delayed(task.attempt)([setting], step, error_score == "raise") for step in steps)
        scores += [results[0].scores[0] for results in Parallel(**options)(calls)]
        if trial is not None and sign:
            trial.report(sign * float(np.mean([score.test for score in scores])), len(scores))
            if len(scores) < len(task.splits) and trial.should_prune():
                raise optuna.TrialPruned(f"It was behind after {len(scores)} split(s).")
    report_failures(scores, error_score)
    return np.array([score.test for score in scores], dtype=float)


def _task(
    estimator: Any, X: Any, y: Any, groups: Any, scoring: Any, cv: Any, params: Params, error: Any
) -> SettingsTask:
    split, score = {"groups": groups}, {}
    if routing():
        if groups is not None:
            raise ValueError("With metadata routing, pass groups as params={'groups': ...}.")
        router = MetadataRouter(owner="cross_val_score")
        scorer = sklearn.metrics.check_scoring(estimator, scoring)
        for name, part, method in (
            ("splitter", cv, "split"),
            ("estimator", estimator, "fit"),
            ("scorer", scorer, "score"),
        ):
            mapping = MethodMapping().add(caller="fit", callee=method)
            router.add(**{name: part}, method_mapping=mapping)
        routed = process_routing(router, "fit", **params)
        split, params, score = routed.splitter.split, routed.estimator.fit, routed.scorer.score
    table, groups = UserData(X, y, dict(params)), split.get("groups")
    splits = given_splits(cv, X, y, is_classifier(estimator), split)
    if not splits:
        raise ValueError("No fits were performed. Was the CV iterator empty?")
    judge = ScorerJudge(estimator, scoring, table, params=dict(score), error_score=error)
    return SettingsTask(
        estimator, dict, table, splits, judge, shortcuts=cv is None, independent=groups is None
    )


def _sign(trial: BaseTrial | None) -> int:
    """From a score to what the study wants. 0 if it cannot prune: that needs one objective."""
    if trial is not None and not isinstance(trial, BaseTrial):
        raise TypeError(f"trial must be an Optuna trial, not {trial!r}.")
    if not isinstance(trial, optuna.Trial) or len(trial.study.directions) > 1:
        return 0
    return 1 if trial.study.direction == StudyDirection.MAXIMIZE else -1
