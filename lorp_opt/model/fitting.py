"""From a search's outcomes to a model."""

import time
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..common.cores import own_threads
from ..common.deadline import Deadline, seconds_left, until
from ..common.types import Array, Params
from ..data.dataset import Dataset
from ..fitting.fit_loss import FitLoss
from ..inputs.preparation import Preparation
from ..parameters.settings import owned
from ..search.outcome import Outcome
from ..search.problem import Problem
from . import intervals, probabilities, ratios
from .baseline import baseline
from .blend import Blend, fit_blend
from .finalists import fit_finalists, shortlist
from .forecast_spread import ForecastSpread, fresh_share
from .guard import Guard
from .known_groups import known_groups_member
from .model import Calibration, Model
from .recall import Recall
from .results import edge_warnings, ranked_outcomes, results_table
from .scoring import Scorer

_SAMPLE_ROWS = 2000  # training rows that a model keeps
_HURRIED = "There was no time to fit every finalist, so a longer timeout may give a better blend."
_UNEVEN = 0.5  # the ratio of class weights below which they clearly move decisions


def fit_model(
    problem: Problem,
    preparation: Preparation,
    outcomes: Mapping[int, Outcome],
    notes: list[str],
    *,
    blend: bool,
    scorer: Scorer | None = None,
) -> Model:
    """The model of the best ``outcomes``, which are keyed by trial number."""
    # There must be a model, so only the finalists after the first can be stopped.
    spare = Deadline(time.monotonic() + seconds_left())
    with own_threads(problem.space.threadsafe), until(Deadline()):
        return _model(problem, preparation, outcomes, notes, blend, scorer, spare)


def _model(
    problem: Problem,
    preparation: Preparation,
    outcomes: Mapping[int, Outcome],
    notes: list[str],
    blend: bool,
    scorer: Scorer | None,
    spare: Deadline,
) -> Model:
    data, space, ranked = problem.data, problem.space, ranked_outcomes(outcomes, problem.data.n)
    leaders = shortlist(problem, ranked, alone=True)
    chosen = shortlist(problem, ranked) if blend or scorer else leaders
    emphasis = preparation.coding.emphasis
    uneven = emphasis is not None and emphasis.min() < _UNEVEN * emphasis.max()
    for bold in (False, True):
        finalists = fit_finalists(problem, chosen, bold, spare)
        places = [place for place, each in enumerate(finalists.each) if each.outcome in leaders]
        mixed = fit_blend(data, finalists, places, scorer, blend)
        trusted = mixed.shares @ [each.member.trust for each in mixed.finalists]
        # A threshold may lie among the rows, where a doubtful order beats none.
        if trusted or not (uneven or (scorer and data.classes)):
            break
    winner, fit_loss, rows = mixed.finalists[0], finalists.fit_loss, data.judged_rows(_SAMPLE_ROWS)
    least = (
        float(np.exp(fit_loss.inverse.low)) if fit_loss and fit_loss.inverse.link == "log" else None
    )

    def calibration(own: Blend) -> Calibration:
        scored: Params = {}

        def decide(arrays: dict[str, Array]) -> Array | None:
            scored.update(_scored(scorer, arrays, own.held_out) if scorer else {})
            return scored.get("factors")

        if data.classes:
            found = probabilities.calibrate(
                preparation.coding, data, rows, own.held_out, own.optimism, own.final, decide
            )
        else:
            decide((found := _calibration(preparation, data, rows, own, fit_loss)).arrays)
        return replace(found, scored=scored or None)

    loss = space.losses[winner.member.loss]
    settings = owned(winner.member.params, loss.name)
    if winner.member.trust == 1:
        notes = notes + edge_warnings(space, winner.outcome)
    notes = notes + probabilities.late_class_warnings(preparation.coding, data)
    sound, curved = replace(data, weights=finalists.weights), winner.member.back is not None
    known, known_spread = None, None
    if found := known_groups_member(problem, (each.candidate for each in chosen)):
        known, guesses = found
        if not data.classes:
            known_spread = _spread(
                replace(data, groups=None), rows, guesses, mixed.optimism, fit_loss
            )
    return Model(
        preparation,
        [each.member for each in mixed.finalists],
        mixed.shares,
        results_table(outcomes, mixed, space.score_scale),
        data.n,
        space.score_scale.is_sequential(winner.outcome.candidate.family),
        "; ".join([loss.describe(settings), *loss.remarks(settings)]),
        space.notices + notes + [_HURRIED] * finalists.hurried,
        data.raw[rows],
        data.target.y[rows],
        calibration(mixed),
        calibration(Blend([winner], np.ones(1))) if len(mixed.shares) > 1 else None,
        Guard.learn(sound, preparation.scale, mixed.held_out, curved, least),
        None if fit_loss else Recall.learn(data),
        [name for name in ("groups", "time") if getattr(data, name) is not None],
        known,
        known_spread,
        space.reason,
    )


def _calibration(
    preparation: Preparation, data: Dataset, rows: Array, blend: Blend, fit_loss: FitLoss | None
) -> Calibration:
    coding, held_out, optimism = preparation.coding, blend.held_out, blend.optimism
    # Rows without a held-out prediction get no say.
    y, weights = data.target.y, np.zeros(data.n)
    weights[data.judged] = data.weights[data.judged]
    squares = np.average(coding.decode(y - held_out) ** 2, axis=0, weights=weights)
    error = optimism * np.sqrt(np.mean(squares))
    scores: Params | None = None
    if fit_loss:
        loss, plain = (
            fit_loss.mean_loss(y, each, weights) for each in (held_out, _constant(data, fit_loss))
        )
        scores = {
            "unit": fit_loss.loss.unit,
            "loss": loss + (optimism - 1) * abs(loss),
            "baseline": plain,
        }
    spread = _spread(data, rows, held_out, optimism, fit_loss)
    return Calibration(float(error), held_out[rows], spread, baseline(coding, y, weights), scores)


def _constant(data: Dataset, fit_loss: FitLoss) -> Array:
    return fit_loss.inverse(fit_loss.constant(data.target)) + 0 * data.target.y


def _spread(
    data: Dataset, rows: Array, held_out: Array, optimism: float, fit_loss: FitLoss | None
) -> dict[str, Array]:
    """What quantiles need."""
    y, units, relative = data.target.y, data.units, fit_loss and fit_loss.inverse.link == "log"
    said = fit_loss.inverse.valid(held_out) if fit_loss else held_out
    worth = 1.0 if units is None else len(np.unique(units[rows])) / len(rows)
    forecast: dict[str, Array] = {}
    factors = np.ones_like(y)
    if data.time is not None:
        errors = (y - said) / (np.sqrt(said) if relative else 1)
        spread, factors = ForecastSpread.learn(data, errors)
        forecast, worth = vars(spread), min(worth, fresh_share(data, errors))
    if relative:
        return forecast | ratios.calibrate(y[rows], said[rows], optimism)
    even = (said + (y - said) / factors if forecast else y)[rows]
    drifts = data.time is not None
    return forecast | intervals.calibrate(data.X[rows], even, said[rows], optimism, worth, drifts)


def _scored(scorer: Scorer, arrays: dict[str, Array], held_out: Array) -> Params:
    said = scorer.outputs(held_out)
    if scorer.data.classes:
        said = probabilities.probabilities(arrays, scorer.coding.indicators(held_out[scorer.rows]))
    factors = scorer.factors(said)
    return {
        "name": scorer.name,
        "score": scorer(said, factors),
        "baseline": scorer.baseline(),
        "factors": factors,
        "positive": scorer.positive,
    }
