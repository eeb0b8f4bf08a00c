"""From a search's outcomes to a model."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..common.types import Array
from ..data.dataset import Dataset
from ..inputs.preparation import Preparation
from ..parameters.settings import owned
from ..search.outcome import Outcome
from ..search.problem import Problem
from . import intervals, probabilities
from .baseline import baseline
from .blend import fit_blend, shortlist
from .guard import Guard
from .known_groups import known_groups_member
from .model import Calibration, Model
from .recall import Recall
from .results import edge_warnings, ranked_outcomes, results_table

_SAMPLE_ROWS = 2000  # training rows that a model keeps
_UNEVEN = 0.5  # the ratio of class weights below which they clearly move decisions


def fit_model(
    problem: Problem,
    preparation: Preparation,
    outcomes: Mapping[int, Outcome],
    notes: list[str],
    *,
    blend: bool,
) -> Model:
    """The model of the best ``outcomes``, which are keyed by trial number."""
    data, ranked = problem.data, ranked_outcomes(outcomes, problem.data.n)
    allowed = ranked if blend else ranked[:1]
    finalists, weights, precisions = fit_blend(problem, allowed)
    emphasis = preparation.coding.emphasis
    uneven = emphasis is not None and emphasis.min() < _UNEVEN * emphasis.max()
    if uneven and not weights @ [each.member.trust for each in finalists]:
        # Weighted classes put the threshold among the rows, where a doubtful order beats none.
        finalists, weights, precisions = fit_blend(problem, allowed, bold=True)
    winner, rows = finalists[0], data.judged_rows(_SAMPLE_ROWS)
    held_out = np.sum(
        [w * each.held_out for w, each in zip(weights, finalists, strict=True)], axis=0
    )
    optimism = float(weights @ [each.optimism for each in finalists])
    alone = None
    if len(finalists) > 1:
        alone = _calibration(preparation, data, rows, winner.held_out, winner.optimism)

    loss = problem.space.losses[winner.member.loss]
    settings = owned(winner.member.params, loss.name)
    if winner.member.trust == 1:
        notes = notes + edge_warnings(problem.space, winner.outcome)
    shares = {
        each.outcome.candidate.key: float(w) for w, each in zip(weights, finalists, strict=True)
    }
    sound = replace(data, weights=precisions)
    known, known_spread = None, None
    if found := known_groups_member(problem, (o.candidate for o in shortlist(problem, allowed))):
        known, guesses = found
        if not data.classes:
            y = data.target.y
            known_spread = intervals.calibrate(data.X[rows], y[rows], guesses[rows], optimism)
    return Model(
        preparation,
        [each.member for each in finalists],
        weights,
        results_table(outcomes, data.n, shares, problem.space.footing.sequential),
        data.n,
        problem.space.footing.sequential,
        "; ".join([loss.describe(settings), *loss.remarks(settings)]),
        notes,
        data.raw[rows],
        data.target.y[rows],
        _calibration(preparation, data, rows, held_out, optimism),
        alone,
        Guard.learn(sound, preparation.scale, held_out, curved=winner.member.back is not None),
        Recall.learn(data),
        [name for name in ("groups", "time") if getattr(data, name) is not None],
        known,
        known_spread,
    )


def _calibration(
    preparation: Preparation, data: Dataset, rows: Array, held_out: Array, optimism: float
) -> Calibration:
    # Rows without a held-out prediction get no say.
    coding, y, weights = preparation.coding, data.target.y, np.zeros(data.n)
    weights[data.judged] = data.weights[data.judged]
    if coding.classes is None:
        squares = np.average(coding.decode(y - held_out) ** 2, axis=0, weights=weights)
        error = optimism * np.sqrt(np.mean(squares))
        units = data.units
        worth = 1.0 if units is None else len(np.unique(units[rows])) / len(rows)
        arrays = intervals.calibrate(
            data.X[rows], y[rows], held_out[rows], optimism, worth, drifts=data.time is not None
        )
    else:
        return probabilities.calibrate(coding, data, rows, held_out, optimism)
    return Calibration(float(error), held_out[rows], arrays, baseline(coding, y, weights))
