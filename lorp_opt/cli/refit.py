"""``lorp-opt refit``."""

import warnings
from pathlib import Path

import click
import pandas as pd

from ..common.errors import LossRankWarning
from ..common.types import Array, Params
from ..estimators.model_file import load, save
from ..inputs.labels import match, spellings
from ..model.model import Model
from .fit import check_outputs, remember_labels
from .options import Dialect
from .tables import read_table
from .training_rows import read_training_rows


def run_refit(model_file: Path, file: Path, dialect: Dialect, options: Params) -> None:
    check_outputs(file, options)
    model = load(model_file)
    classes = model._model.kind.coding.classes
    if options["class_weight"] and classes is None:
        raise ValueError("--class-weight can have no effect, as the model predicts numbers.")
    model.set_params(**{k: options[k] for k in ("scoring", "class_weight") if options[k]})
    reading = _reading(model._model, options)
    table = read_table(file, dialect, [reading["target"]]).without_totals()
    X, y, given = read_training_rows(table, reading, literal=False)
    if names := reading["columns"]:
        X = X.rename(columns={table.find(name): name for name in names})
    with warnings.catch_warnings(action="ignore", category=LossRankWarning):  # the summary has them
        new = model.refit(X, y if classes is None else _like(classes, y), **given)
    remember_labels(new, reading["labels"])
    save(new, options["out"])
    click.echo(new.summary())


def _reading(fitted: Model, options: Params) -> Params:
    """The options of ``fit`` under which a file is read as the model's own was."""
    stored = fitted.search.options
    keys = {"target": "y", "weight": "sample_weight", "groups": "groups", "time": "time"}
    found = {option: options[option] or stored.get(key) for option, key in keys.items()}
    if not found["target"]:
        raise ValueError("The model does not know its target's name. Give --target.")
    if fitted.exposure and not options["weight"]:
        found["weight"] = None
    used = [c for c in fitted.preparation.columns if c.width and isinstance(c.name, str)]
    declared = stored.get("labels", [])
    return found | {
        "exposure": fitted.exposure,
        "columns": [each.name for each in used],
        "labels": [each.name for each in used if each.name in declared]
        + [found["target"]] * (stored.get("y") in declared),
        "dates": [each.name for each in used if each.kind == "date"],  # it knows their day's place
        "drop": [],
        "scoring": None,
    }


def _like(classes: Array, y: pd.Series) -> pd.Series:
    """The labels in y, with those that spell one of the model's ``classes`` as that class."""
    known = spellings(pd.Series(classes)).tolist()
    labels = pd.Series(match(str(y.name), y, known), y.index, name=y.name)
    as_text = isinstance(classes.tolist()[0], str)
    own = labels.map(dict(zip(known, classes.tolist(), strict=True)))
    return own.astype(object).where(own.notna(), labels if as_text else y).infer_objects()
