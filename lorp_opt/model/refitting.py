"""A model's members, with their settings and weights, fitted to other rows."""

from functools import partial

from ..common.cores import own_threads
from ..common.deadline import Deadline
from ..common.types import Array, Params
from ..data.dataset import Dataset
from ..inputs.relearning import feature_names
from ..inputs.training_table import Prepared
from ..parameters.kinds import Searched
from ..parameters.settings import owned, plain, prefixed
from ..plugin.family import Family
from ..plugin.loss import LossFamily
from ..plugin.regressor import RegressorFamily
from ..ranking.candidate import Candidate
from ..ranking.member import Member
from ..search.outcome import Outcome
from ..search.problem import Problem
from ..search.restrictions import why_not_allowed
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
    """``losses`` must include each member's. Calibration and the other steps are learned afresh."""
    data, preparation = prepared.data, prepared.preparation
    families = {member.family.name: member.family for member in old.members}
    for owner in (*families.values(), *losses):
        _check_usable(owner, old, data)
    space = SearchSpace(data, list(families.values()), losses)
    space.reason = old.search.reason
    problem = Problem(space, data, preparation.coding.log_unit)
    alike = feature_names(preparation) == feature_names(old.preparation)
    notes = prepared.notices + _class_notices(old.kind.coding.classes, preparation.coding.classes)
    with own_threads(space.threadsafe):
        chosen = [_ranked(problem, each, alike, old.search.fixed) for each in old.members]
        kind = plain_kind(preparation.coding)
        finalists, ensemble = blended(
            partial(fit_finalists, problem, kind, chosen, spare=Deadline(), screen=False),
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
            notes=[*notes, *finalists.kind.warnings(data)],
            spare=Deadline(),
        ).model(ensemble, fit_rivals(problem, outcomes, finalists, Deadline()))
    kept = {key: getattr(old.search, key) for key in ("fixed", "arguments", "constructed")}
    return model.with_record(refitted=True, **kept)


def _check_usable(owner: Family, old: Model, data: Dataset) -> None:
    """Raise unless this family or loss is configured as it was, and may be fitted to ``data``."""
    if lost := sorted(set(old.search.constructed.get(owner.name, ())) - set(owner.arguments())):
        where = (
            "load, in families=" if isinstance(owner, RegressorFamily) else "set_params(losses=)"
        )
        raise ValueError(
            f"{owner.name} was fitted with its own {', '.join(lost)}, which a model file does not "
            f"hold. To refit it, pass that object to {where}."
        )
    if isinstance(owner, RegressorFamily) and (reason := why_not_allowed(owner, data)):
        raise ValueError(f"The member {owner.name} {reason}. Use fit, which searches again.")


def _class_notices(old: Array | None, new: Array | None) -> list[str]:
    if old is None or new is None or (before := old.tolist()) == new.tolist():
        return []
    return [f"The classes were {before}, and are now {new.tolist()}."]


def _ranked(problem: Problem, member: Member, alike: bool, fixed: list[str]) -> Outcome:
    """The member's candidate on these rows.

    Searched values stay, as do the others that are ``fixed``. If the features are ``alike``, the
    family may carry over what it has learned of them, such as scales. The rest is solved again.
    """
    name, space, searched, solved = member.family.name, problem.space, Params(), Params()
    if alike:
        own = owned(member.params, name)
        solved = prefixed(plain(member.family.carried_over(member.state, own, problem.data)), name)
    for key, value in member.params.items():
        owner, _, parameter = key.partition(".")
        if isinstance(space.parameters[owner].get(parameter), Searched):
            searched[key] = value
        elif key in fixed:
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
    """The number of each member's trial in the search. If one cannot be told: 0, 1, 2, …"""
    results = model.search.results
    rows = zip(results["trial"], results["family"], results["params"], strict=True)
    known = {(family, repr(sorted(params.items()))): trial for trial, family, params in rows}
    found = [known.get((m.family.name, repr(sorted(m.params.items())))) for m in model.members]
    numbers = [each for each in dict.fromkeys(found) if each is not None]
    return numbers if len(numbers) == len(found) else list(range(len(found)))
