"""What the regressor and the classifier share."""

import warnings
from copy import copy
from dataclasses import replace
from functools import partial
from numbers import Real
from time import monotonic
from typing import Any, Self

import numpy as np
import optuna
import pandas as pd
from sklearn.base import is_regressor
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..common.deadline import Deadline, until
from ..common.errors import LossRankWarning, unknown
from ..common.types import Array, Params
from ..data.dataset import DEFAULT_MEMORY
from ..explain.cautions import row_cautions
from ..explain.comparison import comparison_frame
from ..explain.progress import show_progress
from ..explain.reasons import Reasons, reasons_for
from ..explain.summary import summarize
from ..held_out.scorer_adapter import metric_of
from ..inputs.monotonic import directions
from ..inputs.strays import keeps_outliers
from ..inputs.training_table import Prepared, prepare
from ..model.file.document import describe, restore
from ..model.fitting import fit_model
from ..model.held_out import SAMPLE_ROWS
from ..model.model import Model
from ..model.refitting import refit_model
from ..model.results import best_rows, search_warnings
from ..model.scoring import HeldOutScorer
from ..old_formats.family_study import with_either_reading
from ..old_formats.pickles import upgraded_state
from ..plugin import registry
from ..plugin.loss import LossFamily
from ..search import budgets
from ..search.outcome import Outcome
from ..search.space import as_list
from ..study.dispatch import deadline_of
from ..study.options import Options, StudyOwner, check_positive
from ..study.runner import run_search
from ..study.workers import off_cluster
from .one_setting import setting_options
from .stored_options import members_losses, repeated_arguments, stored_options

# The metrics that least squares minimises.
_SQUARED = ("mean_squared_error", "root_mean_squared_error", "r2_score", "explained_variance_score")


class LossRankEstimator(StudyOwner):
    """The search and its results. :class:`LossRankRegressor` describes them."""

    # For pickles from before these parameters.
    scoring: Any = None
    monotonic_cst: Any = None
    keep_rows: bool = True
    effort: str = "default"

    def __init__(
        self,
        *,
        families: Any = None,
        losses: Any = None,
        n_trials: int | None = None,
        timeout: float | None = None,
        storage: Any = None,
        study_name: str | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
        blend: bool = True,
        max_memory: float = DEFAULT_MEMORY,
        verbose: int | None = None,
        scoring: Any = None,
        monotonic_cst: Any = None,
        keep_rows: bool = True,
        effort: str = "default",
    ) -> None:
        self.families = families
        self.losses = losses
        self.n_trials = n_trials
        self.timeout = timeout
        self.storage = storage
        self.study_name = study_name
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.blend = blend
        self.max_memory = max_memory
        self.verbose = verbose
        self.scoring = scoring
        self.monotonic_cst = monotonic_cst
        self.keep_rows = keep_rows
        self.effort = effort

    def _fit(self, X: Any, y: Any, sample_weight: Any, **given: Any) -> Self:
        options = self._options()
        began, deadline = monotonic(), deadline_of(options)
        if self.scoring is not None and options.losses is None and is_regressor(self):
            metric, one_output = metric_of(self.scoring), np.shape(y)[1:] in ((), (1,))
            loss = _loss_that_minimises(*metric) if one_output else None
            # Under a metric of squared error, no likelihood is chosen to suit y.
            options = replace(options, losses=loss and [loss], suit_y=metric[0] not in _SQUARED)
        given |= {"keep_strays": keeps_outliers(options.losses)}
        prepared = self._prepare(X, y, sample_weight, **given)
        # Keep time for the steps after the search, which cannot be cut short. For each row of their
        # sample they cost about what the preparation did, and on a wide table that is much.
        deadline -= (monotonic() - began) * min(SAMPLE_ROWS / prepared.data.n, 1)
        # A stored study of an earlier release is continued on that release's reading of the table.
        model, study = with_either_reading(partial(self._search, X, options, deadline), prepared)
        return self._finish(model, study, y=y, sample_weight=sample_weight, **given)

    def refit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, time: Any = None
    ) -> Self:
        """A new estimator with these members, settings and weights, fitted to other rows.

        Nothing is searched, and ``timeout`` does not apply. Labels, calibration, thresholds and
        intervals are learned afresh. The arguments are those of ``fit``; a column that was the
        ``groups`` or the ``time`` stays so.
        """
        check_is_fitted(self)
        old, new = self._model, object.__new__(type(self))
        new.__dict__ = {name: getattr(self, name) for name in self._get_param_names()}
        given = repeated_arguments(old, self.get_params(deep=False), groups=groups, time=time)
        prepared = self._prepare(X, y, sample_weight, like=old.preparation, **given)
        prepared, scorer = self._restricted(X, prepared)
        if old.search.options.get("weighted") and sample_weight is None:
            prepared.notices.append("The model was fitted with sample_weight, and is now without.")
        losses = members_losses(old, self.losses)
        with off_cluster():
            model = refit_model(old, prepared, losses, scorer)
        prepared.data.cache.clear()
        model = replace(model, exposure=old.exposure)
        return new._finish(model, None, y=y, sample_weight=sample_weight, **given)

    def _prepare(self, X: Any, y: Any, sample_weight: Any, **given: Any) -> Prepared:
        if not isinstance(self.keep_rows, bool | np.bool_):
            raise ValueError(f"keep_rows must be True or False, not {self.keep_rows!r}.")
        if not isinstance(self.effort, str) or self.effort not in budgets.EFFORTS:
            raise unknown("effort", self.effort, budgets.EFFORTS)
        options: Params = {"memory": self.max_memory, "keep_rows": bool(self.keep_rows)}
        return prepare(X, y, sample_weight, **options, **given)

    def _restricted(self, X: Any, prepared: Prepared) -> tuple[Prepared, HeldOutScorer | None]:
        """The table with the user's constraints and effort, and the user's scorer for it."""
        preparation, scorer = prepared.preparation, None
        monotonic = directions(self.monotonic_cst, preparation)
        data = replace(prepared.data, monotonic=monotonic, effort=self.effort)
        prepared = replace(prepared, data=data)
        if self.scoring is not None:
            scorer = HeldOutScorer.of(self.scoring, X, prepared.data, preparation.coding)
            prepared.notices.extend(scorer.notices())
        return prepared, scorer

    def _finish(self, model: Model, study: optuna.Study | None, **arguments: Any) -> Self:
        options = stored_options(model, self.get_params(deep=False), arguments)
        model = model.with_record(options=options)
        self._adopt(model.without_rows(row_cautions) if model.sketch else model, study)
        for note in model.search.warnings:
            warnings.warn(note, LossRankWarning, stacklevel=4)
        return self

    def _search(
        self, X: Any, options: Options, deadline: float, prepared: Prepared
    ) -> tuple[Model, optuna.Study]:
        prepared, scorer = self._restricted(X, prepared)
        preparation, data = prepared.preparation, prepared.data
        if scorer and options.timeout:
            needed = budgets.SCORER_CALLS * scorer.seconds_a_call()
            deadline -= min(needed, budgets.KEPT_FOR_SCORER * options.timeout)
        with show_progress(self.verbose, _leader, self.n_trials) as progress:
            search = run_search(
                data, preparation.coding.log_unit, options, progress.notify, deadline
            )
            progress.final_fit()
            outcomes = search.outcomes
            notes = prepared.notices + search_warnings(list(outcomes.values()), search.stopped)
            problem = search.problem
            if (rows := best_rows(problem, outcomes, bool(search.stopped))) < data.n:
                problem = replace(problem, data=data.sample(rows))
                scorer = scorer and replace(scorer, data=problem.data)
                notes.append(
                    f"The model is fitted on {rows:,} of the {data.n:,} rows, as there was no time "
                    "for a good fit to them all. Its expected error knows only those rows. A "
                    "longer search would use every row."
                )
            end = Deadline(deadline + budgets.OVERRUN * (options.timeout or 0))
            with off_cluster(), until(end):
                model = fit_model(
                    problem, prepared, outcomes, notes, blend=self.blend, scorer=scorer
                )
        data.cache.clear()  # it refers to itself, so it would wait for the garbage collector
        return model, search.study

    def _options(self) -> Options:
        options = self._study_options()
        check_positive("max_memory", self.max_memory, Real)
        families, losses = (None if v is None else as_list(v) for v in (self.families, self.losses))
        return replace(options, families=families, losses=losses)

    def _adopt(self, model: Model, study: optuna.Study | None) -> Self:
        self._model, self.study_, self.results_ = model, study, model.search.results
        self.best_family_, self.best_loss_ = self.results_["family"][0], self.results_["loss"][0]
        self.best_params_ = dict(model.members[0].params)
        self.loss_rank_ = self.results_["loss_rank"][0]
        self.code_length_ = self.results_["code_length"][0]
        names = model.preparation.names
        self.n_features_in_ = len(names)
        if isinstance(names[0], str):
            self.feature_names_in_ = np.array(names, dtype=object)
        elif hasattr(self, "feature_names_in_"):
            del self.feature_names_in_
        return self

    @property
    def best_estimator_(self) -> Self:
        """The winner alone, as an estimator that also has ``family``, ``loss`` and ``params``.

        Its options name that one setting, so a clone of it fits the setting and searches nothing.
        """
        check_is_fitted(self)
        return self._alone(self._model.winner, self.study_)

    def simplest(self) -> Self:
        """The simplest of the fits in :meth:`compare` that is not clearly worse than this model.

        If all are clearly worse, it is this model. Otherwise it is one family's fit, as an
        estimator like ``best_estimator_``.
        """
        self.compare()  # which raises if there is no comparison
        simplest = self._model.simplest
        if simplest is None:
            return copy(self)
        return self._alone(replace(simplest, exposure=self._model.exposure), None)

    def compare(self) -> pd.DataFrame:
        """Each family's fit on all the rows, beside this model, the least error first.

        Returns:
            A table indexed by family. ``error`` is held out: the distance of ``scoring`` from a
            perfect score, or without one the RMSE, log loss or other loss that was fitted. ``gap``
            is that less the model's, and ``gap_low`` and ``gap_high`` bound its paired 95%
            interval. ``size`` is in bytes. ``attrs`` has the ``metric`` and the model's ``error``.
        """
        check_is_fitted(self)
        return comparison_frame(self._model)

    @property
    def held_out_predictions_(self) -> Array:
        """Each training row's prediction without its own target; for classes, probabilities.

        They are in the rows' order. A row that was left out, or among the first in time, has NaN.
        """
        check_is_fitted(self)
        if (predictions := self._model.accuracy.predictions) is None:
            raise AttributeError(
                "held_out_predictions_ is not kept with keep_rows=False, nor in a model file of an "
                "earlier release."
            )
        return self._model.kind.decode(predictions.copy())

    def _alone(self, model: Model, study: optuna.Study | None) -> Self:
        """An estimator for a model of one member, whose options name that member's setting."""
        alone, member = object.__new__(type(self)), model.members[0]
        names = {"family": member.family, "loss": member.loss, "params": member.params}
        alone.__dict__ = vars(self) | setting_options(model, self.losses) | names
        return alone._adopt(model, study)

    def _encoded(self, X: Any) -> Array:
        check_is_fitted(self)
        return self._model.preparation.encoded(X, type(self).__name__)

    @property
    def expected_error_(self) -> float:
        """On new rows: the root mean squared error, or the share of wrong labels.

        If you chose a loss that drives a regressor's fit, it is the mean of that loss.
        """
        check_is_fitted(self)
        model = self._model
        if model.search.reason:  # the loss was chosen for the user, who expects the usual error
            return model.accuracy.error.value
        return model.kind.headline(model.accuracy).value

    @property
    def expected_score_(self) -> float:
        """The value of ``scoring`` on held-out predictions. Higher is better."""
        check_is_fitted(self)
        if not (score := self._model.accuracy.score):
            raise AttributeError("expected_score_ needs a fit with scoring=.")
        return score.value

    @property
    def feature_relevance_(self) -> Array:
        """Each input column's share of the variation in the predictions. They sum to 1."""
        check_is_fitted(self)
        return self._model.relevance.copy()

    def explain(self, X: Any) -> Reasons:
        """Each input column's contribution to each prediction.

        With a base value they sum to what ``predict`` gives, or for classes to the probabilities.
        """
        raw = self._encoded(X)
        return reasons_for(self._model, raw, X)

    def summary(self) -> str:
        """What was chosen, how well it predicts, what matters and what to distrust."""
        check_is_fitted(self)
        return summarize(self._model)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def __getstate__(self) -> Params:
        """The model as a file holds it, a copy of the study, and no database password."""
        state = dict(super().__getstate__())
        if model := state.get("_model"):
            state["_model"] = describe(model), [member.family for member in model.all_members]
        return state

    def __setstate__(self, state: Params) -> None:
        state = upgraded_state(state)
        if "_model" in state:
            document, families = state["_model"]
            by_name = {family.name: family for family in families}
            state["_model"] = restore(document, lambda entry: by_name[entry["family"]])
        super().__setstate__(state)


def _loss_that_minimises(metric: str, arguments: Params) -> LossFamily | None:
    """The installed loss for the function of this name in ``sklearn.metrics``, if there is one."""
    losses = registry.current().families(LossFamily).values()
    return next(filter(None, (loss.for_metric(metric, arguments) for loss in losses)), None)


def _leader(outcome: Outcome) -> str:
    return f"{outcome.candidate.family}, {outcome.score:.1f} nats on {outcome.rows:,} rows"
