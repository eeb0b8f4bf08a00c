"""Tables in a folder: ``index.csv``, and ``NAME.csv.gz`` whose column ``fold`` is the test fold."""

import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from pandas.api.types import is_numeric_dtype
from sklearn.metrics import log_loss, roc_auc_score, root_mean_squared_error


def arguments(usage: str | None) -> tuple[Path, int]:
    """The command's FOLDER and FOLD."""
    if len(sys.argv) not in (2, 3):
        sys.exit(usage)
    return Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 0


def tables(folder: Path, fold: int) -> Iterator[tuple[pd.Series, pd.DataFrame, pd.DataFrame]]:
    """Each table's line of the index, its training rows and its test rows."""
    for name, entry in pd.read_csv(folder / "index.csv", index_col="name").iterrows():
        table = pd.read_csv(folder / f"{name}.csv.gz")
        listed = entry.get("categorical")
        labels = listed.split(";") if isinstance(listed, str) else []
        test, table = table.pop("fold") == fold, table.astype(dict.fromkeys(labels, "category"))
        yield entry, table[~test].copy(), table[test].copy()


def both_kinds(parent: Path, fold: int) -> Iterator[tuple[str, bool, Any, Any, Any, Any]]:
    """Each table's name, whether it has classes, X and y to train, and X and y to test.

    They are in the folders ``tabarena`` and ``classification``. Text is made categorical.
    """
    for folder in ("tabarena", "classification"):
        for entry, train, test in tables(parent / folder, fold):
            X = pd.concat([train, test])
            y = X.pop(entry["target"])
            X = X.astype(dict.fromkeys(label_columns(X), "category"))
            # LightGBM refuses some characters in names.
            X.columns = [f"x{place}" for place in range(X.shape[1])]
            y, n = y.astype(str) if folder == "classification" else y, len(train)
            yield entry.name, folder == "classification", X[:n], y[:n], X[n:], y[n:]


def test_error(model: Any, X: pd.DataFrame, y: pd.Series) -> float:
    """As TabArena has it: the RMSE, 1 − AUC for two classes, and the log loss for more."""
    if is_numeric_dtype(y):
        return root_mean_squared_error(y, model.predict(X))
    chances, classes = model.predict_proba(X), list(model.classes_)
    if len(classes) == 2:
        return 1 - roc_auc_score(y == classes[1], chances[:, 1])
    return log_loss(y, chances, labels=classes)


def cpu(function: Callable[..., Any], *given: Any, **options: Any) -> tuple[Any, float]:
    began = time.process_time()
    return function(*given, **options), time.process_time() - began


def label_columns(X: pd.DataFrame) -> list[str]:
    return list(X.select_dtypes(exclude=["number", "bool"]))


class Cat:
    """Default CatBoost, which takes labels as text and without gaps."""

    def __init__(self, kind: type, threads: int = 1) -> None:
        self.model = kind(thread_count=threads, verbose=0, allow_writing_files=False)

    def fit(self, X: pd.DataFrame, y: pd.Series) -> "Cat":
        self.model.fit(self._read(X), y, cat_features=label_columns(X))
        self.classes_ = self.model.classes_
        return self

    def predict(self, X: pd.DataFrame) -> Any:
        return self.model.predict(self._read(X))

    def predict_proba(self, X: pd.DataFrame) -> Any:
        return self.model.predict_proba(self._read(X))

    @staticmethod
    def _read(X: pd.DataFrame) -> pd.DataFrame:
        return X.assign(**{name: X[name].astype(object).map(str) for name in label_columns(X)})
