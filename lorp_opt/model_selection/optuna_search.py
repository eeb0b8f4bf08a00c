"""``OptunaSearchCV``: a race of the settings that TPE, or the user's own study, draws."""

import json
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from math import inf
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
import optuna
from optuna.distributions import BaseDistribution
from optuna.study import StudyDirection
from optuna.trial import BaseTrial, FixedTrial, FrozenTrial, TrialState
from scipy.stats import rankdata
from sklearn.utils import check_random_state, indexable
from sklearn.utils.validation import check_is_fitted

from ..common.quiet import quiet_optuna
from ..common.types import Params
from ..explain.progress import Progress
from ..held_out.table import UserData, sliced, take
from ..study.options import check_positive, seed_of
from .epochs import score_epochs
from .grid import Grid, Listed, suggest
from .race import Entrant
from .running import attempt_here
from .scored_job import ScoredJob
from .scored_search import ScoredSearch
from .sklearn_searches import GridSearchCV
from .suggested import Suggested, checked_values
from .task import Setting
from .trials import SETTING


def _of_study(name: str) -> property:
    def get(search: "OptunaSearchCV") -> Any:
        check_is_fitted(search)
        return getattr(search.study_, name)

    return property(get, doc=f"The ``{name}`` of ``study_``.")


class OptunaSearchCV(ScoredSearch):
    """Optuna's ``OptunaSearchCV``, with fewer fits. It takes the same arguments.

    Its further arguments, and ``blend_``, are those of :class:`GridSearchCV`. A trial that is
    dropped is pruned. ``study``, ``callbacks``, ``catch`` and ``enable_pruning`` leave the loop to
    ``study.optimize``: trials then come one by one, and ``n_jobs`` counts threads.

    ``param_distributions`` may also be a function that takes a trial, and returns the values for
    ``set_params``. ``best_params_`` then holds those values, and ``study_`` the suggestions.

    Example:
        >>> from optuna.distributions import FloatDistribution
        >>> from sklearn.datasets import load_iris
        >>> from sklearn.svm import SVC
        >>> search = OptunaSearchCV(SVC(), {"C": FloatDistribution(0.01, 100, log=True)})
        >>> bool(search.fit(*load_iris(return_X_y=True)).best_score_ > 0.9)
        True
    """

    _parameter_constraints: ClassVar[Params] = {
        **{
            name: allowed
            for name, allowed in GridSearchCV._parameter_constraints.items()
            if name not in ("pre_dispatch", "param_grid")
        },
        "param_distributions": [Mapping, callable],
    }

    def __init__(
        self,
        estimator: Any,
        param_distributions: Mapping[str, Any] | Callable[[BaseTrial], Mapping[str, Any]],
        *,
        cv: Any = None,
        enable_pruning: bool = False,
        error_score: Any = np.nan,
        max_iter: int = 1000,
        n_jobs: int | None = None,
        n_trials: int | None = 10,
        random_state: Any = None,
        refit: Any = True,
        return_train_score: bool = False,
        scoring: Any = None,
        study: optuna.Study | None = None,
        subsample: float = 1.0,
        timeout: float | None = None,
        verbose: int = 0,
        callbacks: list[Callable[[optuna.Study, FrozenTrial], None]] | None = None,
        catch: Any = (),
        blend: bool = False,
        storage: Any = None,
        study_name: str | None = None,
        prune: bool = True,
    ) -> None:
        self.estimator = estimator
        self.param_distributions = param_distributions
        self.cv = cv
        self.enable_pruning = enable_pruning
        self.error_score = error_score
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.n_trials = n_trials
        self.random_state = random_state
        self.refit = refit
        self.return_train_score = return_train_score
        self.scoring = scoring
        self.study = study
        self.subsample = subsample
        self.timeout = timeout
        self.verbose = verbose
        self.callbacks = callbacks
        self.catch = catch
        self.blend = blend
        self.storage = storage
        self.study_name = study_name
        self.prune = prune

    best_trial_ = _of_study("best_trial")
    trials_ = _of_study("trials")
    user_attrs_ = _of_study("user_attrs")
    set_user_attr = _of_study("set_user_attr")
    trials_dataframe = _of_study("trials_dataframe")

    @property
    def n_trials_(self) -> int:
        return len(self.trials_)

    def fit(self, X: Any, y: Any = None, groups: Any = None, **params: Any) -> Self:
        """Search, and refit the winner. ``params`` are as for :meth:`GridSearchCV.fit`."""
        self._check_options()
        X, y = indexable(X, y)
        params |= {} if groups is None else {"groups": groups}
        routed = self._get_routed_params_for_fit(params)
        whole = table = UserData(X, y, dict(routed.estimator.fit))
        unseeded = self.random_state is None and self.storage is not None
        random = check_random_state(0 if unseeded else self.random_state)
        size = self.subsample if isinstance(self.subsample, Integral) else self.subsample * whole.n
        rows = self.sample_indices_ = np.arange(whole.n)
        if size < whole.n:
            rows = self.sample_indices_ = np.sort(random.choice(rows, int(size), replace=False))
            routed = self._get_routed_params_for_fit(sliced(params, rows, whole.n))
            table = UserData(take(X, rows), take(y, rows), dict(routed.estimator.fit))
        grids = self.param_distributions
        drawn = Suggested if callable(grids) else Grid
        space = Listed([]) if self._optuna_leads() else drawn(grids)  # type: ignore[arg-type]
        self._search(self._new_job(space, grids, table, routed, seed_of(random)), whole)
        return self

    def _optuna_leads(self) -> bool:
        """Whether an option needs the loop to be that of ``study.optimize``."""
        return bool(self.study is not None or self.callbacks or self.catch or self.enable_pruning)

    def _race(self, job: Any, progress: Progress) -> tuple[Any, str | None]:
        if self._optuna_leads():
            self._optimize(job, job.space)
            return job, None
        job, stopped = super()._race(job, progress)
        # As in Optuna's own search, a timeout is an ordinary way to end, and draws no warning.
        return job, None if stopped == "ran out of time" else stopped

    def _check_options(self) -> None:
        self._validate_params()
        self._get_scorers()
        check_positive("max_iter", self.max_iter, Integral)
        if callable(self.refit):
            raise ValueError("refit is True, False or the name of a scorer.")
        if self.enable_pruning and not hasattr(self.estimator, "partial_fit"):
            raise ValueError("enable_pruning needs an estimator with partial_fit.")
        if self.enable_pruning and self.blend:
            raise ValueError("blend=True cannot go with enable_pruning.")
        if self.study is not None and self.study.directions != [StudyDirection.MAXIMIZE]:
            raise ValueError("The direction of study must be 'maximize'.")
        if self._optuna_leads():
            if self.storage is not None:
                raise ValueError(
                    "storage cannot go with study, callbacks, catch or enable_pruning. Pass a "
                    "study that has its own storage."
                )
            given = self.param_distributions
            for name, each in () if callable(given) else given.items():
                if not isinstance(each, BaseDistribution):
                    raise ValueError(f"The value of {name} must be an Optuna distribution.")

    def _optimize(self, job: ScoredJob, listed: Listed) -> None:
        """Set ``study_`` by ``study.optimize``. Each of its trials is raced as a batch of one."""
        race, lock = job.race, threading.Lock()  # a thread holds the lock to touch the race
        race.expect_draws(job.count)

        def run(entrant: Entrant) -> None:
            steps = race.run_batch([[entrant]])
            results: Any = None
            with suppress(StopIteration):
                while True:
                    with lock:
                        requests = steps.send(results)
                    results = attempt_here(race.task, requests)
                    for result in results:
                        job.see(result)

        def objective(trial: optuna.Trial) -> float:
            if callable(given := self.param_distributions):
                values = checked_values(given(trial))
            else:
                values = {name: suggest(trial, name, kind) for name, kind in given.items()}
            with lock:
                # Its number keeps a repeated setting apart from the one that is still running.
                [entrant] = race.enter([Setting(listed.add(values) | {"trial": trial.number})])
            if self.enable_pruning:
                pruned = score_epochs(race, entrant, trial, self.max_iter, self.error_score)
            else:
                run(entrant)
                pruned = not race.complete(entrant)
            with lock:
                board = job.scoreboard()
                attributes = board.attributes(entrant)
            for name, value in attributes.items():
                trial.set_user_attr(name, value)
            mean = attributes[f"mean_test_{board.main}"]
            if pruned and not self.enable_pruning:
                trial.report(mean, len(entrant.splits))  # which is what a sampler learns from
            if pruned:
                raise optuna.TrialPruned
            return mean

        with quiet_optuna():
            sampler = optuna.samplers.TPESampler(seed=job.seed)
            study = self.study or optuna.create_study(direction="maximize", sampler=sampler)
            self.study_ = study
            study.optimize(
                objective, self.n_trials, self.timeout, self.n_jobs or 1, self.catch, self.callbacks
            )

    def _values_of(self, trials: list[FrozenTrial], job: ScoredJob) -> list[Params]:
        """Each trial's values for ``set_params``, also if it is from an earlier search."""
        race, function = job.race, self.param_distributions
        own = {entrant.setting.key: dict(race.values(entrant)) for entrant in race.scored()}
        numbered = {}
        if self._optuna_leads():
            numbered = {e.setting.labels["trial"]: race.values(e) for e in race.entrants.values()}

        def values(trial: FrozenTrial) -> Params:
            if (key := trial.system_attrs.get(SETTING, "")) in own:
                return own[key]
            if callable(function) and trial.number in numbered:
                return numbered[trial.number]
            with suppress(Exception):  # it was cut short, or is from another space
                if not isinstance(job.space, Listed):
                    return job.space.values(json.loads(key))
                if callable(function):
                    return checked_values(function(FixedTrial(trial.params, trial.number)))
            return trial.params

        return list(map(values, trials))

    def _set_results(self, job: ScoredJob) -> list[str]:
        """They are read from the study, which may hold earlier trials too."""
        entrants = job.race.scored()
        board, trials = self._conclude(job, entrants), self.study_.trials
        params = self._values_of(trials, job)
        names = dict.fromkeys(name for trial in trials for name in trial.user_attrs)
        results: Params = {name: [t.user_attrs.get(name, np.nan) for t in trials] for name in names}
        for name in board.metrics:
            means = np.nan_to_num(results.get(f"mean_test_{name}", []), nan=-inf)
            results[f"rank_test_{name}"] = rankdata(-means, method="min").astype(int).tolist()
        for name in dict.fromkeys(name for values in params for name in values):
            results[f"param_{name}"] = [values.get(name) for values in params]
        pruned = [trial.state == TrialState.PRUNED for trial in trials]
        self.cv_results_ = results | {"params": params, "pruned": pruned}
        best = self.study_.best_trial
        self.best_index_, self.best_score_ = best.number, best.value
        self.best_params_ = params[best.number]
        return []
