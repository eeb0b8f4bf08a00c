"""What the regressor and the classifier share."""

import warnings
from copy import copy
from dataclasses import replace
from numbers import Real
from typing import Any, NoReturn, Self

import numpy as np
import optuna
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from ..common.deadline import Deadline, until
from ..common.errors import LossRankWarning
from ..common.types import Array, Params
from ..data.dataset import DEFAULT_MEMORY, Dataset
from ..explain.progress import show_progress
from ..explain.reasons import Reasons, reasons_for
from ..explain.summary import summarize
from ..held_out.scorer_adapter import metric_of
from ..inputs.monotonic import directions
from ..inputs.strays import keeps_outliers
from ..inputs.training_table import Prepared, prepare
from ..model.file.document import describe, restore
from ..model.fitting import fit_model
from ..model.model import Model
from ..model.results import best_rows, search_warnings
from ..model.scoring import HeldOutScorer
from ..old_formats.family_study import with_either_reading
from ..old_formats.pickles import upgraded_state
from ..parameters.settings import owned
from ..plugin import registry
from ..plugin.family import Family
from ..plugin.loss import LossFamily
from ..plugin.regressor import RegressorFamily
from ..search import budgets
from ..search.outcome import Outcome
from ..search.space import as_list
from ..study.dispatch import deadline_of
from ..study.options import Options, StudyOwner, check_positive
from ..study.runner import run_search
from ..study.workers import off_cluster

# The metrics that least squares minimises.
_SQUARED = ("mean_squared_error", "root_mean_squared_error", "r2_score", "explained_variance_score")


class LossRankEstimator(StudyOwner):
    """The search and its results. :class:`LossRankRegressor` describes them."""

    # For pickles from before these parameters.
    scoring: Any = None
    monotonic_cst: Any = None
    keep_rows: bool = True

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

    def _fit(self, X: Any, y: Any, sample_weight: Any, *, classify: bool, **given: Any) -> Self:
        options = self._options()
        deadline = deadline_of(options)
        if self.scoring is not None and options.losses is None and not classify:
            metric, one_output = metric_of(self.scoring), np.shape(y)[1:] in ((), (1,))
            loss = _loss_that_minimises(*metric) if one_output else None
            options = replace(options, losses=loss and [loss], suit_y=metric[0] not in _SQUARED)
        given |= {"keep_strays": keeps_outliers(options.losses)}
        prepared = prepare(X, y, sample_weight, classify=classify, memory=self.max_memory, **given)
        with_either_reading(lambda table: self._search(X, table, options, deadline), prepared)
        for note in self._model.search.warnings:
            warnings.warn(note, LossRankWarning, stacklevel=3)
        return self

    def _search(self, X: Any, prepared: Prepared, options: Options, deadline: float) -> None:
        preparation = prepared.preparation
        monotonic = directions(self.monotonic_cst, preparation)
        data = replace(prepared.data, monotonic=monotonic, keep_rows=self.keep_rows)
        scorer = None
        if self.scoring is not None:
            scorer = HeldOutScorer.of(self.scoring, X, data, preparation.coding)
            prepared.notices.extend(scorer.notices())
        with show_progress(self.verbose, _leader, self.n_trials) as progress:
            search = run_search(
                data, preparation.coding.log_unit, options, progress.notify, deadline
            )
            progress.final_fit()
            outcomes = search.outcomes
            notes = prepared.notices + search_warnings(list(outcomes.values()), search.stopped)
            problem = search.problem
            if search.stopped and (rows := best_rows(outcomes, data.n)) < data.n:
                problem = replace(problem, data=data.sample(rows))
                scorer = scorer and replace(scorer, data=problem.data)
                notes.append(
                    f"The model is fitted on {rows:,} of the {data.n:,} rows, as the candidates "
                    "that reached them all are far worse. A longer search would use every row."
                )
            end = Deadline(deadline + budgets.OVERRUN * (options.timeout or 0))
            with off_cluster(), until(end):
                model = fit_model(
                    problem, preparation, outcomes, notes, blend=self.blend, scorer=scorer
                )
        data.cache.clear()  # it refers to itself, so it would wait for the garbage collector
        self._adopt(model, search.study)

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
        alone, winner = object.__new__(type(self)), self._model.members[0]
        offered = registry.current().families(LossFamily)
        own = (each for each in as_list(self.losses or []) if not isinstance(each, str))
        offered |= {each.name: registry.resolve(each, LossFamily) for each in own}
        setting, loss = self._model.search.setting, offered.get(winner.loss)
        family = _fixed(winner.family, setting)
        if lost := sorted(set(self._model.search.arguments) - set(family.arguments()) - {"name"}):
            family = _Unconfigured(family.name, lost)
        options = {
            "families": [family],
            "losses": [_fixed(loss, setting) if loss else winner.loss],
            "blend": False,
            **dict.fromkeys(["n_trials", "storage", "study_name"]),
        }
        names = {"family": winner.family, "loss": winner.loss, "params": winner.params}
        alone.__dict__ = vars(self) | options | names
        return alone._adopt(self._model.winner, self.study_)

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


class _Unconfigured(RegressorFamily):
    """Stands for a family of a loaded model, whose configuration the file does not hold."""

    name = "unconfigured"

    def __init__(self, family: str, lost: list[str]) -> None:
        self.family, self.lost = family, lost

    def space(self, data: Dataset) -> NoReturn:
        raise ValueError(
            f"The winner was {self.family} with its own {', '.join(self.lost)}, which a model file "
            "does not hold. To fit it again, pass that family to load, in families=."
        )


def _fixed(family: Family, setting: Params) -> Family:
    """A copy of the family or loss, whose searched parameters are fixed at those of ``setting``."""
    fixed = copy(family)
    own = getattr(family, "settings", {})
    # A choice of one is not the user's own word, as a plain outliers="keep" would be.
    found = {
        key: [value] if isinstance(value, str) and own.get(key) != value else value
        for key, value in owned(setting, family.name).items()
    }
    fixed.settings = own | found
    return fixed


def _loss_that_minimises(metric: str, arguments: Params) -> LossFamily | None:
    """The installed loss for the function of this name in ``sklearn.metrics``, if there is one."""
    losses = registry.current().families(LossFamily).values()
    return next(filter(None, (loss.for_metric(metric, arguments) for loss in losses)), None)


def _leader(outcome: Outcome) -> str:
    return f"{outcome.candidate.family}, {outcome.score:.1f} nats on {outcome.rows:,} rows"
