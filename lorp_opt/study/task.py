"""What the ledger, the workers and the runner need to know of a search, whatever it ranks."""

from collections.abc import Generator, Hashable, Sequence
from typing import Any, Protocol

from optuna.trial import BaseTrial, FrozenTrial

from ..common.types import Params

# A candidate is any object whose ``key`` is a text that identifies it in every process.
Candidate = Any
Request = tuple[Candidate, int]  # a candidate, and the number of rows to rank it on
Key = tuple[str, int]
# A plan yields batches of requests, and is sent the results of each.
Steps = Generator[list[Request], list[Any], None]


class Result(Protocol):
    """What a trial found. ``problem`` says why it has no score; ``failed``, that it is an error."""

    @property
    def candidate(self) -> Candidate: ...
    @property
    def rows(self) -> int: ...
    @property
    def score(self) -> float: ...
    @property
    def problem(self) -> str | None: ...
    @property
    def failed(self) -> bool: ...
    @property
    def seconds(self) -> float: ...


class TrialResult(Result, Protocol):
    def record(self, trial: BaseTrial) -> None:
        """Write what :meth:`TrialTask.read` needs into the trial's user attributes."""


class Task(Protocol):
    """The candidates and the data. It is pickled once for each worker."""

    @property
    def rows(self) -> int:
        """The rows of a complete trial. One on fewer is recorded as pruned."""

    def bundle(self, candidate: Candidate) -> Hashable:
        """Equal for candidates that share their work, and so go to one worker together."""

    def attempt(self, candidates: Sequence[Candidate], rows: int) -> Sequence[Result]:
        """Rank candidates, mostly of one bundle. Their own errors are results, not raised."""

    def failure(self, candidate: Candidate, rows: int, reason: str) -> Result: ...


class TrialTask(Task, Protocol):
    """A task whose every request is a trial in the study."""

    def trial_params(self, candidate: Candidate) -> Params:
        """The values with which :meth:`suggest` gives this candidate."""

    def suggest(self, trial: BaseTrial) -> Candidate: ...

    def read(self, trial: FrozenTrial) -> Result | None:
        """The result of a finished trial, or None if it left none."""


def key_of(request: Request) -> Key:
    return request[0].key, request[1]
