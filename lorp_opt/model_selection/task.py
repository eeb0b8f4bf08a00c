"""An estimator, its settings, the data and a judge: all that a worker needs to score a setting."""

import copy
import json
import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import sklearn

from ..common.types import Array, Params
from ..data.cache import Cache
from ..data.dataset import DEFAULT_MEMORY
from ..fitting.estimator import configured
from ..held_out.partition import Strata
from ..held_out.predictions import Judge, Score
from ..held_out.splits import Split
from ..held_out.table import Fold, UserData
from ..plugin import registry
from ..plugin.provider import HatProvider, PathProvider
from .boosting import find_booster, held_back, implied_times, median_stop
from .learners import (
    Learner,
    Remember,
    as_one,
    fit_whole,
    predictions,
    stopped_at,
    take_apart,
    transformed,
)
from .left_out import left_out, on_rows, suits_left_out
from .leniency import lenient_predictions

# The steps that a setting can be scored on: a sample of the first split's training rows, or for a
# booster a draft on all of them; left-out predictions from one fit on all the rows; and then each
# split in turn.
SAMPLE, LEFT_OUT, FIRST_SPLIT = 1, 2, 3
_SAMPLE_ROWS = 5000  # at least. Fewer would be unfair to flexible settings
_SAMPLE_SHARE = 1 / 8
_LARGE = 4 * _SAMPLE_ROWS  # with fewer training rows than this, a sample saves too little
_KEPT_STEPS = 2  # cached outputs of a pipeline's steps: the shared part, and the one that varies


@dataclass(frozen=True, eq=False)
class Setting:
    """One point of a search, known by ``labels``: forms of its values that JSON can hold."""

    labels: Params

    @cached_property
    def key(self) -> str:
        return json.dumps(self.labels, sort_keys=True)


@dataclass(frozen=True)
class StepResult:
    """What a step found. ``LEFT_OUT`` gives a score for every split, or none.

    Attributes:
        rows: The number of the step, and no count of rows. It has this name for the code that hands
            out work, which other searches share.
    """

    candidate: Setting
    rows: int
    scores: tuple[Score, ...]

    @property
    def failed(self) -> bool:
        return any(score.error is not None for score in self.scores)

    @property
    def problem(self) -> str | None:
        usable = self.scores and not self.failed
        return None if usable else "it has no score"

    @property
    def score(self) -> float:
        return sum(score.loss for score in self.scores)

    @property
    def seconds(self) -> float:
        return sum(score.fit_time + score.score_time for score in self.scores)


class SettingsTask:
    """The :class:`~lorp_opt.study.task.Task` of every search over the user's estimator.

    Args:
        values: From a setting's labels to the arguments of ``set_params``.
        seed: For each ``random_state`` of the estimator that is unset. None leaves them.
        shortcuts: Whether a sample and left-out predictions may stand in for the splits. They may
            not if the user chose the splits.
        independent: False if the rows have groups or times, and so cannot be left out singly.
        drafts: Whether a booster's draft takes the place of its fit on a sample.
        times: Each row's place in time, if the user gave any. Otherwise the splits may imply them.

    Attributes:
        rows: The number of the last step, as in :class:`StepResult`.
    """

    def __init__(
        self,
        estimator: Any,
        values: Callable[[Params], Params],
        table: UserData,
        splits: Sequence[Split],
        judge: Judge,
        *,
        seed: int | None = None,
        shortcuts: bool = False,
        independent: bool = True,
        drafts: bool = False,
        times: Array | None = None,
    ) -> None:
        self.estimator, self.values, self.table, self.judge = estimator, values, table, judge
        self.splits, self.seed, self.rows = list(splits), seed, FIRST_SPLIT + len(splits) - 1
        self.sample = _sample(splits[0]) if shortcuts else None
        self._times = implied_times(splits, table.groups, table.n) if times is None else times
        self._paths = registry.current().providers(PathProvider)
        self._boosters, self._shortcuts, self._drafts = self._paths, shortcuts, drafts
        one_fit = shortcuts and independent
        self._providers = registry.current().providers(HatProvider) if one_fit else []
        self._config = sklearn.get_config()  # a worker has its own
        self._cache = Cache(DEFAULT_MEMORY, entries=_KEPT_STEPS)
        self._shared = Cache(DEFAULT_MEMORY, entries=1)
        self._cached_step: int | None = None
        self._learners: dict[str, Learner] = {}

    def learner(self, setting: Setting) -> Learner:
        if setting.key not in self._learners:
            self._learners[setting.key] = self.learner_of(self.values(setting.labels))
        return self._learners[setting.key]

    def learner_of(self, values: Params) -> Learner:
        made = configured(self.estimator, values, self.seed)
        whole = self.judge.needs_estimator(made)
        learner = as_one(made) if whole else take_apart(made, values, self.table, self._paths)
        booster = find_booster(self._boosters, made, self.table.fit_params(made))
        return replace(learner, booster=booster)

    def draft(self, setting: Setting) -> Params:
        """The values that make it a draft. They are empty if it has none, or none is allowed."""
        booster = self.learner(setting).booster
        return booster.draft if booster and self._drafts else {}

    def stop_of(self, learner: Learner) -> Params:
        """Fit it on each split. Returns the values that give its median rounds without stopping."""
        stops, errors = [], []
        with sklearn.config_context(**self._config):
            for split in self.splits:
                try:
                    fitted = fit_whole(learner, self._rows(learner, split))
                    stops.append(stopped_at(fitted) or {})
                except Exception as error:
                    errors.append(error)
        if not stops:
            raise errors[0]
        return median_stop(stops)

    def plain(self, splits: Sequence[Split]) -> "SettingsTask":
        """The same task on these splits, with no drafts and no rows held back to stop on."""
        task = copy.copy(self)
        task.splits, task.rows = list(splits), FIRST_SPLIT + len(splits) - 1
        task.sample = _sample(splits[0]) if self._shortcuts else None
        task._boosters = []
        return task

    def bundle(self, setting: Setting) -> Hashable:
        """Equal for settings that one fit can serve."""
        return self.learner(setting).bundle

    def suits_left_out(self, settings: Sequence[Setting]) -> bool:
        """Whether left-out predictions may stand in for the splits, for all these settings."""
        learners = [self.learner(setting) for setting in settings]
        if not self._providers or any(self.judge.needs_estimator(each.whole) for each in learners):
            return False
        return suits_left_out(learners, self.table, self._providers, self._remember(LEFT_OUT))

    def failure(self, setting: Setting, step: int, reason: str) -> StepResult:
        """The result of a request whose worker was lost."""
        score = self.judge.failure(RuntimeError(reason), self.splits[-1])
        return StepResult(setting, step, () if step == LEFT_OUT else (score,))

    def attempt(
        self, settings: Sequence[Setting], step: int, strict: bool = False
    ) -> list[StepResult]:
        """Score the settings of one bundle. Their errors are raised only if ``strict``."""
        with sklearn.config_context(**self._config):
            learners = [self.learner(setting) for setting in settings]
            began, found = time.perf_counter(), {}
            if step == LEFT_OUT:
                scorers = self._left_out(learners)
            elif step == SAMPLE and self.draft(settings[0]):
                scorers = self._fit_drafts(settings)
            else:
                scorers = self._fit(learners, step)
            for place, score in scorers:
                start = time.perf_counter()
                found[place] = score(strict), time.perf_counter() - start
            scoring = sum(seconds for _, seconds in found.values())
            fitting = (time.perf_counter() - began - scoring) / len(settings)
        return [
            StepResult(setting, step, _timed(*found.get(place, ((), 0)), fitting))
            for place, setting in enumerate(settings)
        ]

    def _fit(self, learners: Sequence[Learner], step: int) -> Iterator[tuple[int, Any]]:
        """Fit the learners. Yields each one's index, and a function that scores it."""
        split = self.sample if step == SAMPLE and self.sample else self.splits[step - FIRST_SPLIT]
        try:
            outcomes = predictions(learners, self._fold(learners[0], split, step))
        except Exception as error:
            outcomes = enumerate([error] * len(learners))
        for place, found in outcomes:
            yield place, partial(self._score, learners[place], found, split)

    def _fit_drafts(self, settings: Sequence[Setting]) -> Iterator[tuple[int, Any]]:
        """As :meth:`_fit`, for the settings' drafts on the first split."""
        drafts = [self.learner_of(self.values(each.labels) | self.draft(each)) for each in settings]
        bundles = defaultdict(list)
        for place, draft in enumerate(drafts):
            bundles[draft.bundle].append(place)
        for places in bundles.values():
            for index, score in self._fit([drafts[place] for place in places], FIRST_SPLIT):
                yield places[index], score

    def _fold(self, learner: Learner, split: Split, step: int) -> Fold:
        """The split's rows, as the learner's last step takes them."""
        rows = partial(self._rows, learner, split)
        fold = transformed(learner, rows, self._remember(step, learner.stops))
        if learner.booster is None or learner.steps:  # a step's output has its own ``shared``
            return fold
        return replace(fold, shared=self._shared.get((step, learner.stops), dict))

    def _rows(self, learner: Learner, split: Split) -> Fold:
        """A fresh copy of the split's rows, with some held back if the learner stops on them."""
        table, whole = self.table, learner.whole
        if not learner.stops:
            return table.fold(split, whole)
        strata = Strata.of(whole, table.y, table.groups, table.n)
        fitted, held = held_back(strata, self._times, split.train)
        fold = table.fold(Split(fitted, split.test), whole)
        return replace(fold, held=table.fold(Split(held, held[:1]), whole))

    def _score(self, learner: Learner, found: Any, split: Split, strict: bool) -> tuple[Score]:
        """``found`` is the learner's predictions, or the error of its fit."""
        judge = self.judge
        try:
            if isinstance(found, Exception):
                raise found
            needed = judge.needs_estimator(learner.whole)
            X_train = self.table.fold(split, learner.whole).X if needed else None
            score = judge.score(found, split, X_train)
            return (replace(score, stopped_at=stopped_at(found.estimator)),)
        except Exception as error:
            if strict:
                raise
            if not judge.lenient:
                return (judge.failure(error, split),)
            try:  # once more, allowing for classes and categories that the training rows lack
                rows = partial(self._rows, learner, split)
                found = lenient_predictions(learner, rows, self.table.y)
                return (replace(judge.score(found, split), stopped_at=stopped_at(found.estimator)),)
            except Exception:
                return (judge.failure(error, split),)

    def _left_out(self, learners: Sequence[Learner]) -> Iterator[tuple[int, Any]]:
        """As :meth:`_fit`, for left-out predictions. A learner that has none is not yielded."""

        def score(fitted: Any, found: Any, strict: bool) -> tuple[Score, ...]:
            try:
                scores = [self.judge.score(on_rows(fitted, found, s.test), s) for s in self.splits]
            except Exception:  # the splits will tell whether it is the setting's fault
                return ()
            # If any scorer failed, the setting is sent to real splits.
            return () if any(each.note for each in scores) else tuple(scores)

        remember = self._remember(LEFT_OUT)
        for place, fitted, found in left_out(learners, self.table, self._providers, remember):
            yield place, partial(score, fitted, found)

    def _remember(self, step: int, stops: bool = False) -> Remember:
        """The cache of a pipeline's leading steps. It holds the work of one split at a time."""
        if step != self._cached_step:
            self._cache.clear()
            self._cached_step = step

        def remember(key: Hashable, compute: Callable[[], Fold]) -> Fold:
            return self._cache.get((step, stops, key), compute)

        return remember

    def __getstate__(self) -> Params:
        """Without the learners, whose keys hold ``id``s that mean nothing in another process."""
        return vars(self) | {"_learners": {}}


def _timed(scores: Sequence[Score], scoring: float, fitting: float) -> tuple[Score, ...]:
    """The scores, with these seconds divided among them."""
    count = len(scores)
    return tuple(replace(s, fit_time=fitting / count, score_time=scoring / count) for s in scores)


def _sample(split: Split) -> Split | None:
    """The split with a sample of its training rows, if they are many."""
    if len(split.train) < _LARGE:
        return None
    size = max(_SAMPLE_ROWS, int(_SAMPLE_SHARE * len(split.train)))
    chosen = np.random.default_rng(0).choice(len(split.train), size, replace=False)
    return Split(split.train[np.sort(chosen)], split.test)
