"""From a search's outcomes to a model: the finalists, their blend, and the steps that follow."""

import time
from collections.abc import Callable, Mapping
from dataclasses import replace

from ..common.cores import own_threads
from ..common.deadline import Deadline, seconds_left, until
from ..inputs.training_table import Prepared
from ..search.outcome import Outcome
from ..search.problem import Problem
from .assembly import Assembly
from .blend.ensemble import Ensemble, choose_ensemble
from .blend.finalists import Finalists, fit_finalists
from .blend.rivals import fit_rivals
from .blend.shortlist import leaders_on_each_scale, shortlist
from .model import Model
from .results import ranked_outcomes
from .scoring import HeldOutScorer
from .steps.shrinkage import kept_share
from .targets.kinds import plain_kind

_HURRIED = "There was no time to fit every finalist, so a longer timeout may give a better blend."


def fit_model(
    problem: Problem,
    prepared: Prepared,
    outcomes: Mapping[int, Outcome],
    notes: list[str],
    *,
    blend: bool,
    scorer: HeldOutScorer | None = None,
) -> Model:
    """The model of the best ``outcomes``, which are keyed by trial number. It keeps ``notes``."""
    # There must be a model, so the timeout is lifted. It holds only for the further finalists.
    spare = Deadline(time.monotonic() + seconds_left())
    scorer = scorer and replace(scorer, end=spare.end)
    with own_threads(problem.space.threadsafe), until(Deadline()):
        ranked = ranked_outcomes(outcomes, problem.data.n)
        kind = plain_kind(prepared.preparation.coding)
        chosen = shortlist(problem, ranked, kind.bags) if blend or scorer else ranked[:1]
        leaders = leaders_on_each_scale(problem.space.score_scale, ranked)
        chosen += [each for each in leaders if each not in chosen]
        finalists, ensemble = blended(
            lambda shrink_all: fit_finalists(problem, kind, chosen, shrink_all, spare),
            lambda finalists: choose_ensemble(finalists, leaders, scorer, blend),
            scored=scorer is not None,
        )
        warnings = finalists.kind.warnings(problem.data)
        return Assembly(
            problem=problem,
            prepared=prepared,
            outcomes=outcomes,
            finalists=finalists,
            scorer=scorer,
            notes=[*notes, *warnings, *[_HURRIED] * finalists.hurried],
            spare=spare,
        ).model(ensemble, fit_rivals(problem, outcomes, finalists, spare))


def blended(
    fit: Callable[[bool], Finalists], weigh: Callable[[Finalists], Ensemble], *, scored: bool
) -> tuple[Finalists, Ensemble]:
    """``fit`` is told whether to shrink every member, as it does at first."""
    ensemble = weigh(finalists := fit(True))
    constant = not ensemble.weights @ [kept_share(each.member) for each in ensemble.finalists]
    if constant and finalists.kind.needs_ordering(scored):
        # Every member was shrunk to a constant, so a threshold has nothing to separate.
        ensemble = weigh(finalists := fit(False))
    return finalists, ensemble
