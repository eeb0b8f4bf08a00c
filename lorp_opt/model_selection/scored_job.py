"""A search that goes by scikit-learn's scorers: what it prints, and what its study holds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from optuna.trial import FrozenTrial

from ..common.described import described
from ..common.types import Params
from ..held_out.fingerprint import fingerprint, parameter_contents
from ..held_out.scorers import ScorerJudge
from ..held_out.splits import Split
from ..study.task import Steps
from .grid import Listed
from .job import Job
from .race import Entrant
from .scoreboard import Scoreboard
from .suggested import Suggested
from .task import SAMPLE, StepResult
from .trials import TrialMaker


@dataclass
class ScoredJob(Job):
    """Settings race by a scorer.

    Attributes:
        search: The estimator whose ``fit`` was called. Its options are read, never set.
        usual_splits: Those of ``cv``, or five folds. A large table may be raced on fewer.
    """

    judge: ScorerJudge
    search: Any
    usual_splits: list[Split]
    maximize = True

    def scoreboard(self) -> Scoreboard:
        return Scoreboard(self.race, self.search.refit, self.search.return_train_score)

    def record(self) -> Params:
        task, search = self.race.task, self.search
        params = parameter_contents([task.table.params, self.judge.params])
        space = self.space.describe() if isinstance(self.space, Suggested) else self.params
        return super().record() | {
            "data": fingerprint(task.table.X, task.table.y),
            "fit_params": fingerprint(described(params)),
            "params": described(space),
            "cv": search.cv is not None,
            "splits": fingerprint(*(rows for split in task.splits for rows in split)),
            "scoring": described([self.judge.scorings, search.return_train_score]),
            "refit": search.refit if isinstance(search.refit, str) else None,
        }

    def plan(self, write_trials: Callable[[], None], workers: int) -> Steps:
        yield from super().plan(write_trials, workers)
        if isinstance(self.space, Listed):  # a sampler's trials are in the study by now
            yield from self.race.finish_a_straggler()

    def see(self, result: StepResult) -> None:
        task, verbose = self.race.task, self.search.verbose
        if result.failed and self.search.error_score == "raise" and result.rows != SAMPLE:
            # A worker's error is only text, so the fit is repeated here to raise the error itself.
            task.attempt([result.candidate], result.rows, strict=True)
            raise RuntimeError(result.scores[0].error)
        if verbose > 1:
            values = task.values(result.candidate.labels)
            listed = ", ".join(f"{name}={values[name]}" for name in sorted(values))
            for score in result.scores:
                named = score.test if isinstance(score.test, dict) else {"score": score.test}
                shown = "".join(f", {k}={v:.3f}" for k, v in named.items() if verbose > 2)
                print(f"[CV] END {listed}{shown}; {score.fit_time + score.score_time:.1f} s")

    def trials(self, entrants: Sequence[Entrant]) -> list[FrozenTrial]:
        space = self.space if isinstance(self.space, Suggested) else self.params
        board, maker, trials = self.scoreboard(), TrialMaker(self.race, space), []
        for entrant in entrants:
            attributes = board.attributes(entrant)
            mean = attributes[f"mean_test_{board.main}"]
            trials.append(maker.trial(entrant, mean, board.curve(entrant), attributes))
        return trials
