"""``lorp-opt predict``."""

import re
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from ..common.errors import LossRankWarning
from ..common.types import Array
from ..estimators.base import LossRankEstimator
from ..estimators.classifier import LossRankClassifier
from ..estimators.model_file import load
from ..inputs.encoding import Preparation
from ..model.reaches import interval_reaches, quantile_reaches
from .console import note
from .options import Dialect, split_names
from .tables import FileTable, checked_exposure, read_table
from .training_rows import positive_class


def run_predict(
    model_file: Path,
    file: Path,
    dialect: Dialect,
    interval: float | None,
    quantiles: tuple[str, ...],
    probabilities: bool,
    reasons: int | None,
) -> None:
    model = load(model_file)
    classifies = isinstance(model, LossRankClassifier)
    reaches = _reaches(interval, split_names(quantiles))
    if reaches and classifies:
        option = "--interval" if interval else "--quantiles"
        raise ValueError(f"{option} can have no effect on a classifier. Use --probabilities.")
    if probabilities and not classifies:
        raise ValueError("--probabilities can have no effect on a regressor. Use --interval.")
    preparation = model._model.preparation
    read = read_table(file, dialect, [str(name) for name in preparation.names]).without_totals()
    X = _features(read, preparation)

    if reaches:
        middle, values = model._predict_with_quantiles(X, np.array(list(reaches.values())))
        outputs = {"prediction": middle} | {name: values[..., j] for j, name in enumerate(reaches)}
    elif probabilities:
        shares = model.predict_proba(X)
        names = [f"probability_{label}" for label in model.classes_]
        outputs = {"prediction": model._decided(shares)}
        outputs |= dict(zip(names, shares.T, strict=True))
    else:
        outputs = {"prediction": model.predict(X)}
    if (exposure := model._model.exposure) and read.has(exposure):
        amounts = checked_exposure(read.typed([name := read.find(exposure)], {})[name])
        outputs["expected_count"] = outputs["prediction"] * amounts
    if reasons:
        outputs |= _reasons(model, X, outputs["prediction"], reasons)
    table: dict[str, Array] = {}
    for name, values in outputs.items():
        if values.ndim == 1:
            table[name] = values
        else:
            table |= {f"{name}_{j}": output for j, output in enumerate(values.T)}
    result = pd.DataFrame(table)
    if classifies:
        result["prediction"] = result["prediction"].map(_inert)
    sys.stdout.buffer.write(result.to_csv(index=False, lineterminator="\n").encode())


def _reaches(interval: float | None, quantiles: list[str] | None) -> dict[str, float]:
    """The columns that are asked for beside the prediction."""
    found: dict[str, float] = {}
    if interval:
        found |= zip(("lower", "upper"), interval_reaches(interval), strict=True)
    if quantiles is not None:
        names = [f"quantile_{level}" for level in quantiles]
        found |= zip(names, quantile_reaches(quantiles), strict=True)
    return found


def _reasons(
    model: LossRankEstimator, X: pd.DataFrame | Array, predictions: Array, count: int
) -> dict[str, Array]:
    """The names and contributions of each row's leading columns, the largest in size first."""
    # The prediction has already warned of whatever is odd in these rows.
    with warnings.catch_warnings(action="ignore", category=LossRankWarning):
        explained = model.explain(X)
    values = explained.values
    if isinstance(model, LossRankClassifier) and values.ndim == 3:
        values = values[
            np.arange(len(values)), :, pd.Index(model.classes_).get_indexer(predictions)
        ]
    elif isinstance(model, LossRankClassifier) and positive_class(model.classes_.tolist()) == 0:
        values = 0 - values  # the probabilities sum to 1; a plain minus would print -0.0
    names = np.array([_inert(name) for name in explained.feature_names], dtype=object)
    leading = np.argsort(-np.abs(values), axis=1, kind="stable")[:, :count]
    amounts = np.take_along_axis(values, leading, axis=1)
    titles = np.where(amounts == 0, "", names[leading])  # a column that adds nothing is no reason
    found = {}
    for place in range(leading.shape[1]):
        found[f"reason_{place + 1}"] = titles[:, place]
        found[f"contribution_{place + 1}"] = amounts[:, place]
    return found


def _features(table: FileTable, preparation: Preparation) -> pd.DataFrame | Array:
    """Labels and dates stay text, since the model knows how it read them."""
    columns = preparation.columns
    if named := isinstance(columns[0].name, str):
        # Without a column of groups, every row is of a new one.
        wanted = [c for c in columns if c.width and (not c.optional or table.has(str(c.name)))]
        found = {table.find(str(column.name)): column for column in wanted}
    elif preparation.reorders and set(table.cells) == {str(each.name) for each in columns}:
        found = {str(column.name): column for column in columns}
    else:
        found = dict(zip(table.cells, columns, strict=False))
    texts = {name: each.label_test() for name, each in found.items() if each.kind != "number"}
    if not named:  # by position, and the model checks their number
        return table.typed(list(found | dict.fromkeys(table.cells)), texts).to_numpy(object)
    frame = table.typed(list(found), texts)
    if (blank := frame.isna().all(axis=1)).any():
        note(
            f"{blank.sum()} row(s) have no value that the model uses, the first on line "
            f"{blank.idxmax()}. They get a prediction all the same."
        )
    return frame.set_axis([c.name for c in found.values()], axis=1)


def _inert(label: object) -> object:
    """A leading apostrophe keeps a spreadsheet from running a label as a formula."""
    if isinstance(label, str) and label.startswith(("=", "+", "-", "@", "\t", "\r")):
        return label if re.fullmatch(r"[+-]\d+(\.\d+)?", label) else f"'{label}"
    return label
