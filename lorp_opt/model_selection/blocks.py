"""Scoring the settings of the user's estimator on the blocks of the sequential rank."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..common.types import Array, Params
from ..held_out.predictions import Score
from ..held_out.ranks import RankJudge
from ..held_out.splits import Split
from .task import FIRST_SPLIT, Setting, SettingsTask, StepResult


def row_times(judge: RankJudge) -> Array | None:
    """Each row's place in time, if it has times. A row without weight, which no fit gets, has 0."""
    if "time" not in judge.keys:
        return None
    times = np.zeros(judge.table.n, dtype=int)
    times[judge.kept] = judge.keys["time"]
    return times


class BlockTask(SettingsTask):
    """Its splits are the blocks, and a setting's losses on them add up to its sequential rank."""

    judge: RankJudge

    def __init__(
        self, estimator: Any, values: Callable[[Params], Params], judge: RankJudge, seed: int | None
    ) -> None:
        splits = [Split(block.earlier, block.rows) for block in judge.sequential.blocks]
        super().__init__(
            estimator, values, judge.table, splits, judge, seed=seed, times=row_times(judge)
        )

    def attempt(
        self, settings: Sequence[Setting], step: int, strict: bool = False
    ) -> list[StepResult]:
        results = super().attempt(settings, step, strict)
        return [replace(each, scores=(self._share(each.scores[0], step),)) for each in results]

    def score(self, setting: Setting, step: int) -> Score:
        """One setting's score. If its fit fails, the loss is that of predicting without it."""
        [score] = self.attempt([setting], step)[0].scores
        if score.error is None:
            return score
        plain = self.judge.score(None, self.splits[step - FIRST_SPLIT])
        return self._share(replace(score, loss=plain.loss), step)

    def _share(self, score: Score, step: int) -> Score:
        block = self.judge.sequential.blocks[step - FIRST_SPLIT]
        return replace(score, loss=self.judge.sequential.share(block, score.loss))
