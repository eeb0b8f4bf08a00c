"""A search's outcomes, as a table and as warnings."""

from collections import Counter
from collections.abc import Iterable, Mapping
from math import inf

from ..common.types import Params
from ..parameters.kinds import Float, Solved
from ..parameters.settings import owned
from ..plugin.family import Family
from ..search.outcome import Outcome, by_score
from ..search.problem import Problem
from ..search.space import SearchSpace
from ..volumes import LOG_LOSS
from .blend.ensemble import Ensemble
from .model import SearchRecord
from .steps.shrinkage import kept_share

_FAR_BETTER = 0.1  # nats a row, about a tenth of the error


def ranked_outcomes(outcomes: Mapping[int, Outcome], n: int) -> list[Outcome]:
    """The candidates that were ranked on all the rows, the best first."""
    whole = [o for o in outcomes.values() if o.problem is None and o.rows == n]
    if not whole:
        raise ValueError(f"No candidate could be ranked. {' '.join(_reasons(outcomes.values()))}")
    best = min(whole, key=lambda outcome: outcome.score)  # as Optuna picks its best trial
    return sorted(by_score(whole), key=lambda outcome: outcome is not best)


def best_rows(problem: Problem, outcomes: Mapping[int, Outcome], stopped: bool) -> int:
    """The rows to fit: the most that any candidate was ranked on.

    If the search was ``stopped``, a candidate that only reached a smaller sample may take over. Its
    nats a row must be far below the winner's, on all the rows and on that sample. And the winner
    must not find the sample far easier than the table, as it does if rare, huge errors are missing.
    """
    ranked = [each for each in outcomes.values() if each.problem is None]
    n = max((each.rows for each in ranked), default=problem.data.n)
    winner = ranked_outcomes(outcomes, n)[0]
    own = {o.rows: o.score / o.rows for o in ranked if o.candidate.key == winner.candidate.key}
    for other in sorted(ranked, key=lambda each: -each.rows) if stopped else []:
        rows, bar = other.rows, other.score / other.rows + _FAR_BETTER
        if problem.least_rows <= rows < n and bar < own[n]:
            if rows not in own:
                own[rows] = problem.attempt(winner.candidate, rows).score / rows
            if max(bar, own[n] - _FAR_BETTER) < own[rows] < inf:
                return rows
    return n


def search_record(
    problem: Problem, outcomes: Mapping[int, Outcome], blend: Ensemble, notes: list[str]
) -> SearchRecord:
    data, space, winner = problem.data, problem.space, blend.finalists[0]
    loss = space.losses[winner.member.loss]
    settings = owned(winner.member.params, loss.name)
    # The settings of a fit that was shrunk towards a constant mean little.
    edges = _edge_warnings(space, winner.outcome) if kept_share(winner.member) == 1 else []
    owners: dict[str, Family] = {**space.families, **space.losses}
    return SearchRecord(
        results=_results_table(outcomes, blend, space),
        n_rows=data.n,
        sequential=_is_sequential(space, winner.outcome),
        noise="; ".join([loss.describe(settings), *loss.remarks(settings)]),
        warnings=space.notices + notes + edges,
        dependence=[name for name in ("groups", "time") if getattr(data, name) is not None],
        setting=winner.outcome.candidate.params,
        arguments=sorted(winner.member.family.arguments()),
        one_scale=space.score_scale.tight,
        reason=space.reason,
        fixed=[
            f"{owner}.{key}"
            for owner, own in space.parameters.items()
            for key, parameter in own.items()
            if not isinstance(parameter, Solved)
        ],
        constructed={
            name: sorted(each.arguments().keys() - getattr(each, "settings", {}).keys() - {"name"})
            for name, each in owners.items()
        },
    )


def _results_table(
    outcomes: Mapping[int, Outcome], blend: Ensemble, space: SearchSpace
) -> dict[str, list[object]]:
    """Columns for a DataFrame: the winner, then by rows and by score; the unranked last."""
    winner, keys = blend.finalists[0].outcome, [f.outcome.candidate.key for f in blend.finalists]
    n, weights = winner.rows, dict(zip(keys, blend.weights.tolist(), strict=True))

    def row(number: int, outcome: Outcome) -> Params:
        ranked = outcome.problem is None
        sequential = _is_sequential(space, outcome)
        loss = space.losses[outcome.candidate.loss]
        approximate = sequential or loss.drives_fit or loss.measure == LOG_LOSS
        figures = ("score", "loss_rank", "code_length", "degrees_of_freedom", "standard_error")
        return {
            "trial": number,
            "family": outcome.candidate.family,
            "loss": outcome.candidate.loss,
            **{key: getattr(outcome, key) if ranked else None for key in figures},
            "exact": outcome.standard_error == 0 and not approximate if ranked else None,
            "sequential": sequential,
            "rows": outcome.rows,
            "blend_weight": weights.get(outcome.candidate.key, 0.0) * (outcome.rows == n),
            "held_out_error": blend.errors.get(outcome.candidate.key)
            if outcome.rows == n
            else None,
            "params": outcome.params,
            "problem": outcome.problem,
        }

    def place(item: tuple[int, Outcome]) -> tuple[bool, bool, int, float]:
        return item[1] is not winner, item[1].problem is not None, -item[1].rows, item[1].score

    rows = [row(*item) for item in sorted(outcomes.items(), key=place)]
    return {key: [each[key] for each in rows] for key in rows[0]}


def _is_sequential(space: SearchSpace, outcome: Outcome) -> bool:
    return space.score_scale.sequential or outcome.candidate.family in space.score_scale.refitted


def search_warnings(outcomes: list[Outcome], stopped: str | None) -> list[str]:
    """Of failed trials, of families with no working trial, and of why the search ``stopped``."""
    working = {outcome.candidate.family for outcome in outcomes if outcome.problem is None}
    found = _reasons(o for o in outcomes if o.failed or o.candidate.family not in working)
    if stopped:
        found.append(f"The search {stopped}; this is the best of {len(outcomes)} trial(s).")
    return found


def _edge_warnings(space: SearchSpace, winner: Outcome) -> list[str]:
    found = []
    for name, value in winner.candidate.params.items():
        parameter = space.searched(name)
        if isinstance(parameter, Float) and parameter.at_edge(value):
            found.append(
                f"The best {name}, {value:.4g}, is at the edge of its range "
                f"({parameter.low:g}, {parameter.high:g}). A wider range may do better."
            )
    return found


def _reasons(outcomes: Iterable[Outcome]) -> list[str]:
    """One sentence for each family whose trials failed, and one for each that was skipped."""
    groups: dict[tuple[str, bool], Counter[str]] = {}
    for outcome in outcomes:
        if outcome.problem is not None:
            key = outcome.candidate.family, outcome.failed
            groups.setdefault(key, Counter())[outcome.problem.rstrip(".")] += 1
    return [
        f"{reasons.total()} trial(s) of {family} {'failed' if failed else 'were skipped'}: "
        f"{'; '.join(reason for reason, _ in reasons.most_common(2))}."
        for (family, failed), reasons in groups.items()
    ]
