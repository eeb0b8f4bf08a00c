"""The data and settings that families are checked on."""

import pickle
from collections.abc import Iterator
from typing import Any

import joblib
import numpy as np

from ..common.types import Params
from ..data.dataset import Dataset
from ..inputs.training_table import prepare
from ..parameters.settings import given, settled, varied
from ..plugin.family import Family
from ..plugin.provider import HatProvider

_MOVE = 0.25  # of a parameter's range


def expect(family: Family | HatProvider, holds: Any, fault: str) -> None:
    if not holds:
        raise AssertionError(f"{family.name} {fault}.")


def check_pickling(family: Family | HatProvider) -> None:
    try:
        pickle.loads(pickle.dumps(joblib.wrap_non_picklable_objects(family)))
    except Exception as error:
        message = f"{family.name} cannot be pickled, so workers cannot run it."
        raise AssertionError(message) from error


def example(features: int, rows: int = 40) -> Dataset:
    rng = np.random.default_rng(features)
    X = rng.uniform(-1, 1, (rows, features))
    return prepare(X, np.sin(3 * X[:, 0]) + X.sum(axis=1) + 0.2 * rng.standard_normal(rows)).data


def settings(family: Family, data: Dataset) -> Iterator[Params]:
    """The starts, then each parameter moved, but for those of a loss that need a refit."""
    space, refitting = family.configured_space(data), set(getattr(family, "refitting", ()))
    moves = [move for move in varied(space, _MOVE) if not move.keys() & refitting]
    for wish in [*family.starts(data), *moves]:
        for key in wish.keys() - space.keys():
            expect(family, False, f"starts from {key!r}, which is not in its space")
        yield given(space, settled(space, wish))
