"""TabArena's regression tables: ``python -m benchmarks.tabarena FOLDER [FOLD]``.

The folder holds ``index.csv`` (name, target), ``NAME.csv.gz`` with a column ``fold`` that gives
each row's test fold, and ``published.csv`` with other systems' test RMSE on fold 0.
"""

import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from catboost import CatBoostRegressor

from lorp_opt import LossRankWarning

from .publish import geometric_mean, publish, regressor

PAGE = "benchmarks.md"
INTERVAL_ROWS = 3000
PUBLISHED = {
    "catboost_tuned": "CatBoost, tuned and ensembled",
    "xrfm_tuned": "xRFM, tuned and ensembled",
    "realmlp_tuned": "RealMLP, tuned and ensembled",
    "tabpfn_3": "TabPFN-3",
}


def catboost(X: pd.DataFrame, y: pd.Series) -> Any:
    labels = list(X.select_dtypes(exclude="number"))
    options = {"thread_count": 1, "verbose": 0, "allow_writing_files": False}
    return CatBoostRegressor(cat_features=labels, **options).fit(X, y)


def measure(table: pd.DataFrame, target: str, fold: int) -> dict[str, float]:
    X, y, test = table.drop(columns=[target, "fold"]), table[target], table["fold"] == fold

    def run(method: Callable[..., Any]) -> tuple[Any, float, float]:
        began = time.process_time()
        model = method(X[~test], y[~test])
        error = np.sqrt(np.mean((model.predict(X[test]) - y[test]) ** 2))
        return model, error, time.process_time() - began

    (model, error, seconds), (_, peer_error, peer_seconds) = run(regressor), run(catboost)
    lower, upper = model.predict_interval(X[test][:INTERVAL_ROWS]).T
    covered = y[test][:INTERVAL_ROWS].between(lower, upper).mean()
    found = {"rows": (~test).sum(), "error": error, "seconds": seconds, "covered": covered}
    return found | {"peer_error": peer_error, "peer_seconds": peer_seconds}


def main(folder: Path, fold: int) -> None:
    warnings.simplefilter("ignore", LossRankWarning)
    targets = pd.read_csv(folder / "index.csv", index_col="name")["target"]
    measured = {}
    for name, target in targets.items():
        measured[name] = measure(pd.read_csv(folder / f"{name}.csv.gz"), target, fold)
        print(name, measured[name], flush=True)
    found = pd.DataFrame(measured).T
    if fold:  # nothing is published for it
        print(found.assign(ratio=found["error"] / found["peer_error"]))
        return
    published = pd.read_csv(folder / "published.csv", index_col="name").loc[found.index]
    errors = found[["error", "peer_error"]].join(published[list(PUBLISHED)])
    ratios = errors.div(published["catboost"], axis=0)

    def cells(own: pd.Series) -> list[str]:
        marks = ["**" * bool(value < own["error"]) for value in own]
        return [f"{mark}{value:.3f}{mark}" for mark, value in zip(marks, own, strict=True)]

    rows = [
        [
            name,
            f"{own['rows']:,.0f}",
            *cells(ratios.loc[name]),
            f"{own['seconds']:.1f}",
            f"{own['peer_seconds']:.1f}",
            f"{own['covered']:.1%}",
        ]
        for name, own in found.iterrows()
    ]
    totals = [f"{found[key].sum():.0f}" for key in ("seconds", "peer_seconds")]
    scores = cells(ratios.apply(geometric_mean))
    rows.append(["**all**", "", *scores, *totals, f"{found['covered'].mean():.1%}"])
    header = ["table", "rows", "lorp-opt", "CatBoost here", *PUBLISHED.values()]
    publish(PAGE, "tabarena", [*header, "seconds", "CatBoost's", "90% covers"], rows)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 0)
