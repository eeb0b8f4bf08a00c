"""The classifier against default CatBoost on small tables."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from catboost import CatBoostClassifier
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split

from lorp_opt import LossRankClassifier, LossRankWarning

from .folders import Cat
from .publish import geometric_mean, publish
from .tables import Table

TABLES = [
    Table("datasets", "iris", "Species"),
    Table("MASS", "biopsy", "class", "ID"),
    Table("MASS", "Pima.te", "type"),
    Table("MASS", "fgl", "type"),
    Table("MASS", "crabs", "sex", "index"),
    Table("palmerpenguins", "penguins", "sex"),
    Table("ISLR", "OJ", "Purchase"),
    Table("ISLR", "Auto", "origin", "name"),
    Table("modeldata", "two_class_dat", "Class"),
    Table("modeldata", "cells", "class", "case"),
    Table("modeldata", "credit_data", "Status"),
    Table("modeldata", "hpc_data", "class"),
]
ROWS, SPLITS = 500, 3


def splits(X: pd.DataFrame, y: pd.Series, most: int, count: int) -> list[list[Any]]:
    """Stratified splits that train on 70% of the rows, or ``most``, and test on the rest."""
    size = min(int(0.7 * len(y)), most)
    return [
        train_test_split(X, y, train_size=size, stratify=y, random_state=seed)
        for seed in range(count)
    ]


def ours(X: pd.DataFrame, y: pd.Series) -> Any:
    return LossRankClassifier().fit(X, y)


def catboost(X: pd.DataFrame, y: pd.Series) -> Any:
    return Cat(CatBoostClassifier).fit(X, y)


def measure(method: Callable[..., Any], split: list[Any]) -> tuple[float, float, float]:
    """Log loss, the share of wrong labels, and CPU seconds to fit and predict."""
    X, X_test, y, y_test = split
    began = time.process_time()
    model = method(X, y)
    chances = model.predict_proba(X_test)
    seconds = time.process_time() - began
    wrong = np.mean(model.classes_[chances.argmax(axis=1)] != y_test)
    return log_loss(y_test, chances, labels=model.classes_), wrong, seconds


def main() -> None:
    warnings.simplefilter("ignore", LossRankWarning)
    rows, found = [], []
    for table in TABLES:
        name, own = f"{table.package}::{table.name}", splits(*table.frame(), ROWS, SPLITS)
        both = [[measure(method, split) for method in (ours, catboost)] for split in own]
        found.append(np.mean(both, axis=0).T)
        rows.append([name, f"{len(own[0][0]):,}", *cells(*found[-1])])
        print(*rows[-1], flush=True)
    losses, wrong, seconds = np.swapaxes(found, 0, 1)
    rows.append(["**all**", "", *cells(geometric_mean(losses, 0), wrong.mean(0), seconds.sum(0))])
    header = ["table", "rows", "log loss", "CatBoost's", "ratio"]
    header += ["wrong", "CatBoost's", "seconds", "CatBoost's"]
    publish("benchmarks.md", "classification", header, rows)


def cells(losses: np.ndarray, wrong: np.ndarray, seconds: np.ndarray) -> list[str]:
    """Each argument holds lorp-opt's figure, then CatBoost's."""
    mark = "**" * bool(losses[0] > losses[1])
    return [
        *(f"{each:.3f}" for each in losses),
        f"{mark}{losses[0] / losses[1]:.2f}{mark}",
        *(f"{each:.1%}" for each in wrong),
        *(f"{each:.1f}" for each in seconds),
    ]


if __name__ == "__main__":
    main()
