"""The arguments of a fit, from a file and the command's options."""

import numpy as np
import pandas as pd
from pandas.api import types

from ..common.types import Params
from ..held_out.scorer_adapter import is_for_classes
from ..inputs.labels import unify
from .console import note
from .tables import FileTable, checked_exposure


def read_training_rows(
    table: FileTable, options: Params, literal: bool
) -> tuple[pd.DataFrame, pd.Series, Params]:
    """X, y, and the other arguments of ``fit``."""
    target = table.find(options["target"])
    weight, exposure, groups, time = (
        options[key] and table.find(options[key])
        for key in ("weight", "exposure", "groups", "time")
    )
    if weight and exposure:
        raise ValueError("Give --weight or --exposure, not both: an exposure is the row's weight.")
    weight = weight or exposure
    dropped, labels = table.find_all(options["drop"]), table.find_all(options["labels"])
    if target in dropped or target in (weight, groups, time):
        raise ValueError(
            f"The target {target!r} cannot also be dropped or be a weight, groups or time."
        )
    chosen = table.find_all(options["columns"]) or list(table.cells)
    features = [name for name in chosen if name not in (target, weight, *dropped)]
    if not features:
        raise ValueError(f"There is no column to predict {target!r} from.")
    used = dict.fromkeys([*features, target, *filter(None, (weight, groups, time))])
    # Groups are read as text, or 1.1 and 1.10 would be one.
    texts = [*labels, groups] if groups and groups != time else labels
    texts = texts + table.find_all(options.get("dates", []))
    frame = table.typed(list(used), dict.fromkeys(texts, bool))
    if (empty := frame[target].isna()).all():
        raise ValueError(f"The target column {target!r} is empty, so there is nothing to learn.")
    if empty.any():
        note(
            f"Dropped {empty.sum()} row(s) with an empty {target!r}, "
            f"the first on line {empty.idxmax()}."
        )
        frame = frame[~empty]
    y = frame[target].infer_objects()
    if types.infer_dtype(y) in ("datetime64", "datetime", "date"):
        raise ValueError(f"The target {target!r} holds dates. Convert it to numbers, such as days.")
    if target in labels:
        y = y.astype(str)
    elif types.is_numeric_dtype(y) and is_for_classes(options["scoring"]):
        y = y.convert_dtypes().astype(str)
    elif types.infer_dtype(y) == "string" and not literal:
        y[:], notice = unify(target, y.to_numpy(object))
        if notice:
            note(f"{notice} --labels keeps them apart.")
    if not types.is_numeric_dtype(y) and y.nunique() > max(len(y) / 2, 2):
        raise ValueError(
            f"The target {target!r} has {y.nunique()} labels in {len(y)} rows: too many classes."
        )
    if exposure:
        y = _rates(y, frame[exposure])
    X = frame[features].astype({name: "category" for name in labels if name in features})
    X.attrs = frame.attrs
    given = {"sample_weight": frame[weight]} if weight else {}
    for key, name in (("groups", groups), ("time", time)):
        if name:
            given[key] = name if name in features else frame[name]
    return X, y, given


def positive_class(classes: list[str]) -> int:
    """The place of the one of two sorted classes that constraints and reasons are about.

    It is the second, as in Python. But a file's classes are text, in which "10" sorts before "2"
    and "+1" before "-1". So of two that spell numbers, it is the larger.
    """
    first, second = pd.to_numeric(pd.Series(classes, dtype=str), errors="coerce")
    return 0 if first > second else 1


def _rates(totals: pd.Series, exposure: pd.Series) -> pd.Series:
    """A row without exposure is left out, so it may have no events."""
    if not types.is_numeric_dtype(totals) or types.is_bool_dtype(totals):
        raise ValueError(f"--exposure needs a target of counts or amounts, not {totals.name!r}.")
    amounts = checked_exposure(exposure)
    if (bad := np.isnan(amounts) | (amounts == 0) & (totals != 0)).any():
        raise ValueError(
            f"The exposure {exposure.name!r} is empty, or is 0 where {totals.name!r} is not, in "
            f"{bad.sum():,} row(s), the first on line {bad.idxmax()}. They have no rate."
        )
    return totals / np.where(amounts > 0, amounts, 1)
