"""TabArena's regression tables: ``python -m benchmarks.tabarena FOLDER [FOLD]``.

The folder is as in ``folders.py``. Its ``published.csv`` has other systems' test RMSE on fold 0.
"""

import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from catboost import CatBoostRegressor

from lorp_opt import LossRankWarning

from .folders import Cat, arguments, tables
from .publish import geometric_mean, publish, regressor, warm_up

PAGE = "benchmarks.md"
INTERVAL_ROWS = 3000
PUBLISHED = {
    "catboost_tuned": "CatBoost, tuned and ensembled",
    "xrfm_tuned": "xRFM, tuned and ensembled",
    "realmlp_tuned": "RealMLP, tuned and ensembled",
    "tabpfn_3": "TabPFN-3",
}


def marked(scores: pd.Series) -> list[str]:
    """In bold, those that beat lorp-opt's, which is the first."""
    marks = ["**" * bool(value < scores.iloc[0]) for value in scores]
    return [f"{mark}{value:.3f}{mark}" for mark, value in zip(marks, scores, strict=True)]


def measure(X: pd.DataFrame, new: pd.DataFrame, target: str) -> dict[str, float]:
    y, truth = X.pop(target), new.pop(target)

    def run(method: Callable[..., Any]) -> tuple[Any, float, float]:
        began = time.process_time()
        model = method(X, y)
        error = np.sqrt(np.mean((model.predict(new) - truth) ** 2))
        return model, error, time.process_time() - began

    catboost = Cat(CatBoostRegressor).fit
    (model, error, seconds), (_, peer_error, peer_seconds) = run(regressor), run(catboost)
    lower, upper = model.predict_interval(new[:INTERVAL_ROWS]).T
    covered = truth[:INTERVAL_ROWS].between(lower, upper).mean()
    found = {"rows": len(y), "error": error, "seconds": seconds, "covered": covered}
    return found | {"peer_error": peer_error, "peer_seconds": peer_seconds}


def main(folder: Path, fold: int) -> None:
    warnings.simplefilter("ignore", LossRankWarning)
    measured = {}
    warm_up()
    for entry, train, test in tables(folder, fold):
        measured[entry.name] = measure(train, test, entry["target"])
        print(entry.name, measured[entry.name], flush=True)
    found = pd.DataFrame(measured).T
    if fold:  # nothing is published for it
        print(found.assign(ratio=found["error"] / found["peer_error"]))
        return
    published = pd.read_csv(folder / "published.csv", index_col="name").loc[found.index]
    errors = found[["error", "peer_error"]].join(published[list(PUBLISHED)])
    ratios = errors.div(published["catboost"], axis=0)

    rows = [
        [
            name,
            f"{own['rows']:,.0f}",
            *marked(ratios.loc[name]),
            f"{own['seconds']:.1f}",
            f"{own['peer_seconds']:.1f}",
            f"{own['covered']:.1%}",
        ]
        for name, own in found.iterrows()
    ]
    totals = [f"{found[key].sum():.0f}" for key in ("seconds", "peer_seconds")]
    scores = marked(ratios.apply(geometric_mean))
    rows.append(["**all**", "", *scores, *totals, f"{found['covered'].mean():.1%}"])
    header = ["table", "rows", "lorp-opt", "CatBoost here", *PUBLISHED.values()]
    publish(PAGE, "tabarena", [*header, "seconds", "CatBoost's", "90% covers"], rows)


if __name__ == "__main__":
    main(*arguments(__doc__))
