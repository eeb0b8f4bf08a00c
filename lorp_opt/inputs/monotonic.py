"""The user's ``monotonic_cst``, as a direction for each encoded column."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..common.errors import unknown
from ..common.types import Array
from .columns import Column
from .encoding import Preparation


def directions(constraints: Any, preparation: Preparation) -> Array | None:
    """What ``Dataset.monotonic`` holds.

    A column that the model leaves out meets any constraint, so it needs no direction.
    """
    if constraints is None:
        return None
    signs = signs_by_name(constraints, preparation.names)
    classes = preparation.coding.classes
    if classes is not None and len(classes) > 2 and any(signs.values()):
        raise ValueError(
            "monotonic_cst constrains the probability of the second of two classes, but y has "
            f"{len(classes)} classes. Fit one class against the rest, or drop the constraints."
        )
    found, start = np.zeros(len(preparation.sources), dtype=int), 0
    for column in preparation.columns:
        if signs.get(column.name) and column.width:
            _require_order(column)
            found[start] = signs[column.name]  # the values come first, then the mark of a gap
        start += column.width
    if not found.any():
        return None
    # The code of two classes falls as the second becomes likelier.
    return found if classes is None else -found


def signs_by_name(constraints: Any, names: tuple[str | int, ...]) -> dict[str | int, int]:
    """From a mapping, or from one value for each column."""
    if isinstance(constraints, pd.Series) and not isinstance(constraints.index, pd.RangeIndex):
        constraints = constraints.to_dict()
    if not isinstance(constraints, Mapping):
        if (values := np.asarray(constraints, dtype=object)).ndim != 1:
            raise ValueError(
                "monotonic_cst takes a dict by column name, or one value for each column, not "
                f"{constraints!r}."
            )
        if len(values) != len(names):
            raise ValueError(
                f"monotonic_cst has {len(values)} value(s), but X has {len(names)} column(s). "
                "Give one for each, or a dict by column name."
            )
        constraints = dict(zip(names, values, strict=True))
    for name, sign in constraints.items():
        if name not in names:
            raise unknown("column in monotonic_cst", name, names)
        if isinstance(sign, bool) or not isinstance(sign, Real) or sign not in (-1, 0, 1):
            raise ValueError(
                f"monotonic_cst has {sign!r} for column {name!r}. Use 1 for increasing, -1 for "
                "decreasing or 0 for no constraint."
            )
    return {name: int(sign) for name, sign in constraints.items()}


def _require_order(column: Column) -> None:
    """Refuse a column that is not encoded as one number that rises with its values."""
    if column.optional:
        fault = "names the groups, which have no order. Remove its constraint"
    elif column.kind == "date":
        fault = (
            "holds dates, which are also read as seasons that rise and fall. Pass it as a number, "
            "such as the days since a fixed date"
        )
    elif column.text:
        fault = "holds free text, which has no order. Remove its constraint"
    elif column.kind == "label" and not column.ordered:
        fault = "holds labels that have no order. Make it an ordered categorical, or a number"
    else:
        return
    raise ValueError(f"monotonic_cst cannot constrain column {column.name!r}: it {fault}.")
