"""``GridSearchCV`` and ``RandomizedSearchCV``."""

from typing import Any, ClassVar, Self

import numpy as np
import sklearn
from sklearn import model_selection
from sklearn.utils import indexable

from ..common.types import Params
from ..held_out.table import UserData
from .grid import Listed
from .scored_job import ScoredJob
from .scored_search import ScoredSearch
from .task import Setting


class _ListedSearch(ScoredSearch):
    """A search whose settings are all known at the start."""

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Race the settings, and refit the winner.

        Args:
            X: Whatever the estimator takes. It is only sliced by rows.
            y: Its target, if it takes one.
            **params: As in scikit-learn: for the estimator's ``fit``, the scorer and the splitter.
        """
        if self._only_scikit_learn_can():
            return super().fit(X, y, **params)
        self._validate_params()
        self._get_scorers()  # which checks them
        X, y = indexable(X, y)
        routed = self._get_routed_params_for_fit(params)
        grids, candidates = self._candidates()
        if not candidates:
            raise ValueError("No fits were performed. Were there no candidates?")
        table = UserData(X, y, dict(routed.estimator.fit))
        self._search(self._new_job(Listed(candidates), grids, table, routed), table)
        return self

    def _candidates(self) -> tuple[Any, list[Params]]:
        """The grids as they were given, and the settings that scikit-learn would try."""
        raise NotImplementedError

    def _only_scikit_learn_can(self) -> bool:
        """Whether scikit-learn's loop must run: for callbacks, array API or own ``_run_search``."""
        own = type(self)._run_search.__module__ != model_selection.GridSearchCV.__module__
        watched = bool(getattr(self, "_skl_callbacks", None))
        return own or watched or sklearn.get_config()["array_api_dispatch"]

    def _set_results(self, job: ScoredJob) -> list[str]:
        race = job.race
        assert isinstance(job.space, Listed)
        listed = (race.entrants[Setting(labels).key] for labels in job.space)
        entrants = [entrant for entrant in listed if entrant.scores]
        board = self._conclude(job, entrants)
        results = self._format_results(
            [dict(race.values(entrant)) for entrant in entrants],
            self.n_splits_,
            [row for entrant in entrants for row in board.rows(entrant)],
            {"pruned": [not race.complete(entrant) for entrant in entrants]},
        )
        for place, entrant in enumerate(entrants):
            for column in board.missed(entrant):
                results[column][place] = np.nan
        self.cv_results_ = results
        if self.refit or not board.several:
            self.best_index_ = self._select_best_index(self.refit, board.main, results)
            if not callable(self.refit):
                self.best_score_ = results[f"mean_test_{board.main}"][self.best_index_]
            self.best_params_ = results["params"][self.best_index_]
        return []


class GridSearchCV(_ListedSearch, model_selection.GridSearchCV):
    """scikit-learn's ``GridSearchCV``, with fewer fits. It takes the same arguments, and these.

    With ``cv``, the settings race on those very splits, and the hopeless ones are dropped early.
    Without it, an estimator that has a hat provider is fitted once for each setting.

    Args:
        blend: Whether to predict with a mixture of the best settings.
        timeout: Seconds after which no new fit starts, but for those that the leader lacks.
        storage: A journal file's path, a database URL or an Optuna storage. A rerun continues it.
        study_name: The study's name in that storage.
        prune: False scores every setting on every split, so that no mean is an estimate.

    Attributes:
        cv_results_: Also has ``pruned``, which marks the settings that were dropped. Their means
            and ranks are estimates, and the splits that they missed hold NaN.
        study_: An Optuna study, with a trial for each setting.
        blend_: With ``blend``, the mixture: its ``estimators_`` and ``weights_``.

    Example:
        >>> from sklearn.datasets import load_iris
        >>> from sklearn.svm import SVC
        >>> GridSearchCV(SVC(), {"C": [0.001, 1]}).fit(*load_iris(return_X_y=True)).best_params_
        {'C': 1}
    """

    _parameter_constraints: ClassVar[Params] = {
        **model_selection.GridSearchCV._parameter_constraints,
        **ScoredSearch._parameter_constraints,
    }

    def __init__(
        self,
        estimator: Any,
        param_grid: Any,
        *,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: Any = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        error_score: Any = np.nan,
        return_train_score: bool = False,
        blend: bool = False,
        timeout: float | None = None,
        storage: Any = None,
        study_name: str | None = None,
        prune: bool = True,
    ) -> None:
        super().__init__(
            estimator,
            param_grid,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            error_score=error_score,
            return_train_score=return_train_score,
        )
        self.blend = blend
        self.timeout = timeout
        self.storage = storage
        self.study_name = study_name
        self.prune = prune

    def _candidates(self) -> tuple[Any, list[Params]]:
        return self.param_grid, list(model_selection.ParameterGrid(self.param_grid))


class RandomizedSearchCV(_ListedSearch, model_selection.RandomizedSearchCV):
    """scikit-learn's ``RandomizedSearchCV``, with fewer fits. It draws the same settings.

    Its further arguments and attributes are those of :class:`GridSearchCV`. With ``storage``, a
    ``random_state`` of None is 0, so that a rerun draws the same settings again.

    Example:
        >>> from scipy.stats import loguniform
        >>> from sklearn.linear_model import Ridge
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True)
        >>> search = RandomizedSearchCV(Ridge(), {"alpha": loguniform(0.01, 10)}, random_state=0)
        >>> round(float(search.fit(X, y).best_score_), 2)
        0.48
    """

    _parameter_constraints: ClassVar[Params] = {
        **model_selection.RandomizedSearchCV._parameter_constraints,
        **ScoredSearch._parameter_constraints,
    }

    def __init__(
        self,
        estimator: Any,
        param_distributions: Any,
        *,
        n_iter: int = 10,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: Any = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        random_state: Any = None,
        error_score: Any = np.nan,
        return_train_score: bool = False,
        blend: bool = False,
        timeout: float | None = None,
        storage: Any = None,
        study_name: str | None = None,
        prune: bool = True,
    ) -> None:
        super().__init__(
            estimator,
            param_distributions,
            n_iter=n_iter,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            random_state=random_state,
            error_score=error_score,
            return_train_score=return_train_score,
        )
        self.blend = blend
        self.timeout = timeout
        self.storage = storage
        self.study_name = study_name
        self.prune = prune

    def _candidates(self) -> tuple[Any, list[Params]]:
        seed = 0 if self.random_state is None and self.storage is not None else self.random_state
        grids = self.param_distributions
        return grids, list(model_selection.ParameterSampler(grids, self.n_iter, random_state=seed))
