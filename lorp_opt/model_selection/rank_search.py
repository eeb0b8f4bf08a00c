"""The work of a ``LossRankSearch``: a race in nats, and the winner's sequential rank."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate
from typing import Any

import optuna
from optuna.trial import FrozenTrial, TrialState

from ..common.described import described
from ..common.types import Params
from ..explain.progress import Progress
from ..fitting.estimator import configured
from ..held_out.fingerprint import column_types, fingerprint, parameter_contents
from ..held_out.ranks import RankJudge
from ..inputs.dependence import dependence_marks
from ..old_formats import search_race, search_study
from ..plugin import registry
from ..plugin.loss import LossFamily
from ..study.dispatch import carry_out, deadline_of
from ..study.options import Options
from ..study.storage import open_store
from ..study.store import Store
from ..study.workers import off_cluster
from .grid import Grid
from .race import Entrant, Race, progress, shared_steps
from .rank import block_ranks, sequential_task
from .running import Runner, check_record, join, open_runner
from .sampling import heats
from .task import SettingsTask
from .trials import SETTING, Display, frozen_trial


@dataclass(frozen=True)
class Found:
    """``rows`` has the results of each setting, the winner first."""

    study: optuna.Study
    rows: list[Params]
    stopped: str | None
    race: Race | None = None


class RankSearch:
    """``given`` holds the options of a :class:`RankJudge`."""

    def __init__(
        self,
        estimator: Any,
        params: Any,
        count: float,
        options: Options,
        X: Any,
        y: Any,
        given: Params,
    ) -> None:
        self._deadline = deadline_of(options)
        self._estimator, self._params, self._grid = estimator, params, Grid(params)
        self._count, self._options, self._loss = count, options, given["loss"]
        first = configured(estimator, self._grid.values(self._grid.firsts()[0]))
        self._new_judge = partial(RankJudge, first, X, y, seed=options.seed, **given)
        self._judge = self._new_judge()
        self._judge.table.fit_params(first)  # which refuses weights that it cannot take

    def run(self, display: Progress) -> Found:
        options, judge, grid = self._options, self._judge, self._grid
        with open_store(options.storage, self._deadline) as store:
            stored = join(store, options, self._record, maximize=False)
            if stored is not None and stored["format"] == 1:
                return self._continue_format_1(store, stored, display)
            task = SettingsTask(
                self._estimator,
                grid.values,
                judge.table,
                judge.folds(),
                judge,
                seed=options.seed,
                shortcuts=True,
                independent=not judge.keys,
            )
            race = Race(task)
            with open_runner(race, store, options) as runner:
                # A trial's value rests on the winner's rank, so they are written at the end.
                plan = partial(heats, race, grid, self._count, options.seed, lambda: None)
                runner.run(plan, display)
                return self._found(runner)

    def _found(self, runner: Runner) -> Found:
        race, winner = runner.race, runner.race.winner()
        count, rank, note, shift = len(race.steps), None, None, 0.0
        if winner is not None:
            with off_cluster():
                rank, note = self._sequential_rank(winner, runner.ledger.trials)
            shift = rank - count * winner.mean(race.steps)
        for trial in runner.ledger.trials:  # a study keeps the scale that it began with
            if trial.state == TrialState.COMPLETE and "held_out" in trial.user_attrs:
                shift = trial.values[0] - trial.user_attrs["held_out"]
        entrants = [entrant for entrant in race.standing() if entrant.scores]
        display = Display(self._params, (self._grid.values(e.setting.labels) for e in entrants))

        def trials(chosen: Sequence[Entrant]) -> list[FrozenTrial]:
            found = [self._trial(race, entrant, winner, display, shift) for entrant in chosen]
            if winner in chosen:
                found[chosen.index(winner)].user_attrs["loss_rank"] = rank
            return found

        study = runner.study(trials)
        entrants.sort(key=lambda entrant: (entrant is not winner, progress(entrant)))
        rows = [self._row(entrant, winner) for entrant in entrants]
        rows[0] |= {"loss_rank": rank, "note": rows[0]["note"] or note}
        return Found(study, rows, runner.stopped, race)

    def _sequential_rank(
        self, entrant: Entrant, stored: list[FrozenTrial]
    ) -> tuple[float, str | None]:
        for trial in stored:
            if (
                trial.system_attrs.get(SETTING) == entrant.setting.key
                and "loss_rank" in trial.user_attrs
            ):
                return trial.user_attrs["loss_rank"], None
        judge = self._judge
        task = sequential_task(self._estimator, self._grid.values, judge, self._options.seed)
        found = [block_ranks(task, judge, [entrant.setting], b)[0] for b in range(len(task.splits))]
        notes = (score.error or score.note for _, score in found)
        return float(sum(rank for rank, _ in found)), next(filter(None, notes), None)

    def _row(self, entrant: Entrant, winner: Entrant | None) -> Params:
        scores = [entrant.scores[step] for step in entrant.splits]
        problem = next((score.error for score in scores if score.error), None)
        met = [] if problem or winner is None else shared_steps(entrant, winner)
        return {
            "params": self._grid.values(entrant.setting.labels),
            "loss_rank": None,
            "blocks": None if problem else len(scores),
            "behind": len(met) * (entrant.mean(met) - winner.mean(met)) if winner and met else None,
            "seconds": entrant.seconds,
            "problem": problem,
            "note": next((score.note for score in scores if score.note), None),
        }

    def _trial(
        self, race: Race, entrant: Entrant, winner: Entrant | None, display: Display, shift: float
    ) -> FrozenTrial:
        row, total = self._row(entrant, winner), len(race.steps) * race.estimate(entrant, winner)
        attributes = {"error": row["problem"]} if row["problem"] else {"held_out": total}
        curve = [] if row["problem"] else accumulate(entrant.scores[s].loss for s in entrant.splits)
        shown, pruned = display.trial(row["params"]), not race.complete(entrant)
        return frozen_trial(shown, entrant, total + shift, list(curve), attributes, pruned)

    def _record(self) -> Params:
        table = self._judge.table
        return self._record_of_format_1() | {
            "column_types": fingerprint(column_types(table.X)),
            "fit_params": fingerprint(described(parameter_contents(table.params))),
            "loss": self._loss and described(registry.resolve(self._loss, LossFamily)),
        }

    def _record_of_format_1(self) -> Params:
        table, marks = self._judge.table, dependence_marks(self._judge.keys)
        return {
            "data": fingerprint(table.X, table.y, table.weights, *marks),
            "estimator": described(self._estimator),
            "params": self._grid.describe(),
            "random_state": self._options.seed,
        }

    def _continue_format_1(self, store: Store, stored: Params, display: Progress) -> Found:
        options, judge = self._options, self._new_judge(robust=False)
        contest = search_study.Contest(self._estimator, self._grid, judge, options.seed)
        later = {"loss": self._loss, "fit_params": list(judge.table.params) or None}
        record = self._record_of_format_1() | {"blocks": contest.ends} | later
        check_record(stored, record, options.name)
        plan = search_race.Race(contest, self._count).steps
        run = carry_out(
            contest, plan, store, options.name, options.n_jobs, self._deadline, None, display.notify
        )
        return Found(run.study, search_study.results(contest, run.results.values()), run.stopped)
