"""A fitted model, and the way that a prediction takes through it.

    encoded rows ─► members, each with its steps ─► weighted mean ─► the model's steps, in order

A model file stores exactly this.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..common.cores import own_threads
from ..common.types import Array, Params
from ..data.dataset import Rows
from ..fitting.step import Step
from ..inputs.encoding import Preparation
from ..ranking.member import Member
from .accuracy import Accuracy
from .comparison import Comparison
from .relevance import Relevance, measure_relevance
from .sketch import Sketch
from .targets.base import TargetKind


@dataclass(frozen=True, eq=False, kw_only=True)
class Request:
    """The rows that a model is asked to predict.

    Attributes:
        raw: Every column as numbers, before any step has changed them.
        rows: As the members see them, after every step's ``inputs``.
        made_up: Whether they only probe the model, as for a plot, and are no rows of the user's.
    """

    model: "Model"
    raw: Array
    rows: Rows
    made_up: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Quantiles:
    """Quantiles of the targets of k new rows, as they pass from step to step.

    Attributes:
        predictions: Shape (k, outputs).
        reaches: 2p − 1 for each level p, so that an interval's bounds have ±its coverage.
        error_scales: Shape (k, outputs), each row's expected size of error over the usual size.
        values: Shape (k, outputs, reaches), the quantiles so far.
        unknown: Shape (k, columns), the cells with a label or a gap that training never had.
    """

    model: "Model"
    rows: Rows
    predictions: Array
    reaches: Array
    error_scales: Array
    values: Array
    unknown: Array

    def at_offsets(self, offsets: Array) -> "Quantiles":
        """With the quantiles at these distances from the predictions, for errors of usual size."""
        scaled = offsets * self.error_scales[..., None]
        return replace(self, values=self.predictions[..., None] + scaled)


class ModelStep(Step):
    """A step that follows the weighted mean. It overrides those of these methods that it needs.

    Attributes:
        learned_once: Whether the winner-only model reuses this step, instead of learning its own.
    """

    learned_once = False

    def inputs(self, raw: Array) -> Array:
        """The encoded rows as the members are to see them."""
        return raw

    def limit(self, values: Array, rows: Rows) -> Array:
        """One member's predictions as they are to enter the mean."""
        return values

    def apply(self, values: Array, request: Request) -> Array:
        """The corrected predictions."""
        return values

    def quantiles(self, quantiles: Quantiles) -> Quantiles:
        """The corrected quantiles."""
        return quantiles

    @property
    def members(self) -> tuple[Member, ...]:
        """The fitted candidates that the step holds."""
        return ()


S = TypeVar("S", bound=ModelStep)


@dataclass(frozen=True, eq=False, kw_only=True)
class SearchRecord:
    """What a model remembers of its search, for ``results_`` and the summary.

    Attributes:
        results: The columns of ``results_``. The winner is the first row.
        n_rows: The rows that were ranked, after copies were merged.
        sequential: Whether the winner was ranked by refits on earlier rows.
        noise: A description of the noise that the winning loss implies.
        dependence: Which of "groups" and "time" the fit was given.
        setting: The winner's searched values, without those that were solved.
        arguments: The names of what the user had configured in the winner's family.
        one_scale: Whether sequential and closed-form ranks can be compared.
        reason: Why the loss was chosen for y, if the user named none.
        fixed: The names of the parameters that were searched or given, and not solved.
        constructed: For each family and loss, the names of its arguments that are no parameters.
        refitted: Whether the members were chosen on other rows, and only fitted to these.
        options: The estimator's options that a refit needs, and the column names of ``y``,
            ``sample_weight``, ``groups`` and ``time``. ``scoring`` is there only if it was a name.
        cautions: Those that need training rows to find, if the model keeps none.
    """

    results: Params
    n_rows: int
    sequential: bool
    noise: str
    warnings: list[str]
    dependence: list[str]
    setting: Params
    arguments: list[str]
    one_scale: bool
    reason: str | None
    fixed: list[str] = field(default_factory=list)
    constructed: dict[str, list[str]] = field(default_factory=dict)
    refitted: bool = False
    options: Params = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """A weighted mean of fitted candidates, and the steps that follow it.

    Attributes:
        members: The winner comes first, even if its weight is 0.
        weights: They sum to 1.
        raw, y: A sample of the encoded training rows, for intervals, relevance and plots.
        sketch: If no row may be kept, what ``raw`` is made up from. ``y`` has no rows then.
        winner_steps: For the winner-only model: what replaces the ``steps`` of the same names.
        winner_accuracy: That of the winner-only model.
        comparison: Each family's error beside this model's. Earlier releases stored none.
        simplest: The simplest of those fits that is not clearly worse, unless it is this model.
        exposure: The column by which the command line turns a rate into a count.
    """

    preparation: Preparation
    kind: TargetKind
    members: list[Member]
    weights: Array
    steps: list[ModelStep]
    raw: Array
    y: Array
    sketch: Sketch | None
    accuracy: Accuracy
    winner_steps: list[ModelStep]
    winner_accuracy: Accuracy
    search: SearchRecord
    comparison: Comparison | None = None
    simplest: "Model | None" = None
    exposure: str | None = None

    def predict(self, raw: Array, *, made_up: bool = False) -> Array:
        """From encoded rows to the encoded target, or to probabilities of the classes."""
        inputs = raw
        for step in self.steps:
            inputs = step.inputs(inputs)
        rows = self.preparation.standardized(inputs)
        request = Request(model=self, raw=raw, rows=rows, made_up=made_up)
        with own_threads(any(member.family._threadsafe() for member in self.members)):
            values = np.zeros((len(raw), self.y.shape[1]))
            for weight, member in zip(self.weights, self.members, strict=True):
                if weight:
                    values += weight * self.member_predictions(member, rows)
            for step in self.steps:
                values = step.apply(values, request)
        return values

    def probe(self, raw: Array) -> Array:
        """Predictions for made-up rows, which show how the model depends on its columns."""
        return self.predict(raw, made_up=True)

    def member_predictions(self, member: Member, rows: Rows) -> Array:
        values = member.predict(rows)
        for step in self.steps:
            values = step.limit(values, rows)
        return values

    def quantiles(self, raw: Array, predictions: Array, reaches: Array, unknown: Array) -> Array:
        """Shape (k, outputs, reaches), given the rows' ``predictions``. See :class:`Quantiles`."""
        found = Quantiles(
            model=self,
            rows=self.preparation.standardized(raw),
            predictions=predictions,
            reaches=reaches,
            error_scales=np.ones_like(predictions),
            values=np.repeat(predictions[..., None], len(reaches), axis=2),
            unknown=unknown,
        )
        for step in self.steps:
            found = step.quantiles(found)
        return found.values

    def step(self, kind: type[S]) -> S | None:
        """The model's step of this class, if it has one."""
        return next((step for step in self.steps if isinstance(step, kind)), None)

    @property
    def all_members(self) -> list[Member]:
        """Those of the blend, those that steps hold, and the simplest model's."""
        held = [member for step in self.steps for member in step.members]
        return [*self.members, *held, *(self.simplest.all_members if self.simplest else [])]

    def with_record(self, **changes: Any) -> "Model":
        """With these fields of its ``search`` changed, and of the simplest model's."""
        simplest = self.simplest and self.simplest.with_record(**changes)
        return replace(self, search=replace(self.search, **changes), simplest=simplest)

    def without_rows(self, cautions: Callable[["Model"], list[str]]) -> "Model":
        """With made-up rows, and no target or held-out prediction. It keeps its ``cautions``."""
        assert self.sketch is not None
        return replace(
            self,
            raw=self.sketch.rows(),
            y=self.y[:0].copy(),
            accuracy=self.accuracy.without_rows(),
            winner_accuracy=self.winner_accuracy.without_rows(),
            search=replace(self.search, cautions=cautions(self)),
            simplest=self.simplest and self.simplest.without_rows(cautions),
        )

    @cached_property
    def winner(self) -> "Model":
        """The model of the first member alone."""
        if len(self.members) == 1:
            return self
        own, results = {step.name: step for step in self.winner_steps}, self.search.results
        shares = np.eye(1, len(results["trial"]))[0].tolist()
        return replace(
            self,
            members=self.members[:1],
            weights=np.ones(1),
            steps=[own.get(step.name, step) for step in self.steps],
            accuracy=self.winner_accuracy,
            winner_steps=[],
            comparison=None,
            simplest=None,
            search=replace(self.search, results=results | {"blend_weight": shares}),
        )

    @cached_property
    def shuffling(self) -> Relevance:
        """What shuffling the input columns does to the predictions."""
        preparation = self.preparation
        return measure_relevance(self.probe, self.raw, preparation.sources, len(preparation.names))

    @property
    def relevance(self) -> Array:
        """Each input column's share of that change."""
        return self.shuffling.shares
