"""What the searches that go by a scikit-learn scorer have in common."""

import copy
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from numbers import Integral
from typing import Any, ClassVar

from optuna.trial import FrozenTrial
from sklearn.base import is_classifier
from sklearn.metrics import check_scoring
from sklearn.model_selection._search import BaseSearchCV
from sklearn.utils import get_tags

from ..common.described import described
from ..common.errors import LossRankWarning
from ..common.types import Params
from ..explain.progress import Progress
from ..fitting.estimator import configured, fit
from ..held_out.fingerprint import column_types, fingerprint, parameter_contents
from ..held_out.scorers import ScorerJudge
from ..held_out.splits import given_splits
from ..held_out.table import UserData
from ..study.dispatch import deadline_of
from ..study.options import StudyOwner
from ..study.storage import open_store
from ..study.task import Steps
from ..study.workers import off_cluster
from .blend import blended, delegated
from .checks import warn_of_own_loss
from .race import Entrant, Race
from .running import join, open_runner
from .scoreboard import Scoreboard, report_failures
from .task import SAMPLE, SettingsTask, StepResult
from .trials import Display, frozen_trial

#: From a function to call after each heat, and the number of workers.
Plan = Callable[[Callable[[], None], int], Steps]


class ScoredSearch(StudyOwner, BaseSearchCV):
    """scikit-learn's base class gives the routing of metadata, the tags and most methods."""

    _parameter_constraints: ClassVar[Params] = {"blend": ["boolean"]}
    blend = False

    def _new_race(self, values: Callable[[Params], Params], table: UserData, routed: Any) -> Race:
        """``table`` and ``routed`` are for the rows that are searched on."""
        if self.scoring is None:
            warn_of_own_loss(self.estimator, "scoring=")
        if self.blend and (not self.refit or callable(self.refit)):
            raise ValueError("blend=True needs refit=True, or the name of a scorer.")
        kind = get_tags(self.estimator).estimator_type if self.blend else None
        if kind not in (None, "classifier", "regressor"):
            raise ValueError(
                f"blend=True needs a classifier or a regressor, not the kind {kind!r}."
            )
        dependence = routed.splitter.split
        splits = given_splits(self.cv, table.X, table.y, is_classifier(self.estimator), dependence)
        if not splits:
            raise ValueError("No fits were performed. Was the CV iterator empty?")
        self.n_splits_ = len(splits)
        judge = ScorerJudge(
            self.estimator,
            self.scoring,
            table,
            main=self.refit if isinstance(self.refit, str) else None,
            params=dict(routed.scorer.score),
            groups=dependence.get("groups"),
            error_score=self.error_score,
            train=self.return_train_score,
        )
        free, alone = self.cv is None, dependence.get("groups") is None
        task = SettingsTask(
            self.estimator, values, table, splits, judge, shortcuts=free, independent=alone
        )
        return Race(task, prune=not callable(self.refit))  # which may look at any score

    def _run_race(self, race: Race, plan: Plan, grids: Any, progress: Progress) -> None:
        """Set ``study_``."""
        options = self._study_options()
        trials = partial(self._trials, race, grids)
        with open_store(options.storage, deadline_of(options)) as store:
            join(store, options, partial(self._record, race.task, grids), maximize=True)
            with open_runner(race, store, options) as runner:
                steps = partial(plan, partial(runner.publish, trials))
                runner.run(steps, progress, partial(self._see, race.task))
                self.study_ = runner.study(trials)
        if runner.stopped:
            count = sum(bool(entrant.scores) for entrant in race.standing())
            message = f"The search {runner.stopped}; this is the best of {count} setting(s)."
            # To Optuna's search, a timeout is an ordinary way to end.
            if not (self._ends_by_time() and "time" in runner.stopped):
                warnings.warn(message, LossRankWarning, stacklevel=3)

    def _seed(self) -> int:
        """Only for the study's record, so a generator is not drawn from."""
        if isinstance(self.random_state, Integral | None):
            return super()._seed()
        if self.storage is not None:
            raise ValueError("With storage, random_state is a whole number, for a rerun to repeat.")
        return 0

    def _ends_by_time(self) -> bool:
        return False

    def _see(self, task: SettingsTask, result: StepResult) -> None:
        if result.failed and self.error_score == "raise" and result.rows != SAMPLE:
            # A worker's error is only text, so it is brought about again here.
            task.attempt([result.candidate], result.rows, strict=True)
            raise RuntimeError(result.scores[0].error)
        if self.verbose > 1:
            values = task.values(result.candidate.labels)
            listed = ", ".join(f"{name}={values[name]}" for name in sorted(values))
            for score in result.scores:
                named = score.test if isinstance(score.test, dict) else {"score": score.test}
                shown = "".join(f", {k}={v:.3f}" for k, v in named.items() if self.verbose > 2)
                print(f"[CV] END {listed}{shown}; {score.fit_time + score.score_time:.1f} s")

    def _scoreboard(self, race: Race) -> Scoreboard:
        return Scoreboard(race, self.refit, self.return_train_score)

    def _trials(self, race: Race, grids: Any, entrants: Sequence[Entrant]) -> list[FrozenTrial]:
        board, values = self._scoreboard(race), race.task.values
        display = Display(
            grids, (values(entrant.setting.labels) for entrant in race.entrants.values())
        )

        def trial(entrant: Entrant) -> FrozenTrial:
            attributes, shown = (
                board.attributes(entrant),
                display.trial(values(entrant.setting.labels)),
            )
            mean, pruned = attributes[f"mean_test_{board.main}"], not race.complete(entrant)
            return frozen_trial(shown, entrant, mean, board.curve(entrant), attributes, pruned)

        return list(map(trial, entrants))

    def _record(self, task: SettingsTask, grids: Any) -> Params:
        table, judge = task.table, task.judge
        assert isinstance(judge, ScorerJudge)
        params = parameter_contents([table.params, judge.params])
        return {
            "data": fingerprint(table.X, table.y),
            "column_types": fingerprint(column_types(table.X)),
            "fit_params": fingerprint(described(params)),
            "estimator": described(self.estimator),
            "params": described(grids),
            "random_state": self._study_options().seed,
            "cv": self.cv is not None,
            "splits": fingerprint(*(rows for split in task.splits for rows in split)),
            "scoring": described([judge.scorings, self.return_train_score]),
            "refit": self.refit if isinstance(self.refit, str) else None,
        }

    def _conclude(self, race: Race, entrants: Sequence[Entrant]) -> Scoreboard:
        """Report the failures, and set what tells of the scorers."""
        scores = [entrant.scores[step] for entrant in entrants for step in entrant.splits]
        report_failures(scores, self.error_score)
        board = self._scoreboard(race)
        self.multimetric_ = board.several
        if board.several:
            self._check_refit_for_multimetric(board.metrics)
        if self.scoring is None or isinstance(self.scoring, str) or callable(self.scoring):
            self.scorer_ = check_scoring(self.estimator, self.scoring)
        else:
            given = race.task.judge.scorings.items()  # type: ignore[attr-defined]
            self.scorer_ = {name: check_scoring(self.estimator, each) for name, each in given}
        return board

    def _refit(self, race: Race, table: UserData, progress: Progress) -> None:
        def refit(values: Params) -> Any:
            return fit(configured(self.estimator, values), table.X, table.y, table.params)

        for name in ("blend_", "best_estimator_", "feature_names_in_"):
            self.__dict__.pop(name, None)
        if not self.refit:
            return
        progress.final_fit()
        began = time.perf_counter()
        with off_cluster():
            self.best_estimator_ = refit(self.best_params_)
            if self.blend:
                self.blend_ = blended(race, self.best_estimator_, refit)
        self.refit_time_ = time.perf_counter() - began
        if hasattr(self.best_estimator_, "feature_names_in_"):
            self.feature_names_in_ = self.best_estimator_.feature_names_in_

    predict = delegated("predict")
    predict_proba = delegated("predict_proba")
    predict_log_proba = delegated("predict_log_proba")
    decision_function = delegated("decision_function")

    def score(self, X: Any, y: Any = None, **params: Any) -> float:
        """The score of what it predicts with, by ``scoring``."""
        search = copy.copy(self) if "blend_" in vars(self) else self
        if search is not self:
            search.best_estimator_ = self.blend_
        return BaseSearchCV.score(search, X, y, **params)
