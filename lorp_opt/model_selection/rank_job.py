"""A search under a loss family: the winner's sequential rank, its results and its trials."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

from optuna.trial import FrozenTrial, TrialState

from ..common.described import described
from ..common.types import Params
from ..held_out.fingerprint import fingerprint, parameter_contents
from ..held_out.predictions import Score
from ..held_out.ranks import RankJudge
from ..inputs.dependence import dependence_marks
from ..plugin import registry
from ..plugin.loss import LossFamily
from ..study.task import Steps
from .blocks import BlockTask
from .grid import Grid
from .job import Job
from .race import Entrant, shared_steps, standing_order
from .task import FIRST_SPLIT
from .trials import SETTING, TrialMaker


@dataclass
class RankJob(Job):
    """Settings race on folds, in nats. Only the winner is then given its sequential rank.

    Attributes:
        loss: As the user gave it.
        rank: The winner's.
        note: What went wrong on any of the winner's blocks.
        shift: From a setting's nats on the folds to its trial's value. It makes the winner's value
            its rank.
    """

    space: Grid
    judge: RankJudge
    loss: Any
    rank: float | None = None
    note: str | None = None
    shift: float = 0.0
    maximize = False

    def record(self) -> Params:
        table, marks = self.judge.table, dependence_marks(self.judge.keys)
        return super().record() | {
            "data": fingerprint(table.X, table.y, table.weights, *marks),
            "params": self.space.describe(),
            "fit_params": fingerprint(described(parameter_contents(table.params))),
            "loss": self.loss and described(registry.resolve(self.loss, LossFamily)),
        }

    def plan(self, write_trials: Callable[[], None], workers: int) -> Steps:
        """A trial's value rests on the winner's rank, so none is written before the end."""
        return super().plan(lambda: None, workers)

    def finish(self, stored: Sequence[FrozenTrial]) -> None:
        race = self.race
        if (winner := race.winner()) is not None:
            ranks = {t.system_attrs.get(SETTING): t.user_attrs.get("loss_rank") for t in stored}
            if (rank := ranks.get(winner.setting.key)) is None:
                scores = self._block_scores(winner)
                rank = float(sum(score.loss for score in scores))
                self.note = next((s.error or s.note for s in scores if s.error or s.note), None)
            self.rank, self.shift = rank, rank - len(race.steps) * winner.mean(race.steps)
        for trial in stored:  # a study that is continued keeps its shift, so that values compare
            if trial.state == TrialState.COMPLETE and "held_out" in trial.user_attrs:
                self.shift = trial.values[0] - trial.user_attrs["held_out"]

    def trials(self, entrants: Sequence[Entrant]) -> list[FrozenTrial]:
        race, winner = self.race, self.race.winner()
        maker, trials = TrialMaker(race, self.params), []
        for entrant in entrants:
            total = len(race.steps) * race.estimate(entrant, winner)
            curve = list(accumulate(entrant.scores[step].loss for step in entrant.splits))
            attributes: Params = {"held_out": total}
            if entrant.error:
                curve, attributes = [], {"error": entrant.error}
            elif entrant is winner:
                attributes["loss_rank"] = self.rank
            trials.append(maker.trial(entrant, total + self.shift, curve, attributes))
        return trials

    def rows(self) -> list[Params]:
        """The results of each setting, the winner first."""
        winner, entrants = self.race.winner(), self.race.scored()
        entrants.sort(key=lambda entrant: (entrant is not winner, standing_order(entrant)))
        rows = [self._row(entrant, winner) for entrant in entrants]
        rows[0] |= {"loss_rank": self.rank, "note": rows[0]["note"] or self.note}
        return rows

    def _block_scores(self, entrant: Entrant) -> list[Score]:
        task = BlockTask(self.race.task.estimator, self.space.values, self.judge, self.seed)
        return [task.score(entrant.setting, step) for step in range(FIRST_SPLIT, task.rows + 1)]

    def _row(self, entrant: Entrant, winner: Entrant | None) -> Params:
        notes, behind = (entrant.scores[step].note for step in entrant.splits), None
        if winner and not entrant.error and (steps := shared_steps(entrant, winner)):
            behind = len(steps) * (entrant.mean(steps) - winner.mean(steps))
        return {
            "params": self.race.values(entrant),
            "loss_rank": None,
            "blocks": None if entrant.error else len(entrant.splits),
            "behind": behind,
            "seconds": entrant.seconds,
            "problem": entrant.error,
            "note": next(filter(None, notes), None),
        }
