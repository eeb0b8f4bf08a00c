"""``lorp-opt predict``."""

import re
import sys
from pathlib import Path

import pandas as pd

from ..common.types import Array
from ..estimators.classifier import LossRankClassifier
from ..estimators.model_file import load
from ..inputs.columns import Column
from .console import note
from .options import Dialect
from .tables import Table, read_table


def run_predict(
    model_file: Path, file: Path, interval: float | None, probabilities: bool, dialect: Dialect
) -> None:
    model = load(model_file)
    classifies = isinstance(model, LossRankClassifier)
    if interval and classifies:
        raise ValueError("--interval can have no effect on a classifier. Use --probabilities.")
    if probabilities and not classifies:
        raise ValueError("--probabilities can have no effect on a regressor. Use --interval.")
    columns = model._model.preparation.columns
    X = _features(
        read_table(file, dialect, [str(column.name) for column in columns], note), columns
    )

    outputs = {"prediction": model.predict(X)}
    if interval:
        bounds = model.predict_interval(X, coverage=interval)
        outputs |= {"lower": bounds[..., 0], "upper": bounds[..., 1]}
    if probabilities:
        names = [f"probability_{label}" for label in model.classes_]
        outputs |= dict(zip(names, model.predict_proba(X).T, strict=True))
    table: dict[str, Array] = {}
    for name, values in outputs.items():
        table |= (
            {name: values}
            if values.ndim == 1
            else {f"{name}_{j}": v for j, v in enumerate(values.T)}
        )
    result = pd.DataFrame(table)
    if classifies:
        result["prediction"] = result["prediction"].map(_inert)
    sys.stdout.buffer.write(result.to_csv(index=False, lineterminator="\n").encode())


def _features(table: Table, columns: list[Column]) -> pd.DataFrame:
    if isinstance(columns[0].name, str):
        found = {table.find(str(column.name)): column for column in columns if column.width}
    elif len(columns) == table.cells.shape[1]:
        found = dict(zip(table.cells, columns, strict=True))
    else:
        raise ValueError(
            f"The model was fitted on {len(columns)} columns without names, and {table.path} has "
            f"{table.cells.shape[1]}."
        )
    labels = {name: c.levels.__contains__ for name, c in found.items() if c.kind == "label"}
    frame = table.typed(list(found), labels)
    return frame.set_axis([column.name for column in found.values()], axis=1)


def _inert(label: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running a label as a formula."""
    if isinstance(label, str) and label.startswith(("=", "+", "-", "@", "\t", "\r")):
        return label if re.fullmatch(r"[+-]\d+(\.\d+)?", label) else f"'{label}"
    return label
