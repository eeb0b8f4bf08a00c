"""A booster in a search: the plugin that knows it, its draft, and the rows that it stops on."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from ..common.types import Array, Params
from ..fitting.estimator import step_params
from ..held_out.partition import STOPPING_PARTS, Strata, stopping_split
from ..held_out.splits import Split
from ..plugin.provider import PathProvider


@dataclass(frozen=True)
class Booster:
    """What a provider says of an estimator, or of a pipeline's last step.

    Attributes:
        prefix: Of that step's parameters, such as ``lgbmregressor__``.
        stops: Whether the search must hold back rows for it to stop on.
        draft: The values, with that prefix, that make a quick and rough version of it.
    """

    provider: PathProvider
    prefix: str
    stops: bool
    draft: Params


def find_booster(
    providers: Sequence[PathProvider], estimator: Any, fit_params: Params
) -> Booster | None:
    """From the first provider that has a draft of the estimator, or says that it stops early."""
    prefix = ""
    try:
        while type(estimator) is Pipeline:
            name, last = estimator.steps[-1]
            fit_params = step_params(estimator, fit_params)[name]
            estimator, prefix = last, f"{prefix}{name}__"
    except Exception:  # the fit will report what is wrong with the pipeline
        return None
    fit_params = {name: value for name, value in fit_params.items() if value is not None}
    for provider in providers:
        with suppress(Exception):  # a broken provider is passed over
            stops = provider.stops_early(estimator, fit_params)
            draft = provider.draft(estimator, fit_params) or {}
            if stops or draft:
                return Booster(provider, prefix, stops, with_prefix(draft, prefix))
    return None


def implied_times(splits: Sequence[Split], groups: Any, n: int) -> Array | None:
    """Each row's place in time, if several splits all test on rows after their training rows.

    A run of rows of one group has one time. A single split says too little, since a table with its
    test rows appended may be sorted by anything.
    """
    forward = (len(s.train) and len(s.test) and s.train.max() < s.test.min() for s in splits)
    if len(splits) < 2 or not all(forward):
        return None
    units = np.arange(n) if groups is None else pd.factorize(np.ravel(groups))[0]
    return np.cumsum(np.r_[False, units[1:] != units[:-1]])


def held_back(strata: Strata, times: Array | None, rows: Array) -> Split:
    """Training rows, cut into those to fit and those to stop on: with ``times``, the latest.

    Shuffled rows would be predicted from their neighbours in time, and the fit would stop too late.
    """
    if times is not None:
        own = times[rows]
        held = own > np.quantile(own, 1 - 1 / STOPPING_PARTS, method="lower")
        held |= own == own.max()
        if strata.classes is not None:  # the fit keeps every class
            held &= np.isin(strata.classes[rows], strata.classes[rows[~held]])
        if held.any() and not held.all():
            return Split(rows[~held], rows[held])
    return stopping_split(strata, rows)


def with_prefix(values: Params, prefix: str) -> Params:
    return {prefix + name: value for name, value in values.items()}


def median_stop(stops: Sequence[Params]) -> Params:
    """Of the values at which a setting stopped on each split, those with the median rounds."""

    def rounds(values: Params) -> list[Any]:
        return [value for value in values.values() if isinstance(value, Integral)]

    return sorted(stops, key=rounds)[len(stops) // 2]
