"""Short timeouts against default LightGBM: ``python -m benchmarks.anytime PARENT [FOLD]``.

PARENT holds ``tabarena`` and ``classification``, each as in ``folders.py``. Times are wall-clock,
at the threads that users get, so the machine should be idle.
"""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from lightgbm import LGBMClassifier, LGBMRegressor
from sklearn.metrics import f1_score, make_scorer

from lorp_opt import LossRankClassifier, LossRankRegressor

from .cores import with_all_cores
from .folders import arguments, both_kinds, test_error
from .publish import publish, timed, warm_up
from .synthetic import surface_sample

PAGE = "benchmarks.md"
FITS, LEAST_SECONDS = 10, 1.0  # the timeout: so many of LightGBM's fits, or else so long
OVERRUN_TABLES = ("airfoil", "california", "diamonds", "mic", "splice", "amazon_access")


def against_lightgbm(parent: Path, fold: int) -> list[list[Any]]:
    warnings.simplefilter("ignore")
    warm_up()
    rows = []
    for name, classes, X, y, new, truth in both_kinds(parent, fold):
        peer = (LGBMClassifier if classes else LGBMRegressor)(verbose=-1)
        timeout = max(FITS * min(timed(peer.fit, X, y)[1] for _ in range(2)), LEAST_SECONDS)
        model = (LossRankClassifier if classes else LossRankRegressor)(timeout=timeout)
        took = timed(model.fit, X, y)[1]
        rows.append(
            [name, timeout, took, test_error(model, new, truth) / test_error(peer, new, truth)]
        )
        print(
            name,
            np.round(rows[-1][1:], 3),
            [each.family.name for each in model._model.members],
            flush=True,
        )
    return rows


def overruns(parent: Path, fold: int) -> list[list[Any]]:
    warnings.simplefilter("ignore")
    warm_up()
    cases: list[tuple[str, Any, Any, Any]] = [
        (name, LossRankClassifier() if classes else LossRankRegressor(), X, y)
        for name, classes, X, y, *_ in both_kinds(parent, fold)
        if name in OVERRUN_TABLES
    ]
    for shape in (1000, 1000), (2000, 3000), (200, 10_000), (200_000, 20):
        X, y = surface_sample(*shape)
        cases.append(("{:,} × {:,}".format(*shape), LossRankRegressor(), pd.DataFrame(X), y))
    X, y = surface_sample(30_000)
    for count, scoring in (2, make_scorer(f1_score)), (8, "f1_macro"), (8, "roc_auc_ovo"):
        labels = pd.qcut(y, count, labels=False)
        name = f"30,000 rows, {count} classes, `{scoring if count > 2 else 'f1'}`"
        cases.append((name, LossRankClassifier(scoring=scoring), X, labels))
    rows = []
    for name, model, X, y in cases:
        rows.append([name, f"{timed(model.set_params(timeout=3).fit, X, y)[1]:.1f}"])
        print(rows[-1], flush=True)
    return rows


def main(parent: Path, fold: int) -> None:
    found = with_all_cores(against_lightgbm, parent, fold)
    rows = [
        [
            name,
            f"{timeout:.1f}",
            f"{took:.1f}",
            f"{ratio:.3f}" if ratio <= 1 else f"**{ratio:.3f}**",
        ]
        for name, timeout, took, ratio in found
    ]
    wins = sum(ratio <= 1 for *_, ratio in found)
    rows.append(["**no worse**", "", "", f"{wins} of {len(found)}"])
    publish(PAGE, "anytime", ["table", "timeout", "seconds", "error over LightGBM's"], rows)
    header = ["table", "seconds with `timeout=3`"]
    publish(PAGE, "overruns", header, with_all_cores(overruns, parent, fold))


if __name__ == "__main__":
    main(*arguments(__doc__))
