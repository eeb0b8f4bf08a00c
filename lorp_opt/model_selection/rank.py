"""The sequential rank of one estimator, for use in an Optuna objective."""

import warnings
from typing import Any

import optuna
from optuna.study import StudyDirection
from optuna.trial import BaseTrial

from ..common.errors import LossRankWarning
from ..held_out.ranks import RankJudge
from ..study.options import seed_of
from .blocks import BlockTask
from .checks import study_directions, warn_of_own_loss
from .task import FIRST_SPLIT, Setting


def rank_estimator(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    loss: Any = None,
    trial: BaseTrial | None = None,
    groups: Any = None,
    time: Any = None,
    sample_weight: Any = None,
    random_state: Any = None,
) -> float:
    """The estimator's sequential rank, in nats. Lower is better.

    The rows are shuffled, and clones of the estimator predict each block from the rows before it.
    Ranks are comparable between calls with the same y, loss, groups, time, weights and seed.

    Args:
        estimator: A scikit-learn regressor, classifier or pipeline. It is left unfitted.
        X: Whatever the estimator takes. It is only sliced by rows.
        y: Numbers or labels, of shape (n,) or (n, outputs).
        loss: A loss family, or its name. By default, squared error or the log loss.
        trial: Is told the running total after each block, and may then be pruned. Its study must
            minimise. Without a trial, nothing can check that.
        groups: A column's name, or each row's group. Whole groups are then shuffled.
        time: A column's name, or each row's time. Rows are then taken in that order.
        sample_weight: Weights the fits and the rank. In a pipeline it goes to the last step.
        random_state: Seeds the shuffle, and any unset ``random_state`` of the estimator. None is 0.

    Example:
        >>> from sklearn.datasets import load_diabetes
        >>> from sklearn.linear_model import Ridge
        >>> X, y = load_diabetes(return_X_y=True)
        >>> rank_estimator(Ridge(0.1), X, y) < rank_estimator(Ridge(100), X, y)
        True
    """
    prunable, seed = _prunable(trial), seed_of(random_state)
    given = {"sample_weight": sample_weight, "groups": groups, "time": time}
    judge = RankJudge(estimator, X, y, loss=loss, seed=seed, **given)
    if loss is None:
        warn_of_own_loss(estimator, "loss=")
    task, setting = BlockTask(estimator, dict, judge, seed), Setting({})
    total, notes, count = 0.0, [], len(task.splits)
    for block in range(count):
        score = task.score(setting, FIRST_SPLIT + block)
        notes += [score.note] if score.note else []
        if score.error is not None or len(notes) == count:
            task.attempt([setting], FIRST_SPLIT + block, strict=True)  # raises the error itself
            raise ValueError(score.error or score.note)  # if it does not recur
        total += score.loss
        if prunable is not None:
            prunable.report(total, block + 1)
            if block + 1 < count and prunable.should_prune():
                raise optuna.TrialPruned(f"It was behind after {block + 1} block(s).")
    if notes:
        warnings.warn(
            f"The estimator failed on {len(notes)} of {count} blocks, which were predicted "
            f"without it: {notes[0]}",
            LossRankWarning,
            stacklevel=2,
        )
    return float(total)


def _prunable(trial: BaseTrial | None) -> BaseTrial | None:
    """The trial, if its study can prune: Optuna's pruners take one objective only."""
    directions = study_directions(trial)
    if directions and StudyDirection.MINIMIZE not in directions:
        raise ValueError(
            "The loss rank is to be minimised, unlike cross_val_score: create the study with "
            "direction='minimize', or use lorp_opt.model_selection.cross_val_score."
        )
    return trial if len(directions) == 1 else None
