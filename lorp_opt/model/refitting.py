"""A model's members, with their settings and weights, fitted to other rows."""

from ..common.cores import own_threads
from ..common.deadline import Deadline
from ..common.types import Params
from ..fitting.solving import PATH_PARAMETER
from ..inputs.relearning import feature_names
from ..inputs.training_table import Prepared
from ..parameters.kinds import Solved
from ..plugin.loss import LossFamily
from ..ranking.candidate import Candidate
from ..ranking.member import Member
from ..search.outcome import Outcome
from ..search.problem import Problem
from ..search.space import SearchSpace
from .assembly import Assembly
from .blend.ensemble import weighted_ensemble
from .blend.finalists import fit_finalists
from .blend.rivals import fit_rivals
from .fitting import blended
from .model import Model
from .scoring import HeldOutScorer
from .targets.kinds import plain_kind


def refit_model(
    old: Model,
    prepared: Prepared,
    losses: list[LossFamily],
    scorer: HeldOutScorer | None,
) -> Model:
    """``losses`` has those of the members. Every step is learned afresh."""
    data, preparation = prepared.data, prepared.preparation
    families = {member.family.name: member.family for member in old.members}
    space = SearchSpace(data, list(families.values()), losses)
    if lost := [m for m in old.members if m.loss not in space.pairings.get(m.family.name, ())]:
        name = lost[0].family.name
        raise ValueError(f"The member {name} cannot be refitted. {' '.join(space.notices)}")
    space.reason = old.search.reason
    problem = Problem(space, data, preparation.coding.log_unit)
    alike = feature_names(preparation) == feature_names(old.preparation)
    with own_threads(space.threadsafe):
        chosen = [_ranked(problem, each, alike, old.search.fixed) for each in old.members]
        kind = plain_kind(preparation.coding)
        finalists, ensemble = blended(
            lambda shrink: fit_finalists(problem, kind, chosen, shrink, Deadline(), screen=False),
            lambda finalists: weighted_ensemble(finalists, old.weights),
            scored=scorer is not None,
        )
        outcomes = dict(zip(_trial_numbers(old), chosen, strict=True))
        model = Assembly(
            problem=problem,
            prepared=prepared,
            outcomes=outcomes,
            finalists=finalists,
            scorer=scorer,
            notes=[*prepared.notices, *finalists.kind.warnings(data)],
            spare=Deadline(),
        ).model(ensemble, fit_rivals(problem, outcomes, finalists, Deadline()))
    return model.with_record(refitted=True, fixed=old.search.fixed, arguments=old.search.arguments)


def _ranked(problem: Problem, member: Member, alike: bool, fixed: list[str]) -> Outcome:
    """The member's candidate on these rows.

    What its family learned for each feature, such as scales, is kept if the features are ``alike``.
    The ridge and the loss's own values are solved again, unless the user had ``fixed`` them.
    """
    name, searched, solved = member.family.name, Params(), Params()
    for key, value in member.params.items():
        owner, _, own = key.partition(".")
        parameter = problem.space.parameters[owner].get(own)
        is_ridge = own.rpartition(".")[2] == PATH_PARAMETER
        if parameter is not None and not isinstance(parameter, Solved):
            searched[key] = value
        elif key in fixed or (owner == name and alike and not is_ridge):
            solved[key] = value
    candidate = Candidate(name, member.loss, searched)
    outcome = problem.attempt(candidate, problem.data.n, solved)
    if outcome.problem is not None:
        raise ValueError(
            f"The member {name} cannot be refitted to these rows: {outcome.problem.rstrip('.')}. "
            "Use fit, which searches again."
        )
    return outcome


def _trial_numbers(model: Model) -> list[int]:
    """Those of the members' trials, or else new ones."""
    results = model.search.results
    rows = zip(results["trial"], results["family"], results["params"], strict=True)
    known = {(family, repr(sorted(params.items()))): trial for trial, family, params in rows}
    found = [known.get((m.family.name, repr(sorted(m.params.items())))) for m in model.members]
    numbers = [each for each in dict.fromkeys(found) if each is not None]
    return numbers if len(numbers) == len(found) else list(range(len(found)))
