"""The search over families and losses, on a study."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from math import inf

import optuna
from optuna.trial import BaseTrial, FrozenTrial

from ..common.cores import own_threads
from ..common.deadline import planning_for
from ..common.types import Params
from ..data.dataset import Dataset
from ..ranking.candidate import Candidate
from ..search import budgets
from ..search.outcome import Outcome
from ..search.plan import Plan, is_light
from ..search.problem import Problem
from ..search.space import SearchSpace
from . import record
from .dispatch import carry_out, join_study
from .options import Options
from .storage import open_store
from .store import Store
from .task import Steps

# On fewer rows and columns than this, a trial is mostly Python, and threads would only take turns.
_THREADED_SIZE = 300
_CROWDED = 2_000_000  # numbers in X, from which two trials at once would strain the memory budget
_LEAST_COLUMNS = 8  # that X is taken to have in that count, as a trial expands even one column


@dataclass(frozen=True)
class Search:
    """A finished search. ``outcomes`` is keyed by trial number; ``stopped`` says why it was cut."""

    problem: Problem
    study: optuna.Study
    outcomes: dict[int, Outcome]
    stopped: str | None


def run_search(
    data: Dataset,
    log_unit: float,
    options: Options,
    notify: Callable[[Outcome], None],
    deadline: float,
) -> Search:
    with open_store(options.storage, deadline) as store:
        problem = Problem(_open_study(store, options.name, data, options), data, log_unit)

        def plan(workers: int) -> Steps:
            width = max(budgets.WIDTH, workers)
            return Plan(problem, options.n_trials, options.seed, width).steps()

        def reserve(outcomes: Iterable[Outcome]) -> float:
            """The seconds that the search leaves for the final fits."""
            whole = [each for each in outcomes if each.rows == data.n and not each.problem]
            families, timeout = problem.space.families, options.timeout or 0
            if not whole:
                return budgets.KEPT_FOR_ALL_ROWS * timeout
            seconds = [o.seconds for o in whole if families[o.candidate.family]._has_bag()]
            wanted = budgets.BAG_OVER_RANK * max(seconds, default=0)
            return min(wanted, budgets.KEPT_FOR_BAGS * timeout)

        task, name = _Families(problem), options.name
        # Trials may shorten their fits to meet the deadline, except in two cases. A stored trial
        # may serve a later search that has more time. And on a heavy table, a shortened trial might
        # win with no time left for its final fit, so it is better that the deadline stops it.
        planned = deadline if options.storage is None and is_light(data) else inf
        with own_threads(problem.space.threadsafe), planning_for(planned):
            run = carry_out(
                task,
                plan,
                store,
                name,
                options.n_jobs,
                deadline,
                options.n_trials,
                notify,
                reserve,
                problem.least_rows,
            )
        return Search(problem, run.study, run.results, run.stopped)


def _open_study(store: Store, name: str, data: Dataset, options: Options) -> SearchSpace:
    space = SearchSpace(data, options.families, options.losses, options.suit_y)
    stored = join_study(store, name, record.ATTRIBUTE, record.describe(space, data))
    if stored is None:
        return space
    return record.restore(record.read(stored, name), data, options.families, options.losses, name)


class _Families:
    """A problem as a :class:`~.task.Task`."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.rows = problem, problem.data.n
        self._table = record.fingerprint(problem.data)

    def trial_params(self, candidate: Candidate) -> Params:
        return self.problem.space.trial_params(candidate)

    def suggest(self, trial: BaseTrial) -> Candidate:
        """It also notes the table on the trial, which a user may take out of its study."""
        trial.set_user_attr("table", self._table)
        return self.problem.space.suggest(trial)

    def bundle(self, candidate: Candidate) -> Hashable:
        return candidate.key

    def threaded(self, candidates: Sequence[Candidate], rows: int) -> int:
        """How many such trials may run at once in threads, or 0 if they are not to use threads."""
        threadsafe = all(self.problem.space.pair(each).threadsafe for each in candidates)
        if not threadsafe or max(rows, self.problem.data.p) < _THREADED_SIZE:
            return 0
        return 1 if rows * max(self.problem.data.p, _LEAST_COLUMNS) > _CROWDED else budgets.WIDTH

    def attempt(self, candidates: Sequence[Candidate], rows: int) -> list[Outcome]:
        return [self.problem.attempt(candidate, rows) for candidate in candidates]

    def failure(self, candidate: Candidate, rows: int, reason: str) -> Outcome:
        return Outcome(candidate, rows, problem=reason, failed=True)

    def read(self, trial: FrozenTrial) -> Outcome | None:
        return Outcome.read(trial)
