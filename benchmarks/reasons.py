"""The time and error of ``explain``: ``python -m benchmarks.reasons FOLDER [FOLD]``.

FOLDER holds ``tabarena`` and ``classification``, each of which is as in ``folders.py``.
"""

import warnings
from math import comb
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lorp_opt import LossRankClassifier, LossRankRegressor, LossRankWarning

from .folders import arguments, cpu, tables
from .publish import publish, warm_up

ESTIMATORS = {"tabarena": LossRankRegressor, "classification": LossRankClassifier}
# The test rows that are timed, and those that are compared with brute force. That takes up to
# 2^columns predictions for each training row, so the widest table gets the fewest.
TIMED = {"heloc": 100, "concrete": 10, "airfoil": 10, "fish_toxicity": 10, "blood_transfusion": 10}
CHECKED = {"concrete": 2, "airfoil": 4, "fish_toxicity": 2, "blood_transfusion": 10}


def exact_values(model: Any, row: pd.Series, background: pd.DataFrame) -> np.ndarray:
    """Shapley's formula over every coalition, with the whole background in each."""
    count = background.shape[1]
    worth = []
    for coalition in range(2**count):
        fixed = {name: row[name] for j, name in enumerate(background) if coalition >> j & 1}
        repeats = background.assign(**fixed).value_counts(dropna=False)
        rows = repeats.index.to_frame(index=False)
        classifies = isinstance(model, LossRankClassifier)
        predictions = model.predict_proba(rows)[:, 1] if classifies else model.predict(rows)
        worth.append(np.average(predictions, weights=repeats))
    return np.array(
        [
            sum(
                (worth[without | 1 << j] - worth[without]) / comb(count - 1, without.bit_count())
                for without in range(2**count)
                if not without >> j & 1
            )
            / count
            for j in range(count)
        ]
    )


def main(folder: Path, fold: int) -> None:
    warnings.simplefilter("ignore", LossRankWarning)
    warm_up()
    times, errors = [], []
    for name, estimator in ESTIMATORS.items():
        for entry, train, test in tables(folder / name, fold):
            if entry.name not in TIMED:
                continue
            y = train.pop(entry["target"])
            rows = test[train.columns].sample(TIMED[entry.name], random_state=0)
            model, columns = estimator().fit(train, y), train.shape[1]
            model.predict(rows)  # compiles whatever the warm-up has not
            first = cpu(model.explain, rows[:1])[1]
            reasons, seconds = cpu(model.explain, rows)
            times.append([entry.name, columns, f"{first:.2f}", f"{1e3 * seconds / len(rows):.0f}"])
            if count := CHECKED.get(entry.name):
                exact = np.array([exact_values(model, rows.iloc[i], train) for i in range(count)])
                error = np.linalg.norm(reasons.values[:count] - exact) / np.linalg.norm(exact)
                errors.append([entry.name, columns, count, len(train), f"{error:.1%}"])
            print(times[-1], errors[-1:] if count else "", flush=True)
    publish(
        "benchmarks.md", "reasons time", ["table", "columns", "first call, s", "ms a row"], times
    )
    header = ["table", "columns", "rows", "background rows", "error over root mean square"]
    publish("benchmarks.md", "reasons error", header, errors)


if __name__ == "__main__":
    main(*arguments(__doc__))
