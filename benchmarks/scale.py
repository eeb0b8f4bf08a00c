"""Time and memory on large tables. ``python -m benchmarks.scale PART…`` runs some of the parts."""

import multiprocessing
import sys
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.datasets import make_classification
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from threadpoolctl import threadpool_limits

import lorp_opt
from lorp_opt_plugins import KNN, KernelRidge

from . import peers
from .publish import publish, regressor, timed
from .synthetic import sine, sine_sample, surface_sample

PAGE = "benchmarks.md"
GRID = np.linspace(0, 1, 2001)[:, None]
GROWTH_FEATURES = 10


def in_own_process(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The result, and the peak memory of a new process in GB, the interpreter's included."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def _with_peak(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    result = function(*arguments)
    status = Path("/proc/self/status").read_text()
    return result, int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def _cpu_timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    with threadpool_limits(1):
        began = time.process_time()
        return function(*arguments), time.process_time() - began


def _spline(X: np.ndarray, y: np.ndarray) -> peers.Predictor:
    return regressor(X, y, families=["spline"]).predict


def _pygam(X: np.ndarray, y: np.ndarray) -> peers.Predictor:
    from pygam import LinearGAM

    return LinearGAM().gridsearch(X, y, progress=False).predict


def _on_sine(method: Callable[..., peers.Predictor], n: int, seeds: int) -> np.ndarray:
    """Mean seconds, and mean squared error against the true curve."""
    method(*sine_sample(200))  # imports are not timed
    runs = [_cpu_timed(method, *sine_sample(n, seed)) for seed in range(seeds)]
    return np.mean([(took, np.mean((f(GRID) - sine(GRID[:, 0])) ** 2)) for f, took in runs], axis=0)


def splines() -> None:
    rows = []
    for n, seeds in ((20_000, 8), (100_000, 3), (1_000_000, 3)):
        for name, method in (("`spline`", _spline), ("pyGAM `gridsearch`", _pygam)):
            if method is _spline or n <= 100_000:
                (took, error), peak = in_own_process(_on_sine, method, n, seeds)
                rows.append([f"{n:,}", name, f"{took:.2f}", f"{error:.2e}", f"{peak:.2f}"])
    publish(PAGE, "splines", ["rows", "method", "seconds", "error", "peak GB"], rows)


def _kernel_reg(X: np.ndarray, y: np.ndarray) -> peers.Predictor:
    from statsmodels.nonparametric.kernel_regression import KernelReg

    with warnings.catch_warnings(action="ignore"):
        model = KernelReg(y, X, var_type="c", reg_type="lc", bw="cv_ls")
    return lambda new: model.fit(new)[0]


def neighbors() -> None:
    (X, y), (X_test, y_test) = surface_sample(100_000), surface_sample(20_000, seed=1)
    grid = {"n_neighbors": [2, 3, 4, 6, 9, 13, 18, 26, 38, 55, 80]}
    methods = {
        "`knn`": lambda: regressor(X, y, families=["knn"]),
        "`GridSearchCV`": lambda: GridSearchCV(KNeighborsRegressor(), grid, cv=5).fit(X, y),
    }
    rows = []
    for name, method in methods.items():
        model, took = timed(method)
        error = np.mean((model.predict(X_test) - y_test) ** 2)
        rows.append(["100,000 × 4", name, f"{took:.2f}", f"{error:.4f}"])
    for name, smoother in (
        ("`kernel`", lambda X, y: regressor(X, y, families=["kernel"]).predict),
        ("statsmodels `KernelReg`", _kernel_reg),
    ):
        took, error = _on_sine(smoother, 2000, 3)
        rows.append(["sine, 2,000", name, f"{took:.2f}", f"{error:.4f}"])
    publish(PAGE, "neighbors", ["data", "method", "seconds", "error"], rows)


def estimates() -> None:
    """The exact ranks come from dense hats that are built here, not by the family."""
    rows, sizes = [], [3, 5, 7, 9, 11, 13, 16, 20, 25, 32, 45]
    for p, seed in ((4, 0), (4, 1), (6, 2)):
        X, y = surface_sample(3000, p, seed)
        X = (X - X.mean(axis=0)) / X.std(axis=0)
        family = KNN(k=sizes, metric="euclidean", scaling="standard")
        model = regressor(X, y, families=[family], losses=["quadratic"], n_trials=len(sizes))
        places = cdist(X, X).argsort(axis=1).argsort(axis=1)
        exact = {k: lorp_opt.loss_rank((places < k) / k, y).value for k in sizes}
        chosen, best = model.best_params_["knn.k"], min(exact, key=exact.__getitem__)
        error = (
            f"{model.loss_rank_ - exact[chosen]:+.1f} ± {model.results_['standard_error'][0]:.1f}"
        )
        rows.append([f"3,000 × {p}", chosen, best, f"{exact[chosen] - exact[best]:.2f}", error])
    header = ["data", "chosen k", "exact best k", "nats lost", "estimate − exact"]
    publish(PAGE, "estimates", header, rows)


def _default(X: np.ndarray, y: np.ndarray) -> peers.Predictor:
    return regressor(X, y).predict


def _catboost(X: np.ndarray, y: np.ndarray) -> peers.Predictor:
    from catboost import CatBoostRegressor

    return CatBoostRegressor(thread_count=1, verbose=0, allow_writing_files=False).fit(X, y).predict


def _on_surface(method: Callable[..., peers.Predictor], n: int) -> tuple[float, float]:
    predict, took = _cpu_timed(method, *surface_sample(n, GROWTH_FEATURES))
    X_test, y_test = surface_sample(20_000, GROWTH_FEATURES, seed=1)
    return took, float(np.mean((predict(X_test) - y_test) ** 2))


def growth() -> None:
    rows = []
    for n in (10**3, 10**4, 10**5, 10**6):
        row = [f"{n:,}"]
        for method in (_default, _catboost):
            (took, error), peak = in_own_process(_on_surface, method, n)
            row += [f"{took:.1f}", f"{peak:.2f}", f"{error:.4f}"]
        rows.append(row)
    header = ["rows", "seconds", "peak GB", "error", "CatBoost's seconds", "peak GB", "error"]
    publish(PAGE, "growth", header, rows)


def _on_classes(peer: bool, n: int, p: int, classes: int) -> tuple[float, float]:
    from catboost import CatBoostClassifier

    options = {"n_informative": 15, "n_redundant": 5, "n_classes": classes, "random_state": 0}
    X, y = make_classification(n + 5000, p, **options)
    quiet = {"thread_count": 1, "verbose": 0, "allow_writing_files": False}
    model = CatBoostClassifier(**quiet) if peer else lorp_opt.LossRankClassifier()
    took = _cpu_timed(model.fit, X[:n], y[:n])[1]
    return took, log_loss(y[n:], model.predict_proba(X[n:]))


def shapes() -> None:
    rows = []
    for n, p, classes in ((100_000, 300, 2), (20_000, 20, 50)):
        rows.append([f"{n:,} × {p}", str(classes)])
        for peer in (False, True):
            (took, error), peak = in_own_process(_on_classes, peer, n, p, classes)
            rows[-1] += [f"{took:.0f}", f"{peak:.2f}", f"{error:.3f}"]
    header = ["table", "classes", "seconds", "peak GB", "log loss"]
    publish(PAGE, "shapes", [*header, "CatBoost's seconds", *header[3:]], rows)


def _search(jobs: int) -> float:
    X, y = surface_sample(1300)
    family = KernelRidge(kernel=["matern", "rbf"], structure="shared", inputs="standard")
    options = {"families": [family], "losses": ["quadratic"], "n_trials": 160, "blend": False}
    return timed(lambda: regressor(X, y, n_jobs=jobs, **options))[1]


def workers() -> None:
    """Two separate searches at once show what the machine's second core is worth."""
    one, two = _search(1), _search(2)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        ceiling = max(pool.map(_search, (1, 1))) / 2
    seconds = {"1": one, "2": two, "two separate searches at once, per search": ceiling}
    rows = [[name, f"{took:.1f}", f"{one / took:.2f}"] for name, took in seconds.items()]
    publish(PAGE, "workers", ["workers", "seconds for 160 trials", "speed-up"], rows)


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (splines, neighbors, estimates, growth, shapes, workers)
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
