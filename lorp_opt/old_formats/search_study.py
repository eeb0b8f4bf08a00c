"""Continuing the search studies of earlier releases.

In format 1, which only ``LossRankSearch`` wrote, settings raced on the blocks of the sequential
rank, not on folds. A setting has a trial for each stage that it reached, whose ``lap`` holds its
ranks on the blocks so far. Those become the scores of a present-day race on the same blocks, which
further settings then join.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, zip_longest
from math import sqrt

from optuna.trial import FrozenTrial

from ..common.types import Params
from ..data.schedule import ORDERS
from ..held_out.outputs import ClassOutput
from ..held_out.predictions import Score
from ..model_selection.blocks import BlockTask
from ..model_selection.job import Job
from ..model_selection.race import Entrant, Race
from ..model_selection.rank_job import RankJob
from ..model_selection.scored_job import ScoredJob
from ..model_selection.task import Setting, SettingsTask
from ..study.store import Store
from ..study.task import Steps
from ..volumes.sequential import probability_code


def plain_job(job: Job) -> Job:
    """The job for a study of format 2 that is not ``adaptive``.

    It has scikit-learn's splits on a table of any size, no drafts, and no rows to stop early on.
    """
    task = job.race.task
    splits = job.usual_splits if isinstance(job, ScoredJob) else task.splits
    return replace(job, race=Race(task.plain(splits), job.race.prune))


def converted(job: Job, record: Params, store: Store, name: str) -> tuple[Job, Params]:
    """The job that continues the study, and what its record would be in format 1."""
    assert isinstance(job, RankJob)  # the study of any other search has the opposite direction
    judge, backend = job.judge, store.backend
    # Stored and new ranks must compare, and format 1 did not smooth a classifier's probabilities.
    judge.reads_decision_values = False
    for output in judge.outputs:
        if isinstance(output, ClassOutput):
            output.code = probability_code
    task: SettingsTask = BlockTask(job.race.task.estimator, job.space.values, judge, job.seed)
    task = task.plain(task.splits)
    stored = store.call(lambda: backend.get_all_trials(backend.get_study_id_from_name(name)))
    own = {part: record[part] for part in ("data", "estimator", "params", "random_state", "loss")}
    own["blocks"] = list(accumulate(len(split.test) for split in task.splits))
    own["fit_params"] = list(judge.table.params) or None
    fields: Params = vars(job) | {"race": Race(task), "stored": stored}
    return _Format1Job(**fields), own


@dataclass
class _Format1Job(RankJob):
    """``blocks_read`` counts, by a setting's key, the blocks that its ``stored`` trials cover."""

    stored: Sequence[FrozenTrial] = ()
    blocks_read: dict[str, int] = field(default_factory=dict)

    def plan(self, write_trials: Callable[[], None], workers: int) -> Steps:
        race, failed = self.race, set()
        for trial in self.stored:
            if "rows" in trial.user_attrs:  # trials that later releases added have none
                entrant = self._read(trial)
                if "error" in trial.user_attrs and entrant is not None:
                    failed.add(entrant)
        unfinished = [each for each in race.entrants.values() if not race.complete(each)]
        yield from race.run_batch([[e] for e in unfinished if e in failed or self._was_due(e)])
        race.finished = len(race.trials)
        yield from super().plan(write_trials, workers)

    def trials(self, entrants: Sequence[Entrant]) -> list[FrozenTrial]:
        """Only for settings with new scores. Like the stored trials, they hold labels."""
        news = [e for e in entrants if len(e.scores) > self.blocks_read.get(e.setting.key, 0)]
        trials = super().trials(news)
        for trial, entrant in zip(trials, news, strict=True):
            trial.params = entrant.setting.labels
            trial.distributions = self.space.distributions(trial.params)
        return trials

    def _block_scores(self, entrant: Entrant) -> list[Score]:
        return [entrant.scores[step] for step in entrant.splits]

    def _read(self, trial: FrozenTrial) -> Entrant | None:
        """Enter a stored trial's setting, with its ranks. None if the trial has no result."""
        race, setting, lap = self.race, Setting(trial.params), trial.user_attrs.get("lap")
        if lap is None and "error" not in trial.user_attrs:
            return None
        entrant = race.entrants.get(setting.key) or race.enter([setting])[0]
        if lap is not None:
            blocks = list(zip(race.steps, zip_longest(lap["ranks"], lap["stumbles"]), strict=False))
            new = blocks[len(entrant.scores) :]
            for step, (rank, note) in new:
                entrant.scores[step] = Score(rank, note=note, fit_time=lap["seconds"] / len(new))
            self.blocks_read[setting.key] = len(entrant.scores)
        return entrant

    def _was_due(self, entrant: Entrant) -> bool:
        """Whether the old race would surely have scored it further, had it not been cut short.

        That race never dropped a setting within ½√rows nats of the leader, summed over the orders,
        on the first block. At later stages it never dropped such a one from the best two.
        """
        steps, blocks = entrant.splits, self.judge.sequential.blocks
        losses = sorted(e.mean(steps) for e in self.race.entrants.values() if e.has(steps))
        rows = sum(len(block.rows) for block in blocks[: len(steps)])
        close = len(steps) * (entrant.mean(steps) - losses[0]) <= sqrt(rows) / 2 / ORDERS
        return close and (len(steps) == 1 or losses.index(entrant.mean(steps)) < 2)
