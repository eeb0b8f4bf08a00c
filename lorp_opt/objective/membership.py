"""An objective's place in a user's study, which other tables and parameters may share.

The first objective to run writes its *record* on the study: its table, families, ranges and score
scale. A later one for the same y, but with other columns or families, is a *variant*. It is ranked
on the record's scale, and keeps its results under a hash of its own.
"""

import json
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from hashlib import sha256
from typing import Any, cast

import optuna
from optuna import distributions
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.trial import BaseTrial

from ..common.types import Params
from ..old_formats.family_study import other_data
from ..parameters.settings import prefixed
from ..ranking.candidate import Candidate
from ..search.outcome import SUFFIX_MARK
from ..search.problem import Problem
from ..search.space import SearchSpace, loss_key
from ..study import record

_TARGET = "target"  # the key of y's hash, in the record of a study that an objective began


@dataclass(frozen=True)
class Membership:
    """How a problem is searched in one study.

    Attributes:
        problem: With the study's ranges and score scale.
        stored: The study's record, in today's form.
        variant: Empty if the table and the families are the record's, and else a hash of them.
    """

    problem: Problem
    stored: Params
    variant: str

    def suggest(self, trial: BaseTrial) -> Candidate:
        """The candidate that the trial's sampler chooses."""
        return self.problem.space.suggest(cast(BaseTrial, _Renaming(trial, self._name_for(trial))))

    def trial_params(self, candidate: Candidate, trial: BaseTrial | None = None) -> Params:
        """The values with which :meth:`suggest` gives this candidate."""
        space, name_for = self.problem.space, self._name_for(trial)
        kinds = space.distributions(candidate)
        return {name_for(k, kinds[k]): v for k, v in space.trial_params(candidate).items()}

    def _name_for(self, trial: BaseTrial | None) -> Callable[[str, BaseDistribution], str]:
        """A function that gives the name under which to suggest a parameter.

        Optuna ties a name to its choices, so other choices than the record's get a suffix.
        """
        pairings = dict(self.stored["pairings"])
        taken: dict[str, BaseDistribution] = {"family": CategoricalDistribution(list(pairings))}
        taken |= {loss_key(pairings, f): CategoricalDistribution(v) for f, v in pairings.items()}
        for owner, own in record.searched(self.stored).items():
            taken |= prefixed({key: each.distribution() for key, each in own.items()}, owner)
        taken |= trial.distributions if trial else {}

        def name_for(name: str, distribution: BaseDistribution) -> str:
            try:
                distributions.check_distribution_compatibility(taken[name], distribution)
            except (KeyError, ValueError):
                shape = [type(distribution).__name__, getattr(distribution, "choices", None)]
                return name + SUFFIX_MARK + _hash([*shape, getattr(distribution, "log", None)])[:4]
            return name

        return name_for


def begin(study: optuna.Study, problem: Problem, target_key: str) -> Membership:
    """Write a problem's record on a study that has none."""
    stored = record.describe(problem.space, problem.data) | {_TARGET: target_key}
    study.set_user_attr(record.ATTRIBUTE, stored)
    return Membership(problem, record.read(stored, study.study_name), "")


def join(
    stored: Params, name: str, problem: Problem, target_key: str, asked: Sequence[Any]
) -> Membership:
    """Fit a problem to the record of the study ``name``, or refuse it if scores would not compare.

    ``problem`` has the space of the families and losses that were ``asked`` for.
    """
    space, data = problem.space, problem.data
    if _TARGET in stored and stored[_TARGET] != target_key:
        raise other_data(
            stored,
            f"The study {name!r} was run on other data: y, its order, weights, groups or times "
            "differ, so the scores could not be compared. Pass the same y, or use another study.",
        )
    try:
        restored = record.restore(stored, data, asked[0], asked[1], name)
    except ValueError:
        if _TARGET not in stored:  # a study that an objective did not begin takes no variants
            raise
    else:
        return Membership(replace(problem, space=restored), stored, "")

    # Other columns may call for another loss, but one study has one measure.
    if asked[1] is None and (space.reason or stored["reason"]):
        space = SearchSpace(data, asked[0], record.used_losses(stored))
        space.reason = stored["reason"]
    space = _on_stored_scale(copy(space), stored, name)
    variant = _hash([record.fingerprint(data), record.all_settings(space, data)])
    return Membership(replace(problem, space=space), stored, variant)


def _on_stored_scale(space: SearchSpace, stored: Params, name: str) -> SearchSpace:
    """The space, set to rank exactly or sequentially as the study does."""
    theirs, ours = record.score_scale(stored), space.score_scale
    if (measure := record.measure(space)) != stored["measure"]:
        raise ValueError(
            f"The scores of the study {name!r} measure a {stored['measure']}, and these would "
            f"measure a {measure}. Use another study."
        )
    new = set(ours.refitted) - set(theirs.refitted)
    if new and not (theirs.tight or theirs.sequential):
        raise ValueError(
            f"{min(new)} can be ranked only sequentially, and the study {name!r} has exact ranks "
            "on an earlier release's scale. Begin a new study with an objective that has it."
        )
    space.score_scale = replace(theirs, refitted=(*theirs.refitted, *sorted(new)))
    return space


def _hash(value: Any) -> str:
    return sha256(json.dumps(value).encode()).hexdigest()[:16]


@dataclass(frozen=True)
class _Renaming:
    """A trial that suggests under the names that ``name_for`` gives."""

    trial: BaseTrial
    name_for: Callable[[str, BaseDistribution], str]

    def suggest_categorical(self, name: str, choices: Sequence[Any]) -> Any:
        name = self.name_for(name, CategoricalDistribution(choices))
        return self.trial.suggest_categorical(name, choices)

    def suggest_int(self, name: str, low: int, high: int, *, log: bool) -> int:
        name = self.name_for(name, distributions.IntDistribution(low, high, log))
        return self.trial.suggest_int(name, low, high, log=log)

    def suggest_float(self, name: str, low: float, high: float, *, log: bool) -> float:
        name = self.name_for(name, distributions.FloatDistribution(low, high, log))
        return self.trial.suggest_float(name, low, high, log=log)
