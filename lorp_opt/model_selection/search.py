"""A search over any scikit-learn estimator's parameters, in nats."""

from collections import Counter
from copy import deepcopy
from typing import Any, Self

from sklearn.base import MetaEstimatorMixin
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from ..common.types import Params
from ..fitting.estimator import configured
from ..held_out.ranks import RankJudge
from ..held_out.table import UserData
from .base import RaceSearch
from .blend import delegated, predictor, predictor_has
from .blocks import row_times
from .checks import check_names, warn_of_own_loss
from .grid import Grid
from .race import Race
from .rank_job import RankJob
from .task import SettingsTask

_DRAWS = 40  # settings tried from distributions, unless the user says how many
_REASONS = 2  # distinct errors that a message quotes
_COLUMNS = ("loss_rank", "blocks", "behind", "seconds", "problem")


def _borrowed(name: str) -> property:
    return property(lambda self: getattr(self.best_estimator_, name), doc="Of ``best_estimator_``.")


class LossRankSearch(MetaEstimatorMixin, RaceSearch):
    """Chooses an estimator's parameters under a loss family, and refits it on all the rows.

    Args:
        estimator: A scikit-learn regressor, classifier or pipeline.
        params: From a parameter's name to a list of values, an Optuna or SciPy distribution, or an
            ``Int``, ``Float`` or ``Choice``. Or a list of such dicts.
        loss: A loss family, or its name. By default, squared error or the log loss.
        blend: Whether to predict with a mixture of the best settings.
        n_trials: The number of settings to try. None is a whole grid, or 40 from distributions.
        timeout: Seconds after which no new trial starts.
        storage: A journal file's path, a database URL or an Optuna storage. A rerun continues it.
        study_name: The study's name in that storage.
        n_jobs: Worker processes; −1 for one per core.
        random_state: Seeds the shuffle, the sampler, and any unset ``random_state`` of the
            estimator. None is 0, so that a fit can be repeated.
        verbose: Progress on standard error: 1 always, 0 never, None for a long fit in a terminal.

    Attributes:
        best_params_: The winning values.
        best_estimator_: A clone of the estimator with them, fitted on all the rows.
        best_score_: Minus its sequential rank in nats, so that higher is better.
        results_: One row per setting, the winner first, as columns for a DataFrame: ``params``,
            ``param_NAME``, the winner's ``loss_rank``, how many ``blocks`` a setting was scored on,
            the nats that it was ``behind`` on those, ``seconds``, and any ``problem``.
        study_: The Optuna study. A setting's value is the winner's rank, plus what it is behind.
        blend_: With ``blend``, the mixture: its ``estimators_`` and ``weights_``.

    Example:
        >>> from sklearn.linear_model import Ridge
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True)
        >>> LossRankSearch(Ridge(), {"alpha": [0.1, 100]}).fit(X, y).best_params_
        {'alpha': 0.1}
    """

    loss: Any = None  # for pickles from before this parameter

    def __init__(
        self,
        estimator: Any,
        params: Any,
        *,
        loss: Any = None,
        blend: bool = False,
        n_trials: int | None = None,
        timeout: float | None = None,
        storage: Any = None,
        study_name: str | None = None,
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.params = params
        self.loss = loss
        self.blend = blend
        self.n_trials = n_trials
        self.timeout = timeout
        self.storage = storage
        self.study_name = study_name
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        groups: Any = None,
        time: Any = None,
        **fit_params: Any,
    ) -> Self:
        """Search, and refit the winner.

        Args:
            X: Whatever the estimator takes. It is only sliced by rows.
            y: Numbers or labels, of shape (n,) or (n, outputs).
            sample_weight: Weights the fits and the rank. In a pipeline it goes to the last step.
            groups: A column's name, or each row's group. Settings are ranked on unseen groups.
            time: A column's name, or each row's time. Settings are ranked on later rows.
            **fit_params: For the estimator's ``fit``. Those with a value for each row are sliced.
        """
        if self.loss is None:
            warn_of_own_loss(self.estimator, "loss=")
        seed, grid = self._study_options().seed, Grid(self.params)
        firsts = [grid.values(labels) for labels in grid.firsts()]
        check_names(self.estimator, firsts)
        first = configured(self.estimator, firsts[0])
        given = {"sample_weight": sample_weight, "groups": groups, "time": time}
        judge = RankJudge(first, X, y, loss=self.loss, params=fit_params, seed=seed, **given)
        options: Params = {"seed": seed, "shortcuts": True, "independent": not judge.keys}
        options["times"] = row_times(judge)
        task = SettingsTask(
            self.estimator, grid.values, judge.table, judge.folds(), judge, **options
        )
        count = self.n_trials or (grid.size if grid.listed else _DRAWS)
        job = RankJob(Race(task), grid, self.params, count, seed, judge, self.loss)
        self._search(job, UserData(X, y, fit_params, sample_weight))
        return self

    def _set_results(self, job: RankJob) -> list[str]:
        rows = job.rows()
        if rows[0]["problem"]:
            # Data of the wrong type raises a TypeError, as it would in the estimator itself.
            mistyped = all(row["problem"].startswith("TypeError") for row in rows)
            raise (TypeError if mistyped else ValueError)(
                f"All {len(rows)} setting(s) failed. {_reasons(rows)}"
            )
        self.results_ = _columns(rows)
        self.best_params_, self.best_score_ = rows[0]["params"], -rows[0]["loss_rank"]
        return _failure_notes(rows)

    transform = delegated("transform")
    inverse_transform = delegated("inverse_transform")
    classes_ = _borrowed("classes_")
    n_features_in_ = _borrowed("n_features_in_")
    feature_names_in_ = _borrowed("feature_names_in_")

    @available_if(predictor_has("score"))
    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The ``score`` of ``best_estimator_``: R² or accuracy, not a rank."""
        check_is_fitted(self)
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        return float(predictor(self).score(X, y, **weights))

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), deepcopy(get_tags(self.estimator))
        for name in ("estimator_type", "classifier_tags", "regressor_tags", "transformer_tags"):
            setattr(tags, name, getattr(inner, name))
        tags.input_tags, tags.target_tags = inner.input_tags, inner.target_tags
        tags.target_tags.required = True
        return tags


def _columns(rows: list[Params]) -> dict[str, list[Any]]:
    params = [row["params"] for row in rows]
    names = dict.fromkeys(name for values in params for name in values)
    return {
        "params": params,
        **{f"param_{name}": [values.get(name) for values in params] for name in names},
        **{column: [row[column] for row in rows] for column in _COLUMNS},
    }


def _failure_notes(rows: list[Params]) -> list[str]:
    """One warning for all the settings that failed, or none."""
    failed = [row for row in rows if row["problem"]]
    partly = [row for row in rows if row["note"] and not row["problem"]]
    parts = []
    if failed:
        parts.append(f"{len(failed)} of {len(rows)} settings failed. {_reasons(failed)}")
    if partly:
        parts.append(
            f"{len(partly)} of {len(rows)} settings failed only on early blocks, which were "
            f"predicted without them. {_reasons(partly)}"
        )
    return [" ".join(parts)] if parts else []


def _reasons(rows: list[Params]) -> str:
    """The commonest errors of these settings, as sentences."""
    counts = Counter(row["problem"] or row["note"] for row in rows)
    return " ".join(f"{text.rstrip('.')}." for text, _ in counts.most_common(_REASONS))
