"""Finding the plugin that serves many values of a parameter from one fit, and asking it safely."""

import copy
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from math import inf
from numbers import Real
from typing import Any

from ..common.types import Array, Params
from ..plugin.provider import FittedRows, PathProvider


@dataclass(frozen=True)
class Path:
    """A provider, and the parameter that it serves. A method gives None if the provider fails."""

    provider: PathProvider
    parameter: str

    def defines(self, method: str) -> bool:
        """Whether the provider has its own ``estimators``, or its own ``predict``."""
        return getattr(type(self.provider), method) is not getattr(PathProvider, method)

    def estimators(self, fitted: Any, values: Sequence[Any], rows: FittedRows) -> list[Any] | None:
        """An estimator for each value. For a provider that only predicts, each is ``fitted``."""
        if self.defines("predict") and not self.defines("estimators"):
            return [fitted] * len(values)
        return self._ask("estimators", fitted, values, rows)

    def predictor(
        self, estimators: Sequence[Any], values: Sequence[Any], X: Any
    ) -> Callable[[int, str], Array | None]:
        """From a value's index and a method, to its predictions for X. The largest is first."""
        together = cache(partial(self._ask, "predict", estimators[0], values, X))

        def predict(index: int, method: str) -> Array | None:
            if self.defines("predict"):
                return answers[index] if (answers := together(method)) else None
            with suppress(Exception):
                return getattr(estimators[index], method)(copy.copy(X))
            return None

        return predict

    def _ask(self, method: str, fitted: Any, values: Sequence[Any], *more: Any) -> list[Any] | None:
        with suppress(Exception):  # separate fits then succeed, or give each its own error
            answers = list(getattr(self.provider, method)(fitted, values, *more))
            if len(answers) == len(values):
                return answers
        return None


def find_path(
    providers: Sequence[PathProvider], estimator: Any, values: Params, fit_params: Collection[str]
) -> Path | None:
    """From the first provider that serves one of the searched ``values``, if that is above 0."""
    for provider in providers:
        with suppress(Exception):  # a broken provider is passed over
            name = provider.parameter(estimator, fit_params)
            if name in values and isinstance(values[name], Real) and 0 < values[name] < inf:
                return Path(provider, name)
    return None
