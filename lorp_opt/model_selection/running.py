"""Running a race on a study: with its storage, workers, progress, deadline and Ctrl-C."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from dataclasses import dataclass
from typing import Any

import optuna
from optuna.trial import FrozenTrial

from ..common.types import Params
from ..explain.progress import Progress
from ..study.dispatch import Dispatcher, follow, join_study, lost
from ..study.options import Options
from ..study.store import Lost, Store
from ..study.task import Request, Steps
from ..study.workers import off_cluster
from .ledger import MemoryLedger, SearchLedger
from .race import Entrant, Race, progress
from .task import SettingsTask, StepResult

STUDY_FORMAT = 2
ATTRIBUTE = "lorp_opt_search"
_DATA = ("data", "column_types")
_OTHER_DATA = "other data: X, y, the weights, the groups or the times differ"

Trials = Callable[[Sequence[Entrant]], list[FrozenTrial]]


@dataclass(frozen=True)
class Leader:
    """A setting as the progress display sees it: ``rows`` counts its splits."""

    values: Params
    rows: int
    score: float
    problem: str | None

    def __str__(self) -> str:
        return ", ".join(f"{name}={value}" for name, value in self.values.items())


def join(
    store: Store, options: Options, record: Callable[[], Params], maximize: bool
) -> Params | None:
    """Begin a study, or return the record of one that has begun. See docs/formats.md."""
    # Nothing can resume a study in memory, so the data need not be hashed.
    own = {"format": STUDY_FORMAT} | ({} if options.storage is None else record())
    stored = join_study(store, options.name, ATTRIBUTE, own, maximize)
    if stored is not None and stored["format"] >= STUDY_FORMAT:
        check_record(stored, own, options.name)
    return stored


def check_record(stored: Params, record: Params, name: str) -> None:
    if stored["format"] > STUDY_FORMAT:
        raise ValueError(
            f"The study {name!r} has format {stored['format']}, and this lorp-opt reads up to "
            f"{STUDY_FORMAT}. Upgrade lorp-opt."
        )
    for part, own in record.items():
        if stored.get(part) != own:
            was = _OTHER_DATA if part in _DATA else f"{part} {stored.get(part)}, not {own}"
            raise ValueError(
                f"The study {name!r} was run with {was}. Pass the same "
                f"{'data' if part in _DATA else part}, or choose another study name or storage."
            )


class Runner:
    """Carries out a race, and writes its trials.

    Attributes:
        stopped: Why the race was cut short, if it was.
    """

    def __init__(self, race: Race, store: Store, options: Options) -> None:
        self.race, self._store, self._options = race, store, options
        kind = MemoryLedger if options.storage is None else SearchLedger
        self.ledger = kind(store, options.name, race.task)
        self.stopped: str | None = None
        self._published = 0

    def run(
        self,
        plan: Callable[[int], Steps],
        display: Progress,
        check: Callable[[StepResult], None] = lambda result: None,
    ) -> None:
        """Afterwards the race has a winner, unless every setting has failed.

        ``check`` sees each new result, and may raise.
        """
        race, ledger = self.race, self.ledger

        def notify(result: StepResult) -> None:
            check(result)
            race.take(result)
            entrant = race.entrants[result.candidate.key]
            failing, behind, loss = progress(entrant)
            values = race.task.values(entrant.setting.labels)
            display.notify(Leader(values, -behind, loss, "failed" if failing else None))

        dispatcher = Dispatcher(race.task, ledger, self._store.deadline, notify)
        self.stopped = follow(dispatcher, plan, self._store, self._options.n_jobs)
        if self.stopped:
            for result in ledger.outcomes.values():
                race.take(result)
            with off_cluster():
                self._complete_a_leader(notify)

    def publish(self, trials: Trials) -> None:
        """Write the trials of the heats that have ended."""
        self.ledger.publish(trials(self.race.standing()[self._published : self.race.finished]))
        self._published = self.race.finished

    def study(self, trials: Trials) -> optuna.Study:
        """The study with every trial, finished or not."""
        self.publish(trials)
        unfinished = trials([e for e in self.race.standing()[self.race.finished :] if e.scores])
        if self.stopped is None and self._store.lost:
            self.stopped = lost(Lost(self._store.lost))
        return self.ledger.final_study(unfinished)

    def _complete_a_leader(self, notify: Callable[[StepResult], None]) -> None:
        race = self.race
        for entrant in sorted(race.entrants.values(), key=progress):
            if race.winner() is not None or not entrant.scores:
                return
            for result in attempt_here(race.task, race.requests([entrant], race.steps)):
                self.ledger.add([result])
                notify(result)


@contextmanager
def open_runner(race: Race, store: Store, options: Options) -> Iterator[Runner]:
    runner = Runner(race, store, options)
    with closing(runner.ledger):
        yield runner


def attempt_here(task: SettingsTask, batch: Sequence[Request]) -> list[StepResult]:
    """The results of a batch, in its order, from this process."""
    bundles: dict[Any, list[Any]] = {}
    for setting, step in batch:
        bundles.setdefault((task.bundle(setting), step), []).append(setting)
    found = {
        (result.candidate.key, step): result
        for (_, step), settings in bundles.items()
        for result in task.attempt(settings, step)
    }
    return [found[setting.key, step] for setting, step in batch]


def follow_here(
    steps: Steps, attempt: Callable[[list[Request]], list[StepResult]], lock: Any = None
) -> None:
    """Follow a plan without a study. Threads that share a race hold ``lock`` to change it."""
    held: AbstractContextManager[Any] = lock or nullcontext()
    results = None
    while True:
        with held:
            batch = next(steps, None) if results is None else _send(steps, results)
        if batch is None:
            return
        results = attempt(batch)


def _send(steps: Steps, results: list[StepResult]) -> list[Request] | None:
    try:
        return steps.send(results)
    except StopIteration:
        return None
