"""Wall-clock time of searches with ``n_jobs=-1`` on both sides. The machine should be idle."""

import multiprocessing
import os
import warnings
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from unittest.mock import patch

import numpy as np
from joblib.externals.loky import get_reusable_executor

from . import ALL_CORES, classification
from .estimators import BASELINE, FREE, METHODS, SAME
from .grids import CLASSES, NUMBERS, class_splits, number_splits
from .publish import publish, timed
from .tables import MAIN, Split

PAGE = "benchmarks.md"
COMPARED = (BASELINE, SAME, FREE)
# Of each kind, tables of about 100, 300 and 500 training rows. First calls use the middle one.
OF_NUMBERS, OF_CLASSES = ("mcycle", "Auto", "concrete"), ("iris", "penguins", "OJ")
CASES = {f"{name}, numbers": case for name, case in NUMBERS.items()}
CASES |= {f"{name}, classes": case for name, case in CLASSES.items()}

Search = tuple[str, Split]  # the name of a case, and its data


def _seconds(method: str, searches: Sequence[Search]) -> list[float]:
    """The time of each search. They run one straight after the other."""
    warnings.simplefilter("ignore")
    found = []
    for name, split in searches:
        case = CASES[name]
        search = METHODS[method](case, case.grid(split.X.shape[1])).set_params(n_jobs=-1)
        found.append(timed(search.fit, split.X, split.y)[1])
    if method == BASELINE:  # or this process would wait at its end for joblib's idle workers
        get_reusable_executor(reuse=True).shutdown(kill_workers=True)
    return found


def in_fresh_process(method: str, searches: Sequence[Search]) -> list[float]:
    """The process has made its imports, has no workers, and has the default threads."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["benchmarks.estimators"])
    # A forked process skips the exit handler that removes joblib's empty folders. joblib's resource
    # tracker then removes them, and would warn of each.
    variables = {ALL_CORES: "1", "PYTHONWARNINGS": "ignore"}
    with patch.dict(os.environ, variables), ProcessPoolExecutor(1, context) as pool:
        return pool.submit(_seconds, method, searches).result()


def _tables() -> dict[str, list[Split]]:
    """The splits for each case."""
    numbers = [number_splits(t, 1)[0] for t in MAIN if t.name in OF_NUMBERS]
    classes = [class_splits(t, 1)[0] for t in classification.TABLES if t.name in OF_CLASSES]
    return {name: numbers if name.endswith("numbers") else classes for name in CASES}


def _cells(seconds: np.ndarray) -> list[str]:
    """scikit-learn's seconds, and the share of them that each of the others takes."""
    return [f"{seconds[0]:.2f}", *(f"{each / seconds[0]:.2f}" for each in seconds[1:])]


def main() -> None:
    tables = _tables()
    firsts = [(name, splits[1]) for name, splits in tables.items()]
    first = np.array([[in_fresh_process(m, [each])[0] for m in COMPARED] for each in firsts])
    # Later calls follow one short search without a pause, so they bear what is left of any start.
    series = [(name, tables[name][place]) for place in range(len(OF_NUMBERS)) for name in CASES]
    runs = np.array([in_fresh_process(method, [firsts[0], *series])[1:] for method in COMPARED])
    runs = runs.reshape(len(COMPARED), -1, len(CASES))  # by method, table and case
    later, settled = runs.mean(axis=1).T, runs[:, 1:].mean(axis=1).sum(axis=1)
    rows = [[name, *_cells(first[i]), *_cells(later[i])] for i, name in enumerate(CASES)]
    rows.append(["**all**", *_cells(first.sum(axis=0)), *_cells(later.sum(axis=0))])
    rows.append(["all, after the first table", "", "", "", *_cells(settled)])
    header = ["estimator", f"first call: {BASELINE}, s", SAME, FREE]
    publish(PAGE, "jobs", [*header, f"later calls: {BASELINE}, s", SAME, FREE], rows)


if __name__ == "__main__":
    main()
