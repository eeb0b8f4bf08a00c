"""Finding the plugin that knows a booster: whether it stops early, and what its draft is."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from sklearn.pipeline import Pipeline

from ..common.types import Params
from ..fitting.estimator import step_params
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
    for provider in providers:
        with suppress(Exception):  # a broken provider is passed over
            stops = provider.stops_early(estimator, fit_params)
            draft = provider.draft(estimator, fit_params) or {}
            if stops or draft:
                return Booster(provider, prefix, stops, with_prefix(draft, prefix))
    return None


def with_prefix(values: Params, prefix: str) -> Params:
    return {prefix + name: value for name, value in values.items()}


def median_stop(stops: Sequence[Params]) -> Params:
    """Of the values at which a setting stopped on each split, those with the median rounds."""

    def rounds(values: Params) -> list[Any]:
        return [value for value in values.values() if isinstance(value, Integral)]

    return sorted(stops, key=rounds)[len(stops) // 2]
