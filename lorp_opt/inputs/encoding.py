"""Preparation that is learned from the training table and repeated on new ones."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..common.errors import LossRankWarning, unknown
from ..common.types import Array
from ..data.dataset import Rows
from .columns import Column
from .frames import as_frame, has_names, plain_numbers
from .notices import Notify
from .targets import (
    TargetCoding,
)


@dataclass(frozen=True, eq=False)
class Preparation:
    """``X = (raw[:, kept] − center)/scale``, where ``raw`` joins the encoded columns."""

    columns: list[Column]
    kept: Array
    center: Array
    scale: Array
    coding: TargetCoding

    @property
    def names(self) -> tuple[str | int, ...]:
        return tuple(column.name for column in self.columns)

    @property
    def sources(self) -> Array:
        return np.repeat(np.arange(len(self.columns)), [column.width for column in self.columns])

    @property
    def reorders(self) -> bool:
        """Whether columns named 0, 1, 2, … are found by name. Format 1 went by their position."""
        return not self.columns[0].literal

    def encoded(self, X: Any, owner: str = "the model") -> Array:
        """New rows, read as the training rows were. One warning tells all that is new in them."""
        notices: list[str] = []
        raw = encode_columns(self.columns, self.named(X, owner), notices.append)
        if notices:
            warnings.warn(" ".join(notices), LossRankWarning, stacklevel=4)
        return raw

    def unknown(self, X: Any) -> Array:
        """Shape (k, columns): the cells of new rows that hold what training never had."""
        frame = self.named(X, "the model")
        numbers = _plain_numbers(self.columns, frame)

        def cells(column: Column) -> Array:
            if not column.width or column.optional:
                return np.zeros(len(frame), dtype=bool)
            if column.name in numbers:
                return np.isnan(numbers[column.name]) & (not column.gaps)
            return column.unknown(frame[column.name])

        return np.column_stack([cells(column) for column in self.columns])

    def named(self, X: Any, owner: str) -> pd.DataFrame:
        """X under the training names: by its own where they can be matched, or else by position."""
        frame, named = as_frame(X), isinstance(self.names[0], str)
        if named and has_names(frame):
            present = set(frame.columns.tolist())
            for column in self.columns:
                if column.name not in present and column.width and not column.optional:
                    hint = unknown("column", column.name, frame.columns)
                    raise ValueError(f"X lacks a column that the model was fitted on. {hint}")
            return frame
        ours, theirs = {str(name): name for name in self.names}, [str(name) for name in frame]
        matched = set(ours) <= set(theirs) if named else set(ours) == set(theirs)
        if matched and hasattr(X, "columns") and self.reorders:
            return frame.set_axis([ours.get(name, name) for name in theirs], axis=1)
        if len(theirs) != len(ours):
            raise ValueError(
                f"X has {len(theirs)} features, but {owner} is expecting {len(ours)} features as "
                "input."
            )
        return frame.set_axis(self.names, axis=1)

    def standardized(self, raw: Array) -> Rows:
        # The limit keeps high powers of an absurdly distant point finite.
        with np.errstate(over="ignore"):
            X = np.clip((raw[:, self.kept] - self.center) / self.scale, -1e12, 1e12)
        # Picking columns lays them out one by one, which makes distances of wide rows slow.
        return Rows(np.ascontiguousarray(X) if X.shape[1] > len(X) else X, raw)


def encode_columns(columns: list[Column], frame: pd.DataFrame, notify: Notify) -> Array:
    numbers = _plain_numbers(columns, frame)

    def encoded(column: Column) -> Array:
        if column.name in numbers:
            return column.from_numbers(numbers[column.name], notify=notify)
        if column.name not in frame:  # that of the groups, which are then all new
            return np.zeros((len(frame), 1))
        return column.encode(frame[column.name], notify)

    return np.hstack([encoded(column) for column in columns if column.width])


def _plain_numbers(columns: list[Column], frame: pd.DataFrame) -> dict[str | int, Array]:
    return plain_numbers(frame, {column.name for column in columns if column.kind == "number"})
