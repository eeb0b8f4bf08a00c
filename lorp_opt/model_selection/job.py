"""What a kind of search must tell the flow that all searches share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from optuna.trial import FrozenTrial

from ..common.described import described
from ..common.types import Params
from ..held_out.fingerprint import column_types, fingerprint
from ..study.task import Steps
from .grid import Grid, Listed
from .race import Entrant, Race
from .sampling import batches
from .suggested import Suggested
from .task import StepResult


@dataclass
class Job:
    """One call of a search's ``fit``. A subclass is for scorers, or for a loss family.

    Attributes:
        space: The settings that may be tried.
        params: The same as the user gave them, for the study to show.
        count: The most trials to run.
        seed: For the sampler.
        maximize: The direction of the study.
    """

    race: Race
    space: Grid | Listed | Suggested
    params: Any
    count: float
    seed: int
    maximize: ClassVar[bool]

    def record(self) -> Params:
        """What must be the same for a stored study to be continued. See docs/formats.md."""
        task = self.race.task
        types = fingerprint(column_types(task.table.X))
        return {"column_types": types, "estimator": described(task.estimator)}

    def plan(self, write_trials: Callable[[], None], workers: int) -> Steps:
        """The race's requests. It calls ``write_trials`` whenever some trials are final."""
        return batches(self.race, self.space, self.count, self.seed, write_trials, workers)

    def see(self, result: StepResult) -> None:
        """Is shown each new result. It may raise, to end the search."""

    def finish(self, stored: Sequence[FrozenTrial]) -> None:
        """Is called after the race, with the trials that the study has so far."""

    def trials(self, entrants: Sequence[Entrant]) -> list[FrozenTrial]:
        """The trials that stand for these entrants in the study."""
        raise NotImplementedError
