"""``simplest`` and ``refit`` on real tables: ``python -m benchmarks.review FOLDER...``.

The folders are those of ``tabarena.py`` and ``tabarena_classes.py``. A model is fitted to four
fifths of the training rows. It is then refitted to the last four fifths, beside a new search.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
from sklearn.base import clone
from sklearn.metrics import log_loss, roc_auc_score, root_mean_squared_error

from lorp_opt import LossRankClassifier, LossRankRegressor

from .folders import cpu, tables
from .publish import geometric_mean, publish, warm_up

PAGE, FOLD = "benchmarks.md", 0
NUMBERS, CLASSES = ("wine_quality", "miami", "california"), ("churn", "heloc", "splice")
MOST_ROWS = 8000


def error(model: Any, X: pd.DataFrame, y: pd.Series) -> float:
    if isinstance(model, LossRankClassifier):
        return log_loss(y, model.predict_proba(X))
    return root_mean_squared_error(y, model.predict(X))


def simplest(X: pd.DataFrame, y: pd.Series, new: pd.DataFrame, truth: pd.Series) -> None:
    blend = LossRankClassifier().fit(X, y)
    simple = blend.simplest()
    member = simple._model.members[0]
    rows = [
        [name, f"{roc_auc_score(truth, model.predict_proba(new)[:, 1]):.4f}"]
        for name, model in (
            ("the blend", blend),
            (f"{member.family.name}, {member.structure}", simple),
        )
    ]
    publish(PAGE, "simplest", ["model", "test AUC"], rows)


def main(folders: list[Path]) -> None:
    warnings.simplefilter("ignore")
    warm_up()
    rows, ratios = [], []
    for entry, X, new in (each for folder in folders for each in tables(folder, FOLD)):
        if entry.name not in NUMBERS + CLASSES:
            continue
        X = X.sample(min(len(X), MOST_ROWS), random_state=0)
        y, truth, fifth = X.pop(entry["target"]), new.pop(entry["target"]), len(X) // 5
        if entry.name == "heloc":
            simplest(X, y, new, truth)
        model = LossRankRegressor() if entry.name in NUMBERS else LossRankClassifier()
        model.fit(X[:-fifth], y[:-fifth])
        refitted, took = cpu(model.refit, X[fifth:], y[fifth:])
        searched, full = cpu(clone(model).fit, X[fifth:], y[fifth:])
        ratios.append([took / full, error(refitted, new, truth) / error(searched, new, truth)])
        rows.append([entry.name, f"{len(X) - fifth:,}", *(f"{each:.3f}" for each in ratios[-1])])
        print(rows[-1], flush=True)
    rows.append(["**all**", "", *(f"{each:.3f}" for each in geometric_mean(ratios, axis=0))])
    publish(PAGE, "refit", ["table", "rows", "CPU time over a fit's", "error over a fit's"], rows)


if __name__ == "__main__":
    main([Path(each) for each in sys.argv[1:]] or sys.exit(__doc__))
