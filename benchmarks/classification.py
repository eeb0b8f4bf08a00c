"""The classifier against a 5-fold Optuna search over kNN, logistic regression and an RBF SVM."""

import warnings

import numpy as np

from lorp_opt import LossRankClassifier, LossRankWarning

from . import peers
from .publish import publish, timed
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


def ours(X: np.ndarray, y: np.ndarray) -> peers.Predictor:
    with warnings.catch_warnings(action="ignore", category=LossRankWarning):
        return LossRankClassifier().fit(X, y).predict


def measure(table: Table) -> np.ndarray:
    """Per cent wrong and seconds, for lorp-opt and then the peer."""
    found = []
    for split in table.splits():
        for method in (ours, peers.tuned_classifier):
            predict, took = timed(method, split.X, split.y)
            found += [100 * np.mean(predict(split.X_test) != split.y_test), took]
    return np.reshape(found, (-1, 4)).mean(axis=0)


def main() -> None:
    figures = {f"{table.package}::{table.name}": measure(table) for table in TABLES}
    figures["**mean**"] = np.mean(list(figures.values()), axis=0)
    header = ["data set", "lorp-opt, % wrong", "seconds", "search, % wrong", "seconds"]
    rows = [[name, *(f"{value:.1f}" for value in own)] for name, own in figures.items()]
    publish("benchmarks.md", "classification", header, rows)


if __name__ == "__main__":
    main()
