"""The default plan as an Optuna sampler."""

import pickle
import re
import threading
from collections import OrderedDict
from dataclasses import dataclass, field, replace
from typing import Any

import optuna
from optuna.distributions import BaseDistribution
from optuna.trial import FrozenTrial

from ..common.types import Params
from ..data.cache import Cache
from ..search.budgets import WIDTH
from ..search.outcome import SUFFIX_MARK, VARIANTS, Outcome, by_score
from ..search.plan import Plan
from ..search.problem import Problem
from ..search.tuner import Request, Seen, Steps

_TPE_TURN = 4  # of the trials that are the first on their table, TPE chooses one in this many
_KEPT_PLANS = 8  # each holds a table in memory; one that is dropped is retraced from its trials


class PlanSampler(optuna.samplers.TPESampler):
    """TPE, but for the parameters of a ``LossRankObjective``, which follow the default plan.

    The objective asks for its next candidate, since only it knows which table the user's own
    parameters have led to. Each table has a plan of its own, under the hash ``variant``.
    """

    def __init__(self, seed: int) -> None:
        super().__init__(seed=seed)
        self._plan_seed = seed
        self._forget()

    def _forget(self) -> None:
        """Drop the plans that are under way. The study's trials are enough to retrace them."""
        self._lock = threading.Lock()
        self._plans: OrderedDict[tuple[Any, ...], _Progress] = OrderedDict()
        self._dictated: dict[tuple[str, int], Params] = {}

    def next_request(self, trial: optuna.Trial, problem: Problem, variant: str) -> Request | None:
        """What the plan wants next, or None if it is waiting for other trials or has ended."""
        study, trials = trial.study, trial.study.get_trials(deepcopy=False)
        key = study, variant
        with self._lock:
            progress = self._plans.pop(key, None) or _Progress(_steps(problem, self._plan_seed))
            self._plans[key] = progress
            if len(self._plans) > _KEPT_PLANS:
                self._plans.popitem(last=False)
            progress.read(trials, variant)
            if not progress.seen and (others := _other_outcomes(trials, problem)):
                return _first_on_new_table(others, problem)
            return progress.claim(trial.number)

    def note(self, trial: optuna.Trial, variant: str, outcome: Outcome) -> None:
        """Tell the plan of an outcome now, as the user's function may yet fail its trial."""
        with self._lock:
            if progress := self._plans.get((trial.study, variant)):
                progress.seen[outcome.candidate.key, outcome.rows] = outcome

    def dictate(self, trial: optuna.Trial, values: Params) -> None:
        """Have the trial's next suggestions return these values."""
        self._dictated[trial.study.study_name, trial.number] = values

    def infer_relative_search_space(
        self, study: optuna.Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """The user's own parameters. These are drawn together, before the objective can ask."""
        ours = {name for each in study.get_trials(deepcopy=False) for name in _own_names(each)}
        space = super().infer_relative_search_space(study, trial)
        return {name: each for name, each in space.items() if name not in ours}

    def sample_independent(
        self, study: optuna.Study, trial: FrozenTrial, name: str, distribution: BaseDistribution
    ) -> Any:
        values = self._dictated.get((study.study_name, trial.number), {})
        if name in values:
            return values[name]
        return super().sample_independent(study, trial, name, distribution)

    def after_trial(self, study: optuna.Study, trial: FrozenTrial, *rest: Any) -> None:
        self._dictated.pop((study.study_name, trial.number), None)
        super().after_trial(study, trial, *rest)

    def __getstate__(self) -> Params:
        """TPE's own state is packed, to be unpacked only by the Optuna that can read it."""
        own = {k: v for k, v in vars(self).items() if k not in ("_lock", "_plans", "_dictated")}
        return {"seed": self._plan_seed, "optuna": optuna.__version__, "packed": pickle.dumps(own)}

    def __setstate__(self, state: Params) -> None:
        PlanSampler.__init__(self, state.get("seed", 0))
        if "packed" not in state:  # an earlier release pickled the attributes as they were
            vars(self).update(state)
        elif state["optuna"] == optuna.__version__:
            vars(self).update(pickle.loads(state["packed"]))


def _own_names(trial: FrozenTrial) -> list[str]:
    """The parameters that an objective has suggested."""
    entries = trial.user_attrs.get(VARIANTS, {}).values()
    owners = {"family", "loss", *(name for each in entries for name in each["candidate"][:2])}
    return [name for name in trial.params if re.split(f"[.{SUFFIX_MARK}]", name)[0] in owners]


def _steps(problem: Problem, seed: int) -> Steps:
    """The default plan, and after it further trials without end."""
    # The plan ranks nothing, so it need not keep the objective's cache of decompositions alive.
    data = replace(problem.data, cache=Cache(0))
    plan = Plan(replace(problem, data=data), None, seed, WIDTH)
    yield from plan.steps()
    yield from plan.further_steps()


def _other_outcomes(trials: list[FrozenTrial], problem: Problem) -> list[Outcome]:
    """Outcomes on all the rows of any table, of the families and losses that this one has."""
    found = (
        Outcome.read(trial, variant)
        for trial in trials
        if trial.values
        for variant in trial.user_attrs.get(VARIANTS, [""])
    )
    pairings = problem.space.pairings
    return [o for o in found if o and o.candidate.loss in pairings.get(o.candidate.family, ())]


def _first_on_new_table(others: list[Outcome], problem: Problem) -> Request | None:
    """The request for a table that has had no trial, given the outcomes on ``others``.

    If the user's parameters are real numbers, no table comes twice, so no plan gets past its first
    trial. These first trials must then make a search between them. Each start is tried once. After
    that the best settings so far are repeated, so that differences in score are due to the tables.
    Now and then None is returned, which lets TPE try other settings.
    """
    space, tried = problem.space, {outcome.candidate.kind for outcome in others}
    starts = Plan(problem, None, 0, WIDTH).starts()
    if fresh := [start for start in starts if start.kind not in tried]:
        return fresh[0], problem.data.n
    if len(others) % _TPE_TURN == 0:
        return None
    best = by_score(others)[0].candidate
    return space.candidate(best.family, best.loss, best.params), problem.data.n


@dataclass
class _Progress:
    """A plan that is under way: the batch that it waits for, and which trial runs what.

    ``running`` and ``finished`` hold trial numbers.
    """

    steps: Steps
    batch: list[Request] | None = None
    seen: Seen = field(default_factory=dict)
    running: dict[int, tuple[str, int]] = field(default_factory=dict)
    finished: set[int] = field(default_factory=set)

    def read(self, trials: list[FrozenTrial], variant: str) -> None:
        """Take in the outcomes of the trials that have finished since the last call."""
        for trial in trials:
            if trial.number not in self.finished and trial.state.is_finished():
                self.finished.add(trial.number)
                self.running.pop(trial.number, None)
                if outcome := Outcome.read(trial, variant):
                    self.seen[outcome.candidate.key, outcome.rows] = outcome

    def claim(self, number: int) -> Request | None:
        """Give this trial a request that no other has, moving on to a new batch if need be."""
        if self.batch is None:
            self.batch = next(self.steps, [])
        while self.batch and all(key in self.seen for key in self._keys()):
            try:
                self.batch = self.steps.send([self.seen[key] for key in self._keys()])
            except StopIteration:
                self.batch = []
        for key, request in zip(self._keys(), self.batch, strict=True):
            if key not in self.seen and key not in self.running.values():
                self.running[number] = key
                return request
        return None

    def _keys(self) -> list[tuple[str, int]]:
        return [(candidate.key, rows) for candidate, rows in self.batch or []]
