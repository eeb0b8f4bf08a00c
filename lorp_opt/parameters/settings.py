"""Values of parameters: their names, their defaults and their stored form."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..common.types import Params
from .kinds import Given, Parameter, Searched, Solved


def owned(params: Mapping[str, Any], owner: str) -> Params:
    """The values of one owner, without its name.

    Example:
        >>> owned({"knn.k": 5, "huber.threshold": 1}, "knn")
        {'k': 5}
    """
    prefix = f"{owner}."
    return {key.removeprefix(prefix): v for key, v in params.items() if key.startswith(prefix)}


def prefixed(params: Mapping[str, Any], owner: str) -> Params:
    """The values, named with their owner.

    Example:
        >>> prefixed({"k": 5}, "knn")
        {'knn.k': 5}
    """
    return {f"{owner}.{key}": value for key, value in params.items()}


def settled(space: Mapping[str, Parameter], wishes: Params) -> Params:
    """A valid value for each active searched parameter: the nearest to its wish, or its start."""
    params: Params = {}
    for key, parameter in space.items():
        if isinstance(parameter, Searched) and parameter.active(params):
            params[key] = parameter.nearest(wishes[key]) if key in wishes else parameter.first()
    return params


def given(space: Mapping[str, Parameter], params: Params) -> Params:
    """``params``, with the solved values that the user has fixed."""
    fixed = {k: p.value for k, p in space.items() if isinstance(p, Given) and p.active(params)}
    return fixed | params


def unsolved(space: Mapping[str, Parameter], params: Params) -> Params:
    """``params`` without the values that are found inside a trial."""
    return {k: v for k, v in params.items() if k in space and not isinstance(space[k], Solved)}


def code_length(space: Mapping[str, Parameter], params: Params, n: int) -> float:
    """The sum of the active parameters' codes, in nats."""
    return sum(
        parameter.code_length(params[key], n)
        for key, parameter in space.items()
        if key in params and parameter.active(params)
    )


def plain(value: Any) -> Any:
    """``value`` in the types that JSON, and so every Optuna storage, can hold."""
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def varied(space: Mapping[str, Parameter], step: float) -> list[Params]:
    """Wishes that each move one searched parameter from its start, by ``step`` of its range."""
    return [
        {key: other}
        for key, value in settled(space, {}).items()
        if isinstance(parameter := space[key], Searched)
        for other in parameter.neighbors(value, step)
    ]
