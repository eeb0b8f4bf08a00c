"""LR + L as an Optuna objective."""

import warnings
from contextlib import suppress
from dataclasses import astuple, replace
from typing import Any

import optuna
from optuna.trial import BaseTrial, FrozenTrial

from ..common.errors import ImpossibleCandidate, LossRankWarning, check_version, unknown
from ..common.public import PublicName
from ..common.types import Params
from ..data.dataset import DEFAULT_MEMORY
from ..estimators.model_file import as_estimator
from ..fitting.solving import PATH_PARAMETER
from ..inputs.strays import keeps_outliers
from ..inputs.targets import holds_labels
from ..inputs.training_table import Prepared, prepare
from ..model.fitting import fit_model
from ..old_formats.family_study import needs_old_reading, objective_state, with_either_reading
from ..parameters.kinds import Searched
from ..parameters.settings import plain
from ..plugin import registry
from ..plugin.loss import LossFamily
from ..ranking.candidate import Candidate
from ..search.budgets import WIDTH
from ..search.outcome import VARIANTS, Outcome, candidate_of
from ..search.plan import Plan, sample_sizes
from ..search.problem import Problem
from ..search.space import SearchSpace, as_list
from ..study import record
from .membership import Membership, begin, join
from .sampler import PlanSampler

_PICKLE_FORMAT = 1
# What _adopt derives from the user's arguments. A pickle leaves these out.
_DERIVED = ("_prepared", "_own", "_table", "_member", "_outcomes", "_reported")


class LossRankObjective(PublicName):
    """Loss rank plus code length, in nats, for a study that minimises.

    Args:
        X: An array, or a pandas or Polars frame.
        y: Numbers, of shape (n,) or (n, outputs), or labels.
        families: Regressor families, by name or as configured objects. None takes the defaults.
        losses: Loss families, likewise.
        sample_weight: Each row's relative precision.
        groups, time: A column's name or an array, as for an estimator's ``fit``.
        classify: Whether y holds labels. By default, text and categories do.
        max_memory: The budget in bytes for one hat and for the cache.

    It may be built anew in each trial, on other columns: scores for one y are comparable.
    An impossible candidate scores +∞. A plugin's error does too, with one warning for each
    distinct error. On a large table a trial ranks growing samples of the rows and reports each
    to the study's pruner.

    Example:
        >>> import optuna
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True)
        >>> objective = LossRankObjective(X, y, families=["spline", "knn"])
        >>> study = optuna.create_study(sampler=objective.sampler())
        >>> study.optimize(objective, n_trials=5)
        >>> objective.build(study).best_family_
        'spline'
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
        groups: Any = None,
        time: Any = None,
    ) -> None:
        classify = holds_labels(y) if classify is None else classify
        self._inputs = {"X": X, "y": y, "sample_weight": sample_weight, "classify": classify}
        self._inputs |= {"memory": max_memory, "groups": groups, "time": time}
        self._asked = [None if each is None else as_list(each) for each in (families, losses)]
        self._inputs |= {"keep_strays": keeps_outliers(self._asked[1])}
        prepared = prepare(**self._inputs)
        for notice in prepared.notices:
            warnings.warn(notice, LossRankWarning, stacklevel=2)
        self._adopt(prepared)

    def _adopt(self, prepared: Prepared, space: SearchSpace | None = None) -> None:
        """Start afresh on this table, in no study. The default space is the one asked for."""
        space = space or SearchSpace(prepared.data, self._asked[0], self._asked[1])
        self._prepared, self._table = prepared, record.fingerprint(prepared.data)
        self._own = Problem(space, prepared.data, prepared.preparation.coding.log_unit)
        self._member: Membership | None = None
        self._outcomes: dict[tuple[str, int], Outcome] = {}
        self._reported: set[str] = set()  # errors that have had their warning

    def __getstate__(self) -> Params:
        """The user's arguments, the families that they gave, and the record of its study."""
        own = self._own.space
        families, losses = list(own.families.values()), list(own.losses.values())
        space = record.describe(own, self._own.data), families, losses
        study = self._member and self._member.stored
        state = {name: value for name, value in vars(self).items() if name not in _DERIVED}
        return state | {"_pickled": {"format": _PICKLE_FORMAT, "space": space, "study": study}}

    def __setstate__(self, state: Params) -> None:
        vars(self).update(state if "_pickled" in state else objective_state(state))
        pickled, name, space = vars(self).pop("_pickled"), "in the pickle", None
        check_version("The pickled objective", pickled["format"], _PICKLE_FORMAT)
        prepared = prepare(**self._inputs)
        if pickled["space"]:
            described, families, losses = pickled["space"]
            with suppress(ValueError):  # the table reads otherwise now, so needs a new space
                stored = record.read(described, name)
                space = record.restore(stored, prepared.data, families, losses, name)
                space.named = self._asked[0] is not None
        self._adopt(prepared, space)
        if pickled["study"]:
            with suppress(ValueError):  # raised again, with the study's name, by its next trial
                self._enter(record.read(pickled["study"], name), name)

    def __call__(self, trial: BaseTrial) -> float:
        if isinstance(trial, optuna.Trial):
            outcome = self._run(trial, self._join(trial.study))
        else:
            outcome = self._attempt(self._problem.space.suggest(trial), self._problem.data.n)
        outcome.record(trial)
        entry = outcome.attributes() | {
            "candidate": astuple(outcome.candidate),
            "table": self._table,
        }
        variant = self._member.variant if self._member else ""
        trial.set_user_attr(VARIANTS, trial.user_attrs.get(VARIANTS, {}) | {variant: plain(entry)})
        text = f"{outcome.candidate.family}: {outcome.problem}"
        if outcome.failed and text not in self._reported:
            self._reported.add(text)
            warnings.warn(f"Trials failed in {text}", LossRankWarning, stacklevel=2)
        if outcome.rows < self._problem.data.n:
            raise optuna.TrialPruned
        return outcome.score

    def sampler(self, *, seed: int = 0) -> optuna.samplers.BaseSampler:
        """A sampler that follows the estimators' plan, and leaves other parameters to TPE."""
        return PlanSampler(seed)

    def enqueue_starts(self, study: optuna.Study) -> None:
        """Queue the default search's starting trials for each family, unless the study has them."""
        member = self._join(study)
        for candidate in Plan(member.problem, None, 0, WIDTH).starts():
            study.enqueue_trial(member.trial_params(candidate), skip_if_exists=True)

    def build(self, trial: FrozenTrial | optuna.Trial | optuna.Study | Params) -> Any:
        """A fitted regressor or classifier.

        Args:
            trial: A trial, or parameters such as an estimator's ``best_params_``, for that one
                model. A study, for the blend of its best trials on this table.
        """
        if isinstance(trial, optuna.Study):
            return self._blend(trial)
        if isinstance(trial, optuna.Trial):
            trial = trial.study.get_trials(deepcopy=False)[trial.number]
        if other := self._under_loss_of(trial if isinstance(trial, dict) else trial.params):
            return other.build(trial)
        if self._member is None and needs_old_reading(trial):
            self._adopt(self._prepared.literally())
        candidate = self._candidate(trial) if isinstance(trial, dict) else self._of_trial(trial)
        problem = self._problem
        searched = problem.space.candidate(candidate.family, candidate.loss, candidate.params)
        outcome = problem.attempt(candidate, problem.data.n)
        if outcome.problem is not None:
            error = ValueError if outcome.failed else ImpossibleCandidate
            raise error(f"These settings of {candidate.family} give no model: {outcome.problem}.")
        solved = {key: value for key, value in outcome.params.items() if key not in searched.params}
        chosen = {key: value for key, value in candidate.params.items() if key not in solved}
        outcome = replace(outcome, candidate=replace(candidate, params=chosen), solved=solved)
        return self._estimator({getattr(trial, "number", 0): outcome}, None).best_estimator_

    def _under_loss_of(self, params: Params) -> "LossRankObjective | None":
        """This objective under the default loss that the parameters name, if that is another."""
        space = self._problem.space
        if self._asked[1] is not None:
            return None
        named = {key.partition(".")[0] for key in params}
        named |= {value for key, value in params.items() if key.rpartition(".")[2] == "loss"}
        for name, loss in registry.current().families(LossFamily).items():
            if name in named and name not in space.losses and loss.default:
                families = [
                    f for f in space.families.values() if f.symmetric or not loss.needs_symmetry
                ]
                other = object.__new__(type(self))
                vars(other).update(vars(self))
                other._asked = [families, [loss]]
                other._adopt(self._prepared)
                return other
        return None

    @property
    def _problem(self) -> Problem:
        """With the ranges and score scale of its study, once it has met one."""
        return self._member.problem if self._member else self._own

    def _join(self, study: optuna.Study) -> Membership:
        """Its place in this study, which is worked out again only for another record."""
        if optuna.study.StudyDirection.MINIMIZE not in study.directions:
            raise ValueError("The loss rank is to be minimised: use direction='minimize'.")
        name, stored = study.study_name, study.user_attrs.get(record.ATTRIBUTE)
        if stored is None:
            self._member, self._outcomes = begin(study, self._own, self._prepared.target_key), {}
        elif self._member is None or self._member.stored != record.read(stored, name):
            self._enter(record.read(stored, name), name)
        assert self._member is not None
        return self._member

    def _enter(self, stored: Params, name: str) -> None:
        """Become a member of the study that has this record."""

        def joined(prepared: Prepared) -> Membership:
            if prepared is not self._prepared:
                self._adopt(prepared)
            return join(stored, name, self._own, prepared.target_key, self._asked)

        self._member, self._outcomes = with_either_reading(joined, self._prepared), {}

    def _run(self, trial: optuna.Trial, member: Membership) -> Outcome:
        """The trial's outcome: on all the rows, unless the plan or the pruner stops it sooner."""
        problem, sampler = member.problem, trial.study.sampler
        planner = sampler if isinstance(sampler, PlanSampler) else None
        request = planner.next_request(trial, problem, member.variant) if planner else None
        if planner and request:
            planner.dictate(trial, member.trial_params(request[0], trial))
        candidate = member.suggest(trial)

        # Optuna takes no reports in a study with several objectives.
        reports = len(trial.study.directions) == 1
        sizes = sample_sizes(problem, problem.space.families) if reports else [problem.data.n]
        planned = request is not None and request[0] == candidate
        if request and planned:
            # The first trial goes on to all the rows, so that the study always has a best one.
            complete = any(each.values for each in trial.study.get_trials(deepcopy=False))
            sizes = [request[1]] if complete else [request[1], problem.data.n]
        for rows in sizes:
            outcome = self._attempt(candidate, rows)
            if planner:
                planner.note(trial, member.variant, outcome)
            # A candidate that is impossible on a sample is not pruned: more rows may suffice.
            if reports and rows < problem.data.n and outcome.problem is None:
                trial.report(outcome.score, step=rows)
                if not planned and trial.should_prune():
                    break
        return outcome

    def _attempt(self, candidate: Candidate, rows: int) -> Outcome:
        """The candidate's outcome on that many rows, which is computed only once."""
        key = candidate.key, rows
        if key not in self._outcomes:
            self._outcomes[key] = self._problem.attempt(candidate, rows)
        return self._outcomes[key]

    def _of_trial(self, trial: FrozenTrial) -> Candidate:
        """A trial's candidate. If several objectives shared the trial, that of the most alike."""
        table = trial.user_attrs.get("table", self._table)  # which earlier releases did not note
        entries = trial.user_attrs.get(VARIANTS, {"": {"table": table}})

        def likeness(variant: str) -> tuple[bool, bool]:
            family = entries[variant].get("candidate", [None])[0]
            return family in self._problem.space.families, entries[variant]["table"] == self._table

        variant = max(entries, key=likeness)
        outcome = Outcome.read(trial, variant)
        if outcome is None:
            return self._candidate(trial.params)
        if outcome.problem is not None:
            raise ValueError(f"Trial {trial.number} has no model: {outcome.problem}.")
        self._candidate({"family": outcome.candidate.family, "loss": outcome.candidate.loss})
        if entries[variant]["table"] != self._table:
            warnings.warn(
                f"Trial {trial.number} was run on another table, so only its searched settings are "
                "used. For its own model, build the objective on that trial's rows and columns.",
                LossRankWarning,
                stacklevel=3,
            )
            return self._problem.space.candidate(
                outcome.candidate.family, outcome.candidate.loss, outcome.candidate.params
            )
        # Values solved on a sample do not carry over to all the rows.
        whole = outcome.rows == self._problem.data.n
        return replace(outcome.candidate, params=outcome.params) if whole else outcome.candidate

    def _blend(self, study: optuna.Study) -> Any:
        """The estimator that blends the study's best trials on this table."""
        member, n = self._join(study), self._own.data.n
        outcomes: dict[int, Outcome] = {}
        seen = set()
        for trial in study.trials:  # of those that repeat each other, the first counts
            outcome = Outcome.read(trial, member.variant)
            if outcome and (outcome.candidate.key, outcome.rows) not in seen:
                seen.add((outcome.candidate.key, outcome.rows))
                outcomes[trial.number] = outcome
        if not outcomes:
            raise ValueError(
                f"The study {study.study_name!r} has no trial on these columns and families. Build "
                "the objective as one of its trials did, such as the best."
            )
        # A study may end before its best on a sample has been ranked on all the rows.
        sampled = [(k, o) for k, o in outcomes.items() if o.rows < n and o.problem is None]
        if sampled:
            number, leader = min(sampled, key=lambda each: (-each[1].rows, each[1].score))
            if (leader.candidate.key, n) not in seen:
                outcomes[number] = self._attempt(leader.candidate, n)
        return self._estimator(outcomes, study)

    def _estimator(self, outcomes: dict[int, Outcome], study: optuna.Study | None) -> Any:
        """The fitted estimator for these outcomes, which are keyed by trial number."""
        prepared, (families, losses) = self._prepared, self._asked
        model = fit_model(self._problem, prepared, outcomes, prepared.notices, blend=True)
        memory = prepared.data.memory
        return as_estimator(model, study, families=families, losses=losses, max_memory=memory)

    def _candidate(self, params: Params) -> Candidate:
        """The candidate that a trial's parameters or ``best_params_`` describe, checked."""
        space = self._problem.space
        if (stated := candidate_of(params)) is not None:  # drops the user's own parameters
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
