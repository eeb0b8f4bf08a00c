"""A search over any scikit-learn estimator's parameters, by the sequential rank."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable
from copy import deepcopy
from typing import Any, Self

from sklearn.base import MetaEstimatorMixin
from sklearn.utils import Tags, get_tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from ..common.described import described
from ..common.errors import LossRankWarning
from ..common.public import public
from ..common.types import Params
from ..explain.progress import Progress, show_progress
from ..held_out.table import Table
from ..study.dispatch import carry_out, deadline_of, join_study
from ..study.options import StudyOwner
from ..study.storage import open_store
from ..study.workers import off_cluster
from .grid import Grid
from .learners import configured, weight_argument
from .race import Race
from .task import Contest, Lap

STUDY_FORMAT = 1
ATTRIBUTE = "lorp_opt_search"
_OTHER_DATA = "other data: X, y, the weights, the groups or the times differ"
_REASONS = 2  # distinct errors that a message quotes


def _best_has(name: str) -> Callable[["LossRankSearch"], bool]:
    return lambda search: hasattr(getattr(search, "best_estimator_", search.estimator), name)


def _delegated(name: str) -> Any:
    def method(self: "LossRankSearch", X: Any) -> Any:
        check_is_fitted(self)
        return getattr(self.best_estimator_, name)(X)

    method.__name__, method.__qualname__ = name, f"LossRankSearch.{name}"
    method.__doc__ = f"The ``{name}`` of ``best_estimator_``."
    return available_if(_best_has(name))(method)


def _borrowed(name: str) -> property:
    return property(lambda self: getattr(self.best_estimator_, name), doc="Of ``best_estimator_``.")


@public
class LossRankSearch(MetaEstimatorMixin, StudyOwner):
    """Chooses an estimator's parameters by their sequential rank, and refits it on all the rows.

    Args:
        estimator: A scikit-learn regressor, classifier or pipeline.
        params: From a parameter's name to a list of values, an Optuna or SciPy distribution, or an
            ``Int``, ``Float`` or ``Choice``. Or a list of such dicts.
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
        best_score_: Minus its rank in nats, so that higher is better, as in scikit-learn.
        results_: One row per setting, the winner first, as columns for a DataFrame.
        study_: The Optuna study. It has a trial for each stage that a setting reached.
    """

    def __init__(
        self,
        estimator: Any,
        params: Any,
        *,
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
        self.n_trials = n_trials
        self.timeout = timeout
        self.storage = storage
        self.study_name = study_name
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def fit(
        self, X: Any, y: Any, sample_weight: Any = None, groups: Any = None, time: Any = None
    ) -> Self:
        """Search, and refit the winner.

        Args:
            X: Whatever the estimator takes. It is only sliced by rows.
            y: Numbers or labels, of shape (n,) or (n, outputs).
            sample_weight: Weights the fits and the rank. In a pipeline it goes to the last step.
            groups: A column's name, or each row's group. Settings are ranked on unseen groups.
            time: A column's name, or each row's time. Settings are ranked on later rows.
        """
        with show_progress(self.verbose, _leader) as progress:
            notes = self._search(X, y, sample_weight, progress, groups=groups, time=time)
        for note in notes:
            warnings.warn(note, LossRankWarning, stacklevel=2)
        return self

    def _search(
        self, X: Any, y: Any, sample_weight: Any, progress: Progress, **dependence: Any
    ) -> list[str]:
        """Set the fitted attributes, and return what the user should be warned of."""
        options, grid = self._study_options(), Grid(self.params)
        deadline = deadline_of(options)
        grid.check_names(self.estimator)
        first = configured(self.estimator, grid.values(grid.firsts()[0]), options.seed)
        weight_argument(first, sample_weight)
        table = Table(first, X, y, sample_weight, options.seed, **dependence)
        contest = Contest(self.estimator, grid, table, options.seed)
        with open_store(options.storage, deadline) as store:
            if options.storage is None:  # nothing can resume it, so the data need not be hashed
                join_study(store, options.name, ATTRIBUTE, {"format": STUDY_FORMAT})
            else:
                record = _record(contest)
                _check(join_study(store, options.name, ATTRIBUTE, record), record, options.name)
            plan = Race(contest, options.n_trials).steps
            run = carry_out(
                contest, plan, store, options.name, options.n_jobs, deadline, notify=progress.notify
            )

        laps = _furthest(run.results.values())
        if laps[0].failed:
            # As the estimator itself would, for data of the wrong type.
            mistyped = all(str(lap.problem).startswith("TypeError") for lap in laps)
            raise (TypeError if mistyped else ValueError)(
                f"All {len(laps)} setting(s) failed. {_reasons(laps)}"
            )
        self.study_, self.results_ = run.study, _results(contest, laps, run.results.values())
        self.best_params_, self.best_score_ = grid.values(laps[0].candidate.labels), -laps[0].score
        progress.final_fit()
        best = configured(self.estimator, self.best_params_, options.seed)
        with off_cluster():
            best.fit(X, y, **weight_argument(best, sample_weight))
        self.best_estimator_ = best
        return _notes(laps, run.stopped)

    predict = _delegated("predict")
    predict_proba = _delegated("predict_proba")
    predict_log_proba = _delegated("predict_log_proba")
    decision_function = _delegated("decision_function")
    classes_ = _borrowed("classes_")
    n_features_in_ = _borrowed("n_features_in_")
    feature_names_in_ = _borrowed("feature_names_in_")

    @available_if(_best_has("score"))
    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The ``score`` of ``best_estimator_``: R² or accuracy, not a rank."""
        check_is_fitted(self)
        weights = {} if sample_weight is None else {"sample_weight": sample_weight}
        return float(self.best_estimator_.score(X, y, **weights))

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), deepcopy(get_tags(self.estimator))
        for name in ("estimator_type", "classifier_tags", "regressor_tags"):
            setattr(tags, name, getattr(inner, name))
        tags.input_tags, tags.target_tags = inner.input_tags, inner.target_tags
        tags.target_tags.required = True
        return tags


def _leader(lap: Lap) -> str:
    return ", ".join(f"{name}={label}" for name, label in lap.candidate.labels.items())


def _record(contest: Contest) -> Params:
    """What a stored study remembers. See docs/formats.md."""
    return {
        "format": STUDY_FORMAT,
        "data": contest.table.fingerprint(),
        "estimator": described(contest.estimator),
        "params": contest.grid.describe(),
        "random_state": contest.seed,
        "blocks": contest.ends,
    }


def _check(stored: Params | None, record: Params, name: str) -> None:
    if stored is None:
        return
    if stored["format"] > STUDY_FORMAT:
        raise ValueError(
            f"The study {name!r} has format {stored['format']}, and this lorp-opt reads up to "
            f"{STUDY_FORMAT}. Upgrade lorp-opt."
        )
    for part, own in record.items():
        if stored.get(part) != own:
            was = _OTHER_DATA if part == "data" else f"{part} {stored.get(part)}, not {own}"
            raise ValueError(
                f"The study {name!r} was run with {was}. Pass the same {part}, or choose another "
                "study name or storage."
            )


def _furthest(laps: Iterable[Lap]) -> list[Lap]:
    """Each setting's last lap: those that came furthest first, then by score; failures last."""
    last = {lap.candidate.key: lap for lap in sorted(laps, key=lambda lap: (lap.failed, lap.rows))}
    return sorted(last.values(), key=lambda lap: (lap.failed, -lap.rows, lap.score))


def _results(contest: Contest, last: list[Lap], laps: Iterable[Lap]) -> dict[str, list[Any]]:
    seconds: Counter[str] = Counter()
    for lap in laps:
        seconds[lap.candidate.key] += lap.seconds  # type: ignore[assignment]
    winner = last[0].candidate.ranks
    blocks = [len(lap.candidate.ranks) for lap in last]
    params = [contest.grid.values(lap.candidate.labels) for lap in last]
    names = dict.fromkeys(name for values in params for name in values)
    return {
        "params": params,
        **{f"param_{name}": [values.get(name) for values in params] for name in names},
        "loss_rank": [
            lap.score if lap.rows == contest.rows and not lap.failed else None for lap in last
        ],
        "blocks": [None if lap.failed else count for lap, count in zip(last, blocks, strict=True)],
        "behind": [
            None if lap.failed else lap.score - sum(winner[:count])
            for lap, count in zip(last, blocks, strict=True)
        ],
        "seconds": [seconds[lap.candidate.key] for lap in last],
        "problem": [lap.problem for lap in last],
    }


def _notes(laps: list[Lap], stopped: str | None) -> list[str]:
    failed = [lap for lap in laps if lap.failed]
    stumbled = [lap for lap in laps if lap.candidate.stumbles and not lap.failed]
    parts = []
    if failed:
        parts.append(f"{len(failed)} of {len(laps)} settings failed. {_reasons(failed)}")
    if stumbled:
        parts.append(
            f"{len(stumbled)} of {len(laps)} settings failed only on early blocks, which were "
            f"predicted without them. {_reasons(stumbled)}"
        )
    notes = [" ".join(parts)] if parts else []
    if stopped:
        notes.append(f"The search {stopped}; this is the best of {len(laps)} setting(s).")
    return notes


def _reasons(laps: list[Lap]) -> str:
    counts = Counter(lap.problem or lap.candidate.stumbles[0] for lap in laps)
    return " ".join(f"{text.rstrip('.')}." for text, _ in counts.most_common(_REASONS))
