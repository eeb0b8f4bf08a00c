"""The sequential rank of one estimator, for use in an Optuna objective."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import optuna
from optuna.study import StudyDirection
from optuna.trial import BaseTrial

from ..common.errors import LossRankWarning
from ..common.types import Params
from ..held_out.predictions import Score
from ..held_out.ranks import RankJudge
from ..study.options import seed_of
from .checks import warn_of_own_loss
from .task import FIRST_SPLIT, Setting, SettingsTask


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
    judge.table.fit_params(estimator)  # which refuses weights that it cannot take
    if loss is None:
        warn_of_own_loss(estimator, "loss=")
    task, setting = sequential_task(estimator, dict, judge, seed), Setting({})
    total, notes, count = 0.0, [], len(task.splits)
    for block in range(count):
        [(rank, score)] = block_ranks(task, judge, [setting], block)
        notes += [score.note] if score.note else []
        if score.error is not None or len(notes) == count:
            task.attempt([setting], FIRST_SPLIT + block, strict=True)
            raise ValueError(score.error or score.note)  # it failed only once
        total += rank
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


def sequential_task(
    estimator: Any, values: Callable[[Params], Params], judge: RankJudge, seed: int
) -> SettingsTask:
    blocks = [split for order in judge.orders for split in order]
    return SettingsTask(estimator, values, judge.table, blocks, judge, seed=seed)


def block_ranks(
    task: SettingsTask, judge: RankJudge, bundle: Sequence[Setting], block: int
) -> list[tuple[float, Score]]:
    """Each setting's score on a block, with that block's share of the mean over the orders.

    An order's first block also pays for the rows that open it. A block on which the setting fails
    is predicted without it.
    """
    split = task.splits[block]
    opening = 0 if block % len(judge.orders[0]) else judge.opening(split.train)
    scores = [result.scores[0] for result in task.attempt(bundle, FIRST_SPLIT + block)]
    losses = (judge.score(None, split).loss if each.error else each.loss for each in scores)
    shares = ((opening + loss) / len(judge.orders) for loss in losses)
    return list(zip(shares, scores, strict=True))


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
            "direction='minimize', or use lorp_opt.model_selection.cross_val_score."
        )
    return trial if len(directions) == 1 else None
