"""What a search keeps in its study: each partial result, and a trial for each setting."""

import hashlib
import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict
from functools import partial
from typing import Any

import optuna
from optuna.trial import FrozenTrial, TrialState

from ..held_out.predictions import Score
from ..study.shared_results import SharedResults
from ..study.store import Lost, Store
from ..study.stored_study import StoredStudy, study_in_memory
from .grid import plain
from .task import Setting, SettingsTask, StepResult
from .trials import SETTING

_PREFIX = "lorp_opt:result:"


class SearchLedger(SharedResults):
    """Keeps scores on single splits in the study's system attributes, and settings as its trials.

    A failure is not stored, and so a rerun tries it once more: its cause may be mended.

    Args:
        lasting: False for a study that nothing can resume or share, which needs no such scores.
    """

    def __init__(self, store: Store, name: str, task: SettingsTask, lasting: bool) -> None:
        super().__init__(store, name, task)
        self._lasting = lasting
        kind = StoredStudy if self.stored else optuna.Study
        self._study = store.call(lambda: kind(name, store.backend))
        self._id = store.call(lambda: store.backend.get_study_id_from_name(name))
        self._attributes = store.call(lambda: self._study.user_attrs)
        self._read: set[str] = set()
        self._unsaved: list[StepResult] = []
        self._unwritten: list[FrozenTrial] = []
        self.trials = store.call(self._fetch)
        self._read_others()

    def add(self, outcomes: Iterable[StepResult]) -> None:
        for result in outcomes:
            self._mine.pop((result.candidate.key, result.rows), None)
            self.outcomes[result.candidate.key, result.rows] = result
            if self._lasting and not result.failed:
                self._unsaved.append(result)

    def save(self) -> None:
        if results := self._unsaved:
            stored: Any = [[r.candidate.key, r.rows, list(map(_stored, r.scores))] for r in results]
            stored = json.loads(json.dumps(stored, default=plain))
            name = _PREFIX + hashlib.sha256(repr([e[:2] for e in stored]).encode()).hexdigest()[:24]
            self._store.call(
                partial(self._store.backend.set_study_system_attr, self._id, name, stored)
            )
            self._read.add(name)
            self._unsaved = []

    def publish(self, trials: Sequence[FrozenTrial]) -> None:
        """Add the trials that the study lacks. If the storage is lost, they are kept in memory."""
        self._unwritten += trials
        with suppress(Lost), self._claims.alone("trials"):
            self.trials = self._store.call(partial(self._append, list(self._unwritten)))
            self._unwritten = []

    def final_study(self, unfinished: Sequence[FrozenTrial]) -> optuna.Study:
        """The study. Unfinished trials go only into a copy, so that a rerun can finish them."""
        extra = _lacking([*self._unwritten, *unfinished], self.trials)
        if extra or self._store.lost:
            name, direction = self._study.study_name, self._study.direction
            return study_in_memory(name, self._attributes, [*self.trials, *extra], direction)
        if isinstance(self._study, StoredStudy):
            self._study.last_seen = self._attributes, self.trials
        return self._study

    def close(self) -> None:
        try:
            with suppress(Lost):
                self.save()
        finally:
            self._claims.close()

    def _fetch(self) -> list[FrozenTrial]:
        return list(self._study.get_trials(deepcopy=False))

    def _append(self, trials: list[FrozenTrial]) -> list[FrozenTrial]:
        self._study.add_trials(_lacking(trials, self._fetch()))
        return self._fetch()

    def _read_others(self) -> None:
        if not self._lasting:
            return
        backend = self._store.backend
        attributes = self._store.call(lambda: dict(backend.get_study_system_attrs(self._id)))
        for name in attributes.keys() - self._read:
            if name.startswith(_PREFIX):
                self._read.add(name)
                for key, step, scores in attributes[name]:
                    own = tuple(Score(**each | {"terms": tuple(each["terms"])}) for each in scores)
                    self.outcomes.setdefault(
                        (key, step), StepResult(Setting(json.loads(key)), step, own)
                    )


def _stored(score: Score) -> dict[str, Any]:
    """``stopped_at`` is left out where it is empty, since earlier releases do not read it."""
    return {name: value for name, value in asdict(score).items() if value or name != "stopped_at"}


def _lacking(trials: Iterable[FrozenTrial], known: Sequence[FrozenTrial]) -> list[FrozenTrial]:
    """The trials that are not yet known.

    A trial cannot be changed. So a setting that failed gets another once it has a score, and one
    that was dropped gets another once it is complete, since it may be the winner.
    """
    marks = {(trial.system_attrs.get(SETTING), trial.state) for trial in known}
    marks |= {(key, TrialState.PRUNED) for key, state in marks if state == TrialState.COMPLETE}
    return [t for t in trials if (t.system_attrs.get(SETTING), t.state) not in marks]
