"""From a search's outcomes to a model: the finalists, their blend, and the steps that follow."""

import time
from collections.abc import Mapping
from dataclasses import replace

from ..common.cores import own_threads
from ..common.deadline import Deadline, seconds_left, until
from ..inputs.preparation import Preparation
from ..search.outcome import Outcome
from ..search.problem import Problem
from .accuracy import Accuracy
from .blend.ensemble import Ensemble, choose_ensemble
from .blend.finalists import Finalists, fit_finalists
from .blend.shortlist import leaders_on_each_scale, shortlist
from .model import Model, ModelStep
from .results import ranked_outcomes, search_record
from .scoring import HeldOutScorer
from .steps.order import MODEL_STEPS, StepTable, learn_steps
from .steps.shrinkage import kept_share
from .steps.training import ModelTraining
from .targets.kinds import plain_kind

_HURRIED = "There was no time to fit every finalist, so a longer timeout may give a better blend."


def fit_model(
    problem: Problem,
    preparation: Preparation,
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
        ranked, kind = ranked_outcomes(outcomes, problem.data.n), plain_kind(preparation.coding)
        chosen = shortlist(problem, ranked, kind.bags) if blend or scorer else ranked[:1]
        leaders = leaders_on_each_scale(problem.space.score_scale, ranked)
        chosen += [each for each in leaders if each not in chosen]

        def blended(shrink_all: bool) -> tuple[Finalists, Ensemble]:
            finalists = fit_finalists(problem, kind, chosen, shrink_all, spare)
            return finalists, choose_ensemble(finalists, leaders, scorer, blend)

        finalists, ensemble = blended(shrink_all=True)
        constant = not ensemble.weights @ [kept_share(each.member) for each in ensemble.finalists]
        if constant and kind.needs_ordering(scored=scorer is not None):
            # Every member was shrunk to a constant, so a threshold has nothing to separate.
            finalists, ensemble = blended(shrink_all=False)

        training = ModelTraining(
            kind=finalists.kind,
            held_out=ensemble.held_out,
            preparation=preparation,
            problem=problem,
            candidates=[each.candidate for each in chosen],
            winner=ensemble.finalists[0].member,
            scorer=scorer,
            final=ensemble.final,
            outlier_variances=finalists.outlier_variances,
        )
        steps, accuracy = _steps_and_accuracy(MODEL_STEPS, training)
        winner_steps, winner_accuracy = list[ModelStep](), accuracy
        if len(ensemble.finalists) > 1:
            again = {step.name: MODEL_STEPS[step.name] for step in steps if not step.learned_once}
            alone = replace(
                training, held_out=ensemble.winner.held_out, final=ensemble.winner.final
            )
            winner_steps, winner_accuracy = _steps_and_accuracy(again, alone)

    notes = [*notes, *finalists.kind.warnings(problem.data), *[_HURRIED] * finalists.hurried]
    return Model(
        preparation=preparation,
        kind=finalists.kind,
        members=[each.member for each in ensemble.finalists],
        weights=ensemble.weights,
        steps=steps,
        raw=problem.data.raw[training.held_out.sample],
        y=problem.data.target.y[training.held_out.sample],
        accuracy=accuracy,
        winner_steps=winner_steps,
        winner_accuracy=winner_accuracy,
        search=search_record(problem, outcomes, ensemble, notes),
    )


def _steps_and_accuracy(
    table: StepTable, training: ModelTraining
) -> tuple[list[ModelStep], Accuracy]:
    steps, held_out = learn_steps(table, training)
    score = training.scorer.measure(held_out) if training.scorer else None
    return steps, replace(training.kind.accuracy(held_out), score=score)
