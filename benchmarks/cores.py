"""Wall-clock time as users get it: ``python -m benchmarks.cores FOLDER [FOLD]``.

The folder is that of ``tabarena.py``. The machine should be idle.
"""

import os
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from catboost import CatBoostRegressor

from . import ALL_CORES
from .folders import Cat, arguments, tables
from .predictions import TABLES
from .publish import publish, regressor, timed
from .scale import in_own_process
from .synthetic import surface_sample

PAGE = "benchmarks.md"
TIMEOUT = 30


def with_all_cores(function: Callable[..., Any], *given: Any) -> Any:
    with patch.dict(os.environ, {ALL_CORES: "1"}):
        return in_own_process(function, *given)[0]


def _catboost(X: pd.DataFrame, y: Any) -> Cat:
    return Cat(CatBoostRegressor, threads=-1).fit(X, y)


def _times(folder: Path, fold: int, method: str) -> dict[str, tuple[int, float]]:
    """Each table's rows, and the seconds to fit."""
    warnings.simplefilter("ignore")
    fit, found = _catboost if method == "CatBoost" else partial(regressor, effort=method), {}
    X, y = surface_sample(2600)
    fit(pd.DataFrame(X), y)  # imports, and loading compiled code, are not timed
    for entry, X, _ in tables(folder, fold):
        if entry.name in TABLES:
            y = X.pop(entry["target"])
            found[entry.name] = len(y), timed(fit, X, y)[1]
    return found


def _timeout(columns: int) -> list[str]:
    (X, y), (new, truth) = surface_sample(100_000, columns), surface_sample(5000, columns, seed=1)
    model, took = timed(lambda: regressor(X, y, timeout=TIMEOUT))
    return [
        f"100,000 × {columns}",
        f"{took:.1f}",
        f"{np.mean((model.predict(new) - truth) ** 2):.4f}",
    ]


def main(folder: Path, fold: int) -> None:
    methods = "quick", "default", "CatBoost"
    quick, own, peer = (with_all_cores(_times, folder, fold, each) for each in methods)

    def fits(*names: str) -> list[str]:
        *ours, other = (sum(each[name][1] for name in names) for each in (quick, own, peer))
        return [*(f"{each:.1f}" for each in (*ours, other)), *(f"{t / other:.1f}" for t in ours)]

    rows = [[name, f"{own[name][0]:,}", *fits(name)] for name in own]
    header = ["table", "rows", *methods, "quick / CatBoost", "default / CatBoost"]
    publish(PAGE, "cores", header, [*rows, ["**all**", "", *fits(*TABLES)]])
    rows = [with_all_cores(_timeout, columns) for columns in (10, 100)]
    publish(PAGE, "timeout", ["table", f"seconds with `timeout={TIMEOUT}`", "error"], rows)


if __name__ == "__main__":
    main(*arguments(__doc__))
