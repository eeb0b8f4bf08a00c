"""LR + L as an Optuna objective."""

import warnings
from dataclasses import replace
from typing import Any

import optuna
from optuna.trial import BaseTrial, FrozenTrial

from ..common.errors import LossRankWarning, unknown
from ..common.public import public
from ..common.types import Params
from ..data.dataset import DEFAULT_MEMORY
from ..estimators.model_file import as_estimator
from ..inputs.preparation import prepare
from ..inputs.targets import holds_labels
from ..model.fitting import fit_model
from ..plugin.parameters import Searched
from ..plugin.solving import PATH_PARAMETER
from ..ranking.candidate import Candidate
from ..search.outcome import Outcome, candidate_of
from ..search.plan import rungs, starting_candidates
from ..search.problem import Problem
from ..search.space import SearchSpace, as_list
from ..study import record


@public
class LossRankObjective:
    """Loss rank plus code length, in nats, for a study that minimises.

    Args:
        X: An array, or a pandas or Polars frame.
        y: Numbers, of shape (n,) or (n, outputs), or labels.
        families: Regressor families, by name or as configured objects. None takes the defaults.
        losses: Loss families, likewise.
        sample_weight: Each row's relative precision.
        classify: Whether y holds labels. By default, text and categories do.
        max_memory: The budget in bytes for one hat and for the cache.

    An impossible candidate scores +∞. A plugin's error does too, with one warning for each
    distinct error. On a large table a trial ranks growing samples of the rows and reports each
    to the study's pruner.
    """

    def __init__(
        self,
        X: Any,
        y: Any,
        *,
        families: Any = None,
        losses: Any = None,
        sample_weight: Any = None,
        classify: bool | None = None,
        max_memory: float = DEFAULT_MEMORY,
    ) -> None:
        classify = holds_labels(y) if classify is None else classify
        prepared = prepare(X, y, sample_weight, classify=classify, memory=max_memory)
        for notice in prepared.notices:
            warnings.warn(notice, LossRankWarning, stacklevel=2)
        self._preparation = prepared.preparation
        self._asked = [None if each is None else as_list(each) for each in (families, losses)]
        space = SearchSpace(prepared.data, *self._asked)
        self._problem = Problem(space, prepared.data, prepared.preparation.coding.log_unit)
        self._record: Params | None = None
        self._outcomes: dict[tuple[str, int], Outcome] = {}
        self._reported: set[str] = set()

    def __call__(self, trial: BaseTrial) -> float:
        if isinstance(trial, optuna.Trial):
            self._join(trial.study)
        candidate = self._problem.space.suggest(trial)
        *samples, everything = rungs(self._problem)
        for rows in samples:
            outcome = self._attempt(candidate, rows)
            if outcome.problem is not None:
                continue  # what a sample cannot support, all the rows may
            trial.report(outcome.score, step=rows)
            if trial.should_prune():
                outcome.record(trial)
                raise optuna.TrialPruned
        outcome = self._attempt(candidate, everything)
        outcome.record(trial)
        if (
            outcome.failed
            and (text := f"{candidate.family}: {outcome.problem}") not in self._reported
        ):
            self._reported.add(text)
            warnings.warn(f"Trials failed in {text}", LossRankWarning, stacklevel=2)
        return outcome.score

    def enqueue_starts(self, study: optuna.Study) -> None:
        """Queue the default search's starting trials for each family, unless the study has them."""
        self._join(study)
        for candidate in starting_candidates(self._problem):
            study.enqueue_trial(self._problem.space.trial_params(candidate), skip_if_exists=True)

    def build(self, trial: FrozenTrial | Params) -> Any:
        """The fitted model of a trial, or of parameters such as an estimator's ``best_params_``."""
        if isinstance(trial, dict):
            candidate = self._candidate(trial)
        elif outcome := Outcome.read(trial):
            if outcome.problem is not None:
                raise ValueError(f"Trial {trial.number} has no model: {outcome.problem}.")
            # Values solved on a sample do not carry over to all the rows.
            whole = outcome.rows == self._problem.data.n
            candidate = (
                replace(outcome.candidate, params=outcome.params) if whole else outcome.candidate
            )
        else:
            candidate = self._candidate(trial.params)
        searched = self._problem.space.candidate(candidate.family, candidate.loss, candidate.params)
        outcome = self._problem.attempt(candidate, self._problem.data.n)
        outcome = replace(outcome, candidate=searched, solved=outcome.params)
        model = fit_model(self._problem, self._preparation, {0: outcome}, [], blend=False)
        return as_estimator(model).best_estimator_

    def _candidate(self, params: Params) -> Candidate:
        space = self._problem.space
        if (stated := candidate_of(params)) is not None:
            params = stated.params | {"family": stated.family, "loss": stated.loss}
        named = {key.partition(".")[0] for key in params}
        chosen = []
        for kind, options in (("family", space.families), ("loss", space.losses)):
            found = [params[kind]] if kind in params else [n for n in options if n in named]
            if len(found := found or list(options)) != 1:
                raise ValueError(f"The parameters must name one {kind}: add a {kind!r} key.")
            if found[0] not in options:
                raise unknown(kind, found[0], options)
            chosen.append(found[0])
        family, loss = chosen
        values = {key: value for key, value in params.items() if key not in ("family", "loss")}
        valid = {f"{o}.{k}": p for o in chosen for k, p in space.parameters[o].items()}
        for key, value in values.items():
            if key not in valid and not key.endswith(f".{PATH_PARAMETER}"):
                raise unknown("parameter", key, valid)
            if (
                isinstance(parameter := valid.get(key), Searched)
                and parameter.nearest(value) != value
            ):
                raise ValueError(f"{key}={value!r} is outside the search space, {parameter}.")
        return Candidate(family, loss, space.candidate(family, loss, values).params | values)

    def _attempt(self, candidate: Candidate, rows: int) -> Outcome:
        key = candidate.key, rows
        if key not in self._outcomes:
            self._outcomes[key] = self._problem.attempt(candidate, rows)
        return self._outcomes[key]

    def _join(self, study: optuna.Study) -> None:
        """Record the data and space on a new study, or take the space of an old one."""
        if study.directions != [optuna.study.StudyDirection.MINIMIZE]:
            raise ValueError("The loss rank is to be minimised: use direction='minimize'.")
        stored, data = study.user_attrs.get(record.ATTRIBUTE), self._problem.data
        if stored is None:
            self._record = record.describe(self._problem.space, data)
            study.set_user_attr(record.ATTRIBUTE, self._record)
        elif stored != self._record:
            families, losses = self._asked
            space = record.restore(stored, data, families, losses, study.study_name)
            self._problem, self._record = replace(self._problem, space=space), stored
            self._outcomes = {}
