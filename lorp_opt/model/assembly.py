"""From finalists and their weights to a model: its steps, its comparison and its simplest rival."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..common.deadline import Deadline
from ..common.types import Array
from ..inputs.training_table import Prepared
from ..plugin.regressor import STRUCTURES
from ..search.outcome import Outcome
from ..search.problem import Problem
from .accuracy import Accuracy
from .blend.ensemble import Ensemble
from .blend.finalists import Finalist, Finalists
from .comparison import (
    Comparison,
    FamilyResult,
    error_metric,
    errors_and_intervals,
    tuning_allowance,
)
from .held_out import HeldOut
from .model import Model, ModelStep
from .results import search_record
from .scoring import HeldOutScorer
from .sketch import Sketch
from .steps.order import DECISION_STEPS, MODEL_STEPS, StepTable, learn_steps
from .steps.training import ModelTraining

# The recall step looks rows up in a table, which would make a linear fit no longer linear.
_SIMPLE_STEPS = {name: kinds for name, kinds in MODEL_STEPS.items() if name != "recall"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Assembly:
    """What the model, its winner and its simplest rival are all made from.

    Attributes:
        outcomes: The search's, by trial number.
        notes: The warnings that the model keeps.
        spare: After it, the comparison drops the work that calls the scorer, and its intervals.
    """

    problem: Problem
    prepared: Prepared
    outcomes: Mapping[int, Outcome]
    finalists: Finalists
    scorer: HeldOutScorer | None
    notes: list[str]
    spare: Deadline

    def model(self, ensemble: Ensemble, rivals: Mapping[int, Finalist]) -> Model:
        """``rivals`` has one fit of each family, by its trial number."""
        training = replace(self._training(ensemble), candidates=self.finalists.candidates)
        model, held_out = self._with_steps(training, ensemble, self.outcomes, MODEL_STEPS)
        comparison = self._comparison(model, held_out, list(rivals.values()))
        model = replace(model, comparison=comparison)
        if not (close := [each for each in comparison.families if not each.clearly_worse]):
            return model
        result = min(close, key=lambda each: STRUCTURES.index(each.structure))
        number = next(k for k, rival in rivals.items() if rival.member.family.name == result.family)
        if [each.outcome for each in ensemble.finalists] == [rivals[number].outcome]:
            return model
        simplest = self.alone(number, rivals[number])
        own = replace(result, gap=0.0, gap_low=0.0, gap_high=0.0)
        simplest = replace(simplest, comparison=Comparison(comparison.metric, own.error, [own]))
        return replace(model, simplest=simplest)

    def alone(self, number: int, rival: Finalist) -> Model:
        """The model of one fit, whose trial has this ``number``."""
        errors = {rival.outcome.candidate.key: self.finalists.kind.error(rival.held_out)}
        ensemble = Ensemble([rival], np.ones(1), errors)
        outcomes = {number: rival.outcome}
        return self._with_steps(self._training(ensemble), ensemble, outcomes, _SIMPLE_STEPS)[0]

    def _with_steps(
        self,
        training: ModelTraining,
        ensemble: Ensemble,
        outcomes: Mapping[int, Outcome],
        table: StepTable,
    ) -> tuple[Model, HeldOut]:
        """The model, and its held-out predictions after all its steps."""
        data = self.problem.data
        steps, held_out = learn_steps(table, training)
        accuracy = self._accuracy(held_out)
        winner_steps, winner_accuracy = list[ModelStep](), accuracy
        if len(ensemble.finalists) > 1:
            again = {step.name: table[step.name] for step in steps if not step.learned_once}
            winner_steps, alone = learn_steps(again, self._training(ensemble.winner))
            winner_accuracy = self._accuracy(alone)
        model = Model(
            preparation=self.prepared.preparation,
            kind=self.finalists.kind,
            members=[each.member for each in ensemble.finalists],
            weights=ensemble.weights,
            steps=steps,
            raw=data.raw[held_out.sample],
            y=data.target.y[held_out.sample],
            sketch=self._sketch,
            accuracy=accuracy,
            winner_steps=winner_steps,
            winner_accuracy=winner_accuracy,
            search=search_record(self.problem, outcomes, ensemble, self.notes),
        )
        return model, held_out

    def _training(self, ensemble: Ensemble) -> ModelTraining:
        return ModelTraining(
            kind=self.finalists.kind,
            held_out=ensemble.held_out,
            preparation=self.prepared.preparation,
            problem=self.problem,
            candidates=[each.outcome.candidate for each in ensemble.finalists],
            winner=ensemble.finalists[0].member,
            scorer=self.scorer,
            final=ensemble.final,
            outlier_variances=self.finalists.outlier_variances,
            sketch=self._sketch,
        )

    @cached_property
    def _sketch(self) -> Sketch | None:
        if (data := self.problem.data).keep_rows:
            return None
        return Sketch.of(
            data.raw[self.finalists.each[0].held_out.sample], self.prepared.preparation
        )

    def _accuracy(self, held_out: HeldOut) -> Accuracy:
        return replace(
            self.finalists.kind.accuracy(held_out),
            score=self.scorer.measure(held_out) if self.scorer else None,
            predictions=self._in_users_order(held_out),
        )

    def _in_users_order(self, held_out: HeldOut) -> Array:
        """With NaN for the rows that have no held-out prediction."""
        data, originals = held_out.data, self.prepared.originals
        assert data.places is not None
        found = np.full((len(originals), held_out.values.shape[1]), np.nan)
        found[data.places[data.judged]] = held_out.values[data.judged]
        return found[originals]

    def _comparison(self, model: Model, held_out: HeldOut, rivals: list[Finalist]) -> Comparison:
        def decided(rival: Finalist) -> HeldOut:
            return learn_steps(DECISION_STEPS, self._training(Ensemble([rival], np.ones(1), {})))[1]

        members = {rival.member.family.name: rival.member for rival in rivals}
        own: dict[str, HeldOut] = {}
        for name, rival in zip(members, rivals, strict=True):
            if [rival.member] == model.members:
                own[name] = held_out
            elif not (own and self.scorer and time.monotonic() > self.spare.end):
                own[name] = decided(rival)  # which may call the scorer many times
        metric = error_metric(self.finalists.kind, self.scorer)
        error, found = errors_and_intervals(metric, held_out, own, self.spare)
        # The allowances are estimates that no resampling of the rows can check, so each interval
        # spans the gap both with and without them.
        allowance = partial(tuning_allowance, self.finalists.kind, self.scorer)
        of_model = allowance(held_out)
        allowed = {name: allowance(each) - of_model for name, each in own.items()}
        results = [
            FamilyResult(
                family=name,
                structure=members[name].structure,
                error=value,
                gap=value - error,
                gap_low=value - error - width - max(allowed[name], 0),
                gap_high=value - error + width - min(allowed[name], 0),
                size=members[name].size,
            )
            for name, (value, width) in found.items()
        ]
        loss = model.accuracy.loss or model.accuracy.error
        name = self.scorer.error_name if self.scorer else loss.name
        return Comparison(name, error, sorted(results, key=lambda each: each.error))
