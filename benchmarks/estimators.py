"""Searches over the user's estimator against their namesakes. Name parts to run only those."""

import multiprocessing
import re
import subprocess
import sys
import warnings
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import optuna
from lightgbm import LGBMRegressor
from optuna.distributions import FloatDistribution, IntDistribution
from sklearn import model_selection as theirs
from sklearn.base import clone

from lorp_opt import LossRankSearch
from lorp_opt import model_selection as ours

from . import classification
from .folders import cpu
from .grids import CLASSES, NUMBERS, QUIET, SQUARED, Case, class_splits, number_splits
from .publish import DOCS, geometric_mean, publish
from .tables import MAIN, Split, Table

PAGE = "benchmarks.md"
FLIGHTS = Table(
    "nycflights13", "flights", "arr_delay", "year carrier flight tailnum dest time_hour"
)
BASELINE, SAME, FREE = "scikit-learn", "`cv=5`", "no `cv`"
# The rows of a split are shuffled already.
METHODS: dict[str, Callable[[Case, dict], Any]] = {
    BASELINE: lambda c, grid: theirs.GridSearchCV(c.estimator, grid, scoring=c.scoring, cv=5),
    SAME: lambda c, grid: ours.GridSearchCV(c.estimator, grid, scoring=c.scoring, cv=5),
    FREE: lambda c, grid: ours.GridSearchCV(c.estimator, grid, scoring=c.scoring),
    "`blend=True`": lambda c, g: ours.GridSearchCV(c.estimator, g, scoring=c.scoring, blend=True),
    "`LossRankSearch`": lambda c, grid: LossRankSearch(c.estimator, grid),
}
BOOSTER = {
    "n_estimators": IntDistribution(20, 500, log=True),
    "learning_rate": FloatDistribution(0.01, 0.3, log=True),
    "num_leaves": IntDistribution(4, 64, log=True),
    "min_child_samples": IntDistribution(2, 40, log=True),
    "colsample_bytree": FloatDistribution(0.4, 1),
    "reg_lambda": FloatDistribution(1e-3, 10, log=True),
}


def measure(case: Case, split: Split) -> list[tuple[float, float]]:
    """The test error and the seconds of each method, then the seconds of ``cross_val_score``."""
    grid, found, searches = case.grid(split.X.shape[1]), [], {}
    for name, method in METHODS.items():
        searches[name], seconds = cpu(method(case, grid).fit, split.X, split.y)
        found.append((case.error(searches[name], split), seconds))
    own, given = searches[SAME], searches[BASELINE].cv_results_["mean_test_score"]
    np.testing.assert_allclose(own.best_score_, given[own.best_index_], rtol=1e-6)
    winner = searches[BASELINE].best_estimator_
    for module in (theirs, ours):
        _, seconds = cpu(module.cross_val_score, winner, split.X, split.y, scoring=case.scoring)
        found.append((1, seconds))
    return found


def cells(runs: np.ndarray) -> list[str]:
    """``runs`` has the axes case, table, split, method, and error or seconds."""
    errors, seconds = runs[..., 0].mean(axis=2), runs[..., 1].sum(axis=(0, 1, 2))
    ratios = geometric_mean(errors / errors[..., :1], axis=(0, 1))
    searches = [f"{ratios[i]:.3f} in {seconds[i] / seconds[0]:.2f}" for i in range(1, len(METHODS))]
    return [*searches, f"{seconds[-1] / seconds[-2]:.2f}"]


def grids(place: str, cases: dict[str, Case], tables: list[list[Split]]) -> None:
    runs = np.array([[[measure(c, s) for s in table] for table in tables] for c in cases.values()])
    rows = [[name, *cells(runs[[i]])] for i, name in enumerate(cases)]
    rows.append(["**with a provider**", *cells(runs[[case.one_fit for case in cases.values()]])])
    rows.append(["**all**", *cells(runs)])
    publish(PAGE, place, ["estimator", *list(METHODS)[1:], "`cross_val_score`"], rows)


def by_optuna(split: Split, seed: int) -> Any:
    def objective(trial: optuna.Trial) -> float:
        booster = LGBMRegressor(**QUIET, **trial.params)
        return theirs.cross_val_score(booster, split.X, split.y, scoring=SQUARED).mean()

    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.TPESampler(seed=seed))
    for _ in range(40):
        study.tell(trial := study.ask(BOOSTER), objective(trial))
    return LGBMRegressor(**QUIET, **study.best_params).fit(split.X, split.y)


def boosting() -> None:
    found = defaultdict(list)
    for seed, split in enumerate(split for table in MAIN for split in number_splits(table, 2)):
        options = {"n_trials": 40, "scoring": SQUARED, "random_state": seed, "blend": True}
        search = ours.OptunaSearchCV(LGBMRegressor(**QUIET), BOOSTER, **options)
        _, blended = cpu(search.fit, split.X, split.y)
        winner, refit = cpu(clone(search.best_estimator_).fit, split.X, split.y)
        for name, (model, seconds) in {
            "Optuna with 5-fold `cross_val_score`": cpu(by_optuna, split, seed),
            "`OptunaSearchCV`": (winner, blended - search.refit_time_ + refit),
            "with `blend=True`": (search, blended),
        }.items():
            found[name].append((split.error(model.predict(split.X_test)) ** 0.5, seconds))
    runs = np.array(list(found.values()))
    rows = [
        [name, f"{geometric_mean(own[:, 0] / runs[0, :, 0]):.3f}", f"{own[:, 1].mean():.1f}"]
        for name, own in zip(found, runs, strict=True)
    ]
    for row, own in zip(rows, runs, strict=True):
        row.append(f"{own[:, 1].sum() / runs[0, :, 1].sum():.2f}")
    publish(PAGE, "boosting", ["search", "test RMSE", "seconds", "time"], rows)


def on_flights(name: str, method: str, split: Split) -> tuple[float, float, float]:
    """In a process of its own. The error, the seconds and the peak memory in MB."""
    case = NUMBERS[name]
    search, seconds = cpu(METHODS[method](case, case.grid(split.X.shape[1])).fit, split.X, split.y)
    status = Path("/proc/self/status").read_text()  # getrusage would count the parent too
    peak = int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) / 1e3
    return case.error(search, split), seconds, peak


def large() -> None:
    [split], rows = number_splits(FLIGHTS, 1, train=100_000, test=20_000), []
    for name in ("ridge on splines", "lasso", "LightGBM"):
        found = []
        for method in (BASELINE, SAME, FREE):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                found.append(pool.submit(on_flights, name, method, split).result())
        ratios = np.divide(found[1:], found[0])
        shown = (f"{error:.3f} in {share:.2f}, memory {peak:.2f}" for error, share, peak in ratios)
        rows.append([name, f"{found[0][1]:.0f} s, {found[0][2]:.0f} MB", *shown])
    publish(PAGE, "large", ["estimator", BASELINE, SAME, FREE], rows)


def readme() -> None:
    """The README's search, with either import. The least of three times."""
    blocks = re.findall(r"```python\n(.*?)```", (DOCS.parent / "README.md").read_text(), re.DOTALL)
    code = next(block for block in blocks if "GridSearchCV" in block)
    rows = []
    for module in ("sklearn", "lorp_opt"):
        names: dict[str, Any] = {}
        exec(code.replace("from lorp_opt.", f"from {module}."), names)
        search = names["search"]
        seconds = min(cpu(search.fit, names["X"], names["y"])[1] for _ in range(3))
        rows.append([f"`{module}`", f"{seconds:.2f}", f"{search.best_score_:.4f}"])
    publish(PAGE, "readme", ["import from", "seconds", "`best_score_`"], rows)


def suite() -> None:
    """scikit-learn's own tests of its searches, with these two classes in their place."""
    program = """if True:
        import pytest, sklearn.model_selection as theirs, lorp_opt.model_selection as ours
        theirs.GridSearchCV, theirs.RandomizedSearchCV = ours.GridSearchCV, ours.RandomizedSearchCV
        from sklearn.model_selection.tests import test_search
        assert test_search.GridSearchCV is ours.GridSearchCV
        pytest.main([test_search.__file__, "-q", "-c/dev/null", "-pno:cacheprovider", "-Wignore"])
    """
    output = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True).stdout
    counts = {word: n for n, word in re.findall(r"(\d+) (\w+)", output.decode().splitlines()[-1])}
    header = ["passed", "failed", "skipped"]
    publish(PAGE, "suite", header, [[counts.get(word, 0) for word in header]])


PARTS = {
    "numbers": lambda: grids("numbers", NUMBERS, [number_splits(table, 2) for table in MAIN]),
    "classes": lambda: grids(
        "classes", CLASSES, [class_splits(t, 4) for t in classification.TABLES]
    ),
    "boosting": boosting,
    "large": large,
    "readme": readme,
    "suite": suite,
}


def main() -> None:
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    with warnings.catch_warnings(action="ignore"):
        for name in sys.argv[1:] or PARTS:
            PARTS[name]()


if __name__ == "__main__":
    main()
