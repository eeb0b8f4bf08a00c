"""The check of a family that declares ``obeys_monotonic``."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ..common.types import Params, State
from ..data.dataset import Dataset
from ..inputs.encoding import Preparation
from ..inputs.monotonic import directions
from ..inputs.training_table import prepare
from ..plugin.regressor import RegressorFamily
from .cases import expect, fitted_states

_ROWS, _PROBES = 300, 12
_CONSTRAINTS = {"rising": 1, "falling": -1}
# The training values lie between −1 and 1.
_SWEEP = np.r_[-1e3, -10, np.linspace(-2, 2, 81), 10, 1e3]
_ROUNDING = 1e-9  # of the largest prediction along a sweep


def check_monotonic(family: RegressorFamily) -> None:
    """Fit targets that break the constraints, then sweep each constrained column of some rows."""
    for preparation, data in _examples():
        for params, state in fitted_states(family, data):
            assert data.monotonic is not None
            for place in np.flatnonzero(data.monotonic).tolist():
                name = data.names[data.sources[place]]
                expect(
                    family,
                    _keeps_order(family, state, params, preparation, data, place),
                    f"declares obeys_monotonic, but its predictions of "
                    f"{'classes' if data.classes else 'numbers'} move against data.monotonic in "
                    f"the column {name!r} at {params}",
                )


def _keeps_order(
    family: RegressorFamily,
    state: State,
    params: Params,
    preparation: Preparation,
    data: Dataset,
    place: int,
) -> bool:
    assert data.monotonic is not None
    raw = np.repeat(data.raw[:_PROBES], len(_SWEEP), axis=0)
    raw[:, place] = np.tile(_SWEEP, _PROBES)
    values = np.reshape(family.predict(state, params, preparation.standardized(raw)), (_PROBES, -1))
    rounding = _ROUNDING * np.abs(values).max(axis=1, keepdims=True)
    return bool(np.all(data.monotonic[place] * np.diff(values) >= -rounding))


def _examples() -> Iterator[tuple[Preparation, Dataset]]:
    """Numbers and two classes, beside a correlated column, one with gaps and one of labels."""
    rng = np.random.default_rng(0)
    rising, falling, noise, other = rng.uniform(-1, 1, (4, _ROWS))
    X = pd.DataFrame(
        {
            "label": rng.choice(list("abcd"), _ROWS),
            "gappy": np.where(np.arange(_ROWS) % 4, other, np.nan),
            "rising": rising,
            "twin": rising + 0.3 * rng.standard_normal(_ROWS),
            "falling": falling,
        }
    )
    y = np.sin(4 * rising) + 2 * falling**2 + 2 * other * rising + 0.3 * noise
    for classify in (False, True):
        table = prepare(X, y > np.median(y) if classify else y, classify=classify)
        monotonic = directions(_CONSTRAINTS, table.preparation)
        yield table.preparation, replace(table.data, monotonic=monotonic)
