"""Learning a model's columns again from other rows, each as the kind that it was."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .column_kinds import learn_labels
from .columns import Column
from .encoding import Preparation
from .notices import Notify, ignore


def relearn_column(old: Column, values: pd.Series, notify: Notify) -> Column:
    """With the categories and the missing values that ``values`` have. A text keeps its n-grams."""
    if old.width and values.isna().all():
        notify(f"Column {old.name!r} is empty in these rows, so the model can no longer use it.")
    if old.text or not old.width:
        return old
    if old.ordered and not getattr(values.dtype, "ordered", False):
        old.encode(values, notify)  # which tells of labels that have no place in the order
        return old
    if old.kind == "label":
        new = learn_labels(Column(old.name, "label"), values, notify)
        shared = [each for each in new.levels if each in old.levels]
        if old.ordered and shared != [each for each in old.levels if each in shared]:
            raise ValueError(
                f"Column {old.name!r} had the order {old.levels}, and now has {new.levels}. Give "
                "its categories in the same order, or use fit."
            )
        return new
    # So encoded, the first column holds the numbers or UTC seconds, and the last marks the gaps.
    encoded = replace(old, gaps=True, clock=False).encode(values, ignore)
    known = encoded[encoded[:, -1] == 0, 0]
    fill = float(np.median(known)) if len(known) else old.fill
    return replace(old, fill=fill, gaps=len(known) < len(encoded))


def feature_names(preparation: Preparation) -> list[tuple[str | int, str | int]]:
    """For each feature, its input column, and its label or else its place in that column."""
    names = [
        (column.name, column.levels[j] if j < len(column.levels) and not column.ordered else j)
        for column in preparation.columns
        for j in range(column.width)
    ]
    return [names[place] for place in preparation.kept]
