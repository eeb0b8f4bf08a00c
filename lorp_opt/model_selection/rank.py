"""The sequential rank of one estimator, for use in an Optuna objective."""

import warnings
from typing import Any

import optuna
from optuna.study import StudyDirection
from optuna.trial import BaseTrial

from ..common.errors import LossRankWarning
from ..held_out.table import Table
from ..study.options import seed_of
from .learners import configured, ranks, weight_argument


def rank_estimator(
    estimator: Any,
    X: Any,
    y: Any,
    *,
    trial: BaseTrial | None = None,
    groups: Any = None,
    time: Any = None,
    sample_weight: Any = None,
    random_state: Any = None,
) -> float:
    """The estimator's sequential rank, in nats. Lower is better.

    The rows are shuffled, and clones of the estimator predict each block from the rows before it.
    Ranks are comparable between calls with the same y, groups, time, weights and ``random_state``.

    Args:
        estimator: A scikit-learn regressor, classifier or pipeline. It is left unfitted.
        X: Whatever the estimator takes. It is only sliced by rows.
        y: Numbers or labels, of shape (n,) or (n, outputs).
        trial: Is told the running total after each block, and may then be pruned.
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
    prunable = _prunable(trial)
    seed = seed_of(random_state)
    estimator = configured(estimator, {}, seed)
    table = Table(estimator, X, y, sample_weight, seed, groups, time)
    weight_argument(estimator, sample_weight)
    total, stumbles = 0.0, []
    for step in range(len(table.blocks)):
        [(rank, error)] = ranks([estimator], table.fold(step), table, step)
        if error is not None:
            stumbles.append(error)
            if table.must_fit(step) or len(stumbles) == len(table.blocks):
                raise error
        total += rank
        if prunable is not None:
            prunable.report(total, step + 1)
            if step + 1 < len(table.blocks) and prunable.should_prune():
                raise optuna.TrialPruned(f"It was behind after {step + 1} block(s).")
    if stumbles:
        warnings.warn(
            f"The estimator failed on {len(stumbles)} of {len(table.blocks)} blocks, which were "
            f"predicted without it: {type(stumbles[0]).__name__}: {stumbles[0]}",
            LossRankWarning,
            stacklevel=2,
        )
    return total


def _prunable(trial: BaseTrial | None) -> optuna.Trial | None:
    """The trial, if its study can prune: Optuna's pruners take one objective only."""
    if trial is not None and not isinstance(trial, BaseTrial):
        raise TypeError(f"trial must be an Optuna trial, not {trial!r}.")
    if not isinstance(trial, optuna.Trial):
        return None
    directions = trial.study.directions
    if StudyDirection.MINIMIZE not in directions:
        raise ValueError(
            "The loss rank is to be minimised, unlike cross_val_score: create the study with "
            "direction='minimize'."
        )
    return trial if len(directions) == 1 else None
