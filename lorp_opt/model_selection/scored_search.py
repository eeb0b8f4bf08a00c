"""What the searches that go by a scikit-learn scorer have in common."""

import copy
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from math import inf
from numbers import Integral
from typing import Any, ClassVar

from sklearn.base import is_classifier
from sklearn.metrics import check_scoring
from sklearn.model_selection._search import BaseSearchCV
from sklearn.utils import get_tags

from ..common.types import Params
from ..explain.progress import Progress
from ..fitting.estimator import last_step
from ..held_out.partition import LARGE, Strata, needed_splits
from ..held_out.scorers import ScorerJudge
from ..held_out.splits import Split, given_splits
from ..held_out.table import UserData
from ..plugin import registry
from ..plugin.provider import HatProvider
from .base import RaceSearch
from .checks import warn_of_own_loss
from .grid import Grid, Listed
from .job import Job
from .learners import as_one
from .left_out import provider_of
from .race import Entrant, Race
from .scoreboard import Scoreboard, report_failures
from .scored_job import ScoredJob
from .suggested import Suggested
from .task import SettingsTask


class ScoredSearch(RaceSearch, BaseSearchCV):
    """scikit-learn's base class gives the routing of metadata, the tags and most methods."""

    _parameter_constraints: ClassVar[Params] = {"blend": ["boolean"], "prune": ["boolean"]}
    prune = True  # for pickles from before this parameter

    def _new_job(
        self,
        space: Grid | Listed | Suggested,
        grids: Any,
        table: UserData,
        routed: Any,
        seed: int = 0,
    ) -> ScoredJob:
        """``routed`` holds the fit parameters of ``table``, sorted by who takes them."""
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
        usual = given_splits(self.cv, table.X, table.y, is_classifier(self.estimator), dependence)
        table = replace(table, groups=dependence.get("groups"))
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
        fewer = self._fewer_splits(table, judge.params.get("sample_weight"))
        task = SettingsTask(
            self.estimator,
            space.values,
            table,
            fewer or usual,
            judge,
            shortcuts=self.cv is None,
            independent=table.groups is None,
            drafts=fewer is not None,
        )
        # A callable refit may look at any score.
        race = Race(task, prune=self.prune and not callable(self.refit))
        return ScoredJob(race, space, grids, self.n_trials or inf, seed, judge, self, usual)

    def _fewer_splits(self, table: UserData, weights: Any) -> list[Split] | None:
        """The splits of a large table without ``cv``, unless it is to keep the usual five.

        It keeps them for an estimator with a hat provider, whose one fit scores all five.
        """
        if self.cv is not None or table.n < LARGE:
            return None
        providers = registry.current().providers(HatProvider) if table.groups is None else []
        with suppress(Exception):  # a provider need not understand X before a pipeline's steps
            if provider_of(as_one(last_step(self.estimator)), table.X, providers):
                return None
        strata = Strata.of(self.estimator, table.y, table.groups, table.n)
        return needed_splits(strata, table.n, weights)

    def _seed(self) -> int:
        """The seed for the study's record. A generator is left alone: the sampler draws from it."""
        if isinstance(self.random_state, Integral | None):
            return super()._seed()
        if self.storage is not None:
            raise ValueError("With storage, random_state is a whole number, for a rerun to repeat.")
        return 0

    def _conclude(self, job: ScoredJob, entrants: Sequence[Entrant]) -> Scoreboard:
        """Report the failures, and set ``n_splits_``, ``multimetric_`` and ``scorer_``."""
        self.n_splits_ = len(job.race.steps)
        scores = [entrant.scores[step] for entrant in entrants for step in entrant.splits]
        report_failures(scores, self.error_score)
        board = job.scoreboard()
        self.multimetric_ = board.several
        if board.several:
            self._check_refit_for_multimetric(board.metrics)
        if self.scoring is None or isinstance(self.scoring, str) or callable(self.scoring):
            self.scorer_ = check_scoring(self.estimator, self.scoring)
        else:
            given = job.judge.scorings.items()
            self.scorer_ = {name: check_scoring(self.estimator, each) for name, each in given}
        return board

    def _refit(self, job: Job, table: UserData, progress: Progress) -> None:
        for name in ("blend_", "best_estimator_", "feature_names_in_"):
            self.__dict__.pop(name, None)
        if not self.refit:
            return
        began = time.perf_counter()
        super()._refit(job, table, progress)
        self.refit_time_ = time.perf_counter() - began
        if hasattr(self.best_estimator_, "feature_names_in_"):
            self.feature_names_in_ = self.best_estimator_.feature_names_in_

    def score(self, X: Any, y: Any = None, **params: Any) -> float:
        """The score of what it predicts with, by ``scoring``."""
        search = copy.copy(self) if "blend_" in vars(self) else self
        if search is not self:
            search.best_estimator_ = self.blend_
        return BaseSearchCV.score(search, X, y, **params)
