"""All that a fit leaves behind, apart from the study. A model file stores exactly this."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..common.cores import own_threads
from ..common.errors import LossRankWarning
from ..common.types import Array, Params
from ..data.dataset import Rows
from ..inputs.preparation import Preparation
from .guard import Guard
from .member import Member
from .recall import Recall
from .relevance import relevance

_NAMED = 8  # columns in a warning


@dataclass(frozen=True, eq=False)
class Calibration:
    """What held-out predictions say about the errors on new data.

    Attributes:
        error: The expected root mean squared error, or share of wrong labels.
        held_out: The held-out predictions of the model's sample, shape (k, q).
        arrays: What intervals or probabilities need.
        baseline: The error of the mean or the commonest class. Format 1 did not keep it.
        scores: For classes, the log loss, its baseline and the balanced accuracy. Nor these. Under
            a loss that drives a fit of numbers, its ``unit``, mean ``loss`` and ``baseline``.
        scored: Under ``scoring``, its ``name``, ``score`` and ``baseline``. For classes also the
            ``factors`` on their probabilities in a decision, and which is the ``positive`` one.
    """

    error: float
    held_out: Array
    arrays: dict[str, Array]
    baseline: float | None = None
    scores: Params | None = None
    scored: Params | None = None

    def decisions(self, chances: Array) -> Array:
        """The place of each row's predicted class, from probabilities of shape (k, K)."""
        factors = (self.scored or {}).get("factors")
        return (chances if factors is None else chances * factors).argmax(axis=1)


@dataclass(frozen=True, eq=False)
class Model:
    """A weighted mean of fitted candidates, with how the table was read.

    Attributes:
        members: The winner comes first, even if its weight is 0.
        weights: They sum to 1.
        results: The columns of ``results_``; the winner is the first row.
        n_rows: Rows that were ranked, after copies were merged.
        sequential: Whether ranks and held-out predictions came from refits on earlier rows.
        noise: What the winning loss says about the noise.
        raw, y: A sample of the encoded training rows, for intervals, relevance and plots.
        winners_calibration: That of the first member alone, where there are others.
        guard: None for a model of format 1, which predicts as it always did.
        recall: For a table in which records recur.
        dependence: Which of "groups" and "time" the fit was given.
        known: Predicts rows of the training groups, where the members are for unseen ones.
        known_spread: What its intervals need.
        reason: Why the loss was chosen for y, if the user named none.
        exposure: The column by which the command line turns a rate into a count.
    """

    preparation: Preparation
    members: list[Member]
    weights: Array
    results: Params
    n_rows: int
    sequential: bool
    noise: str
    warnings: list[str]
    raw: Array
    y: Array
    calibration: Calibration
    winners_calibration: Calibration | None
    guard: Guard | None
    recall: Recall | None
    dependence: list[str]
    known: Member | None
    known_spread: dict[str, Array] | None = None
    reason: str | None = None
    exposure: str | None = None

    @property
    def all_members(self) -> list[Member]:
        return [*self.members, *filter(None, [self.known])]

    def outputs_at(self, raw: Array) -> Array:
        """Predictions of the encoded target, shape (k, q), from encoded rows."""
        with own_threads(any(member.family._threadsafe() for member in self.members)):
            return self._outputs_at(raw)

    def _outputs_at(self, raw: Array) -> Array:
        guard = self.guard
        inside = raw if guard is None else guard.inside(raw)
        rows, total = self.preparation.standardized(inside), np.zeros((len(raw), self.y.shape[1]))
        for weight, member in zip(self.weights, self.members, strict=True):
            if weight:
                values = member.outputs(rows)
                total += weight * (values if guard is None else guard.held(values, inside))
        if self.known and (seen := self.of_known_groups(raw)).any():
            values = self.known.outputs(rows)
            total[seen] = (values if guard is None else guard.held(values, inside))[seen]
        return total if guard is None else guard.extended(total, raw)

    def of_known_groups(self, raw: Array) -> Array:
        """Which rows ``known`` predicts."""
        levels = self.known and self.known.levels
        return levels.seen(raw) if levels else np.zeros(len(raw), dtype=bool)

    def outputs(self, rows: Rows) -> Array:
        """The same for a user's rows, with a warning if some lie far outside the training range."""
        if self.guard is not None and (far := self.guard.far(rows.raw)).any():
            columns, sources = self.preparation.columns, self.preparation.sources
            names = [repr(columns[each].name) for each in np.unique(sources[far.any(axis=0)])]
            warnings.warn(
                f"{far.any(axis=1).sum():,} of {rows.n:,} row(s) lie far outside the training "
                f"range in column(s) {', '.join(names[:_NAMED])}{', …' * (len(names) > _NAMED)}. "
                "Their predictions follow only trends that the data bears out, and are uncertain.",
                LossRankWarning,
                stacklevel=3,
            )
        values = self.outputs_at(rows.raw)
        return values if self.recall is None else self.recall.applied(values, rows.raw)

    @cached_property
    def winner(self) -> "Model":
        """The first member alone."""
        if len(self.members) == 1:
            return self
        shares = np.eye(1, len(self.results["trial"]))[0].tolist()
        return replace(
            self,
            members=self.members[:1],
            weights=np.ones(1),
            results=self.results | {"blend_weight": shares},
            # Format 1 kept only the blend's, which is the nearest that is known.
            calibration=self.winners_calibration or self.calibration,
            winners_calibration=None,
        )

    @cached_property
    def relevance(self) -> Array:
        """Each input column's share of the change in predictions when columns are shuffled."""
        preparation = self.preparation
        return relevance(self.outputs_at, self.raw, preparation.sources, len(preparation.names))
