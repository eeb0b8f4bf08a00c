"""Tuning LightGBM and XGBoost, against plain Optuna with one split, early stopping and pruning.

Usage: python -m benchmarks.boosters FOLDER [FOLD]

FOLDER holds the folders ``tabarena`` and ``classification``. Both searches get the same space, the
same estimator and one thread, and both end with a fit on all the training rows.
"""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import optuna
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn.base import clone, is_classifier
from sklearn.metrics import log_loss, root_mean_squared_error
from sklearn.model_selection import train_test_split
from xgboost import XGBClassifier, XGBRegressor
from xgboost.callback import TrainingCallback

from lorp_opt.held_out.partition import LARGE
from lorp_opt.model_selection import OptunaSearchCV

from .folders import arguments, both_kinds, cpu
from .publish import geometric_mean, publish

ROWS = range(10_000, 50_001)  # of a whole table
# XGBoost takes minutes for one search on a column with thousands of categories.
MOST_CATEGORIES = 1000
TRIALS, ROUNDS, PATIENCE = 40, 1000, 50
# The pruner leaves a trial alone for its first rounds. It is asked only every few rounds, since
# asking takes about as long as a round.
WARM_UP, EVERY = 30, 10


def lightgbm_space(trial: optuna.trial.BaseTrial) -> dict[str, Any]:
    return {
        "learning_rate": trial.suggest_float("learning_rate", 0.01, 0.3, log=True),
        "num_leaves": trial.suggest_int("num_leaves", 8, 128, log=True),
        "min_child_samples": trial.suggest_int("min_child_samples", 5, 100, log=True),
        "colsample_bytree": trial.suggest_float("colsample_bytree", 0.4, 1),
        "reg_lambda": trial.suggest_float("reg_lambda", 1e-3, 10, log=True),
    }


def xgboost_space(trial: optuna.trial.BaseTrial) -> dict[str, Any]:
    return {
        "learning_rate": trial.suggest_float("learning_rate", 0.01, 0.3, log=True),
        "max_depth": trial.suggest_int("max_depth", 3, 9),
        "min_child_weight": trial.suggest_float("min_child_weight", 1, 50, log=True),
        "colsample_bytree": trial.suggest_float("colsample_bytree", 0.4, 1),
        "reg_lambda": trial.suggest_float("reg_lambda", 1e-3, 10, log=True),
    }


SPACES = {"LightGBM": lightgbm_space, "XGBoost": xgboost_space}


def booster(library: str, classes: bool) -> Any:
    options = {"n_estimators": ROUNDS, "early_stopping_rounds": PATIENCE, "n_jobs": 1}
    if library == "LightGBM":
        return (LGBMClassifier if classes else LGBMRegressor)(verbose=-1, **options)
    return (XGBClassifier if classes else XGBRegressor)(enable_categorical=True, **options)


def report(trial: optuna.Trial, rounds: int, loss: float) -> None:
    if rounds % EVERY == 0:
        trial.report(loss, rounds)
        if trial.should_prune():
            raise optuna.TrialPruned


class Pruning(TrainingCallback):
    def __init__(self, trial: optuna.Trial) -> None:
        self.trial = trial

    def after_iteration(self, model: Any, epoch: int, evals_log: Any) -> bool:
        [losses] = evals_log["validation_0"].values()
        report(self.trial, epoch + 1, losses[-1])
        return False


def by_optuna(library: str, estimator: Any, X: Any, y: Any, seed: int) -> Any:
    strata = y if is_classifier(estimator) else None
    X_fit, X_held, y_fit, y_held = train_test_split(
        X, y, test_size=0.2, random_state=seed, stratify=strata
    )

    def objective(trial: optuna.Trial) -> float:
        def watch(state: Any) -> None:
            report(trial, state.iteration + 1, state.evaluation_result_list[0][2])

        model, held = clone(estimator).set_params(**SPACES[library](trial)), [(X_held, y_held)]
        if library == "LightGBM":
            model.fit(X_fit, y_fit, eval_set=held, callbacks=[watch])
            trial.set_user_attr("rounds", model.best_iteration_)
            [loss] = model.best_score_["valid_0"].values()
            return loss
        model.set_params(callbacks=[Pruning(trial)]).fit(X_fit, y_fit, eval_set=held, verbose=False)
        trial.set_user_attr("rounds", model.best_iteration + 1)
        return model.best_score

    study = optuna.create_study(
        sampler=optuna.samplers.TPESampler(seed=seed),
        pruner=optuna.pruners.MedianPruner(n_warmup_steps=WARM_UP),
    )
    study.optimize(objective, TRIALS)
    final = {"n_estimators": study.best_trial.user_attrs["rounds"], "early_stopping_rounds": None}
    return clone(estimator).set_params(**study.best_params, **final).fit(X, y)


def by_ours(library: str, estimator: Any, X: Any, y: Any, seed: int) -> Any:
    scoring = "neg_log_loss" if is_classifier(estimator) else "neg_root_mean_squared_error"
    options = {"n_trials": TRIALS, "scoring": scoring, "random_state": seed}
    return OptunaSearchCV(estimator, SPACES[library], **options).fit(X, y)


def named_categories(X: Any) -> Any:
    """XGBoost refuses categories that are truth values."""
    labels = X.select_dtypes("category")
    return X.assign(**{name: X[name].cat.rename_categories(str) for name in labels})


def measure(search: Any, library: str, table: tuple, seed: int) -> tuple[float, float]:
    """The CPU seconds, after the test error that both searches aim at: the RMSE or the log loss."""
    _, classes, X, y, X_test, y_test = table
    if classes:  # XGBoost takes only numbered classes
        y, y_test = (np.searchsorted(np.unique(y), each) for each in (y, y_test))
    X, X_test = named_categories(X), named_categories(X_test)
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    with warnings.catch_warnings(action="ignore"):
        model, seconds = cpu(search, library, booster(library, classes), X, y, seed)
    if classes:
        return log_loss(y_test, model.predict_proba(X_test)), seconds
    return root_mean_squared_error(y_test, model.predict(X_test)), seconds


def cells(runs: np.ndarray) -> list[str]:
    """``runs`` has the axes table, library, search (theirs, ours), and error or seconds."""
    shown = []
    for own in (runs[:, 0], runs[:, 1], runs.reshape(-1, 2, 2)):
        error, seconds = geometric_mean(own[:, 1, 0] / own[:, 0, 0]), own[..., 1].sum(axis=0)
        shown.append(f"{error:.3f} in {seconds[1] / seconds[0]:.2f} of {seconds[0]:.0f} s")
    return shown


def is_suitable(X: Any, X_test: Any) -> bool:
    """With fewer training rows than ``LARGE``, our search races on five folds and is no rival."""
    few = all(X[name].nunique() <= MOST_CATEGORIES for name in X.select_dtypes("category"))
    return few and len(X) + len(X_test) in ROWS and len(X) >= LARGE


def main() -> None:
    folder, fold = arguments(__doc__)
    tables = [table for table in both_kinds(folder, fold) if is_suitable(table[2], table[4])]
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        futures = [
            pool.submit(measure, search, library, table, seed)
            for seed, table in enumerate(tables)
            for library in SPACES
            for search in (by_optuna, by_ours)
        ]
        runs = np.reshape([future.result() for future in futures], (len(tables), len(SPACES), 2, 2))
    rows = [[table[0], f"{len(table[2]):,}", *cells(runs[[i]])] for i, table in enumerate(tables)]
    rows.append(["**all**", "", *cells(runs)])
    publish("benchmarks.md", "boosters", ["table", "training rows", *SPACES, "both"], rows)


if __name__ == "__main__":
    main()
