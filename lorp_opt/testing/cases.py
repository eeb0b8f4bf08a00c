"""The data and settings that families are checked on."""

import pickle
from collections.abc import Iterator
from typing import Any

import joblib
import numpy as np

from ..common.errors import ImpossibleCandidate
from ..common.types import Params, State
from ..data.dataset import Dataset
from ..fitting.solving import PATH_PARAMETER
from ..fitting.weighting import weighted_fit
from ..inputs.training_table import prepare
from ..parameters.settings import given, plain, settled, varied
from ..plugin.family import Family
from ..plugin.provider import HatProvider
from ..plugin.regressor import RegressorFamily

_MOVE = 0.25  # of a parameter's range
RIDGE = 0.1  # at which a ridge path is checked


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


def fitted_states(family: RegressorFamily, data: Dataset) -> Iterator[tuple[Params, State]]:
    """The state of the fit at each possible one of :func:`settings`, and that of the bag."""
    ridge = {PATH_PARAMETER: RIDGE} if PATH_PARAMETER in family.configured_space(data) else {}
    for searched in settings(family, data):
        try:
            params = ridge | searched | plain(family.solve(data, searched))
            yield params, weighted_fit(family, data, params)
            if family._has_bag():
                yield params, family.bag(data, params)[0]
        except ImpossibleCandidate:
            continue
