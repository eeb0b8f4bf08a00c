"""lorp-opt inside a user's study, and searches over several families against their parts."""

import runpy
import warnings
from contextlib import redirect_stdout
from io import StringIO
from math import log

import numpy as np
import optuna

from lorp_opt import LossRankObjective, LossRankWarning, RegressorFamily, loss_rank

from .publish import DOCS, publish, regressor
from .tables import MAIN

PAGE = "benchmarks.md"
TRIALS = 50
TOLERANCE = 2  # nats
HYBRIDS = [("spline", "knn"), ("lbfr", "kernel", "spline")]


def best_score(X: np.ndarray, y: np.ndarray, **options: object) -> float:
    return regressor(X, y, blend=False, **options).results_["score"][0]


def study_score(X: np.ndarray, y: np.ndarray, planned: bool) -> float:
    objective = LossRankObjective(X, y)
    sampler = objective.sampler() if planned else optuna.samplers.TPESampler(seed=0)
    study = optuna.create_study(sampler=sampler)
    study.optimize(objective, n_trials=TRIALS)
    return study.best_value


def gaps(X: np.ndarray, y: np.ndarray) -> dict[str, float]:
    """Nats by which each search ends behind what it should match."""
    default = best_score(X, y)
    found = {
        f"`objective.sampler()`, {TRIALS} trials | `LossRankRegressor`": study_score(X, y, True)
        - default,
        f"TPE, {TRIALS} trials | `LossRankRegressor`": study_score(X, y, False) - default,
    }
    alone = {name: best_score(X, y, families=[name]) for name in {*sum(HYBRIDS, ())}}
    for names in HYBRIDS:
        behind = best_score(X, y, families=names) - log(len(names)) - min(map(alone.get, names))
        found[f"{' + '.join(names)} | its best family, plus the code"] = behind
    return found


def example_families() -> list[RegressorFamily]:
    found = []
    for name in ("custom_regressor", "principal_components", "forest"):
        with redirect_stdout(StringIO()):
            names = runpy.run_path(str(DOCS.parent / "examples" / f"{name}.py"))
        found += [v() for v in names.values() if RegressorFamily in getattr(v, "__bases__", ())]
    return found


def main() -> None:
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore", LossRankWarning)
    splits = [next(table.splits()) for table in MAIN]
    found = [gaps(split.X, split.y.astype(float)) for split in splits]
    rows = []
    for name in found[0]:
        own = np.array([each[name] for each in found])
        rows.append([name, f"{np.sum(own <= TOLERANCE)} of {len(own)}", f"{max(own.max(), 0):.1f}"])
    publish(PAGE, "studies", ["search", "against", "within 2 nats", "worst"], rows)

    rows = []
    for family in example_families():
        gains = []
        for seed, split in enumerate(splits):
            X, y = split.X[:150], np.random.default_rng(seed).permutation(split.y[:150])
            null = loss_rank(np.zeros((len(y), len(y))), y).value
            gains.append(
                null - best_score(X, y, families=[family], losses=["quadratic"], n_trials=8)
            )
        rows.append([f"`{family.name}`", f"{np.mean(gains):.1f}", f"{max(gains):.1f}"])
    publish(PAGE, "noise", ["plugin", "nats ahead of the null model, mean", "most"], rows)


if __name__ == "__main__":
    main()
