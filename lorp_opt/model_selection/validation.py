"""``cross_val_score``, which may take one fit in place of five, and can be pruned."""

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
from .checks import study_directions, warn_of_own_loss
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
    directions = study_directions(trial)
    prunable = trial if len(directions) == 1 else None  # Optuna's pruners take one objective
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
    size = joblib.effective_n_jobs(n_jobs) if prunable else len(task.splits)
    while steps := range(FIRST_SPLIT + len(scores), task.rows + 1)[:size]:
        calls = (delayed(task.attempt)([setting], step, error_score == "raise") for step in steps)
        scores += [results[0].scores[0] for results in Parallel(**options)(calls)]
        if prunable:
            mean = float(np.mean([score.test for score in scores]))
            prunable.report(mean if StudyDirection.MAXIMIZE in directions else -mean, len(scores))
            if len(scores) < len(task.splits) and prunable.should_prune():
                raise optuna.TrialPruned(f"It was behind after {len(scores)} split(s).")
    report_failures(scores, error_score)
    return np.array([score.test for score in scores], dtype=float)


def _task(
    estimator: Any, X: Any, y: Any, groups: Any, scoring: Any, cv: Any, params: Params, error: Any
) -> SettingsTask:
    """Send each of ``params`` to the splitter, the fit or the scorer, as scikit-learn does."""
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
    groups = split.get("groups")
    table = UserData(X, y, dict(params), groups=groups)
    splits = given_splits(cv, X, y, is_classifier(estimator), split)
    judge = ScorerJudge(estimator, scoring, table, params=dict(score), error_score=error)
    return SettingsTask(
        estimator, dict, table, splits, judge, shortcuts=cv is None, independent=groups is None
    )
