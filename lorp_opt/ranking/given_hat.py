"""The loss rank of one given hat."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common.minimize import minimize_on_grid
from ..common.types import Params
from ..data.dataset import Dataset
from ..data.target import Target
from ..hats import Hat, as_hat
from ..inputs.targets import numeric_target
from ..parameters.kinds import Choice, Float, Given, Searched
from ..plugin import registry
from ..plugin.likelihood import misfit
from ..plugin.loss import LossFamily, Rank
from ..volumes import LOG_LOSS


def loss_rank(
    hat: Any,
    y: ArrayLike,
    loss: str | LossFamily = "quadratic",
    *,
    center: bool = True,
    **fixed: Any,
) -> Rank:
    """The log volume of the targets that ``hat`` fits at least as well as ``y``, in nats.

    Args:
        hat: M in ŷ = My, as an n × n array, a sparse matrix or a ``Hat``.
        y: Shape (n,) or (n, q).
        loss: A loss family, or its name.
        center: Whether to filter out the constant direction. False is the paper to the letter.
        **fixed: Values for the loss's parameters. The others are minimised over.

    Example:
        >>> x = np.linspace(-1, 1, 20)
        >>> line = np.outer(x, x) / (x @ x)
        >>> y = 3 * x + np.cos(40 * x)
        >>> loss_rank(line, y).value < loss_rank(np.zeros((20, 20)), y).value
        True
    """
    family = copy(registry.resolve(loss, LossFamily))
    family.settings = getattr(family, "settings", {}) | fixed
    if wrong := sorted(family.refitting & family.settings.keys()):
        raise ValueError(f"{wrong[0]} needs a refit, so it has no effect on a given hat.")
    target = as_target(y, center)
    ranked = as_hat(hat, target)
    data = Dataset.of(np.zeros((ranked.n, 1)), target.y)
    if fault := misfit(family, replace(data, classes=family.measure == LOG_LOSS)):
        raise ValueError(fault)
    space = family.configured_space(data)
    params = {key: each.value for key, each in space.items() if isinstance(each, Given)}
    searched = [
        (key, each)
        for key, each in space.items()
        if isinstance(each, Searched) and key not in family.refitting
    ]
    return _minimized(family, ranked, target, params, searched)


def as_target(y: ArrayLike, center: bool) -> Target:
    values = numeric_target(y)
    if len(values) <= center:
        raise ValueError(f"A loss rank needs at least {center + 1} rows, and y has {len(values)}.")
    return Target(values.reshape(len(values), -1), np.ones(len(values)), center)


def _minimized(
    loss: LossFamily, hat: Hat, target: Target, params: Params, rest: list[tuple[str, Searched]]
) -> Rank:
    """The lowest rank over the parameters in ``rest``, with ``params`` held."""
    if not rest:
        rank = loss.rank(hat, target, params)
        return replace(rank, params=params | rank.params)
    (key, parameter), *others = rest
    if not parameter.active(params):
        return _minimized(loss, hat, target, params, others)

    def given(value: Any) -> Rank:
        return _minimized(loss, hat, target, params | {key: value}, others)

    if isinstance(parameter, Float) and parameter.values() is None:
        at = parameter.at
        position, _ = minimize_on_grid(lambda t: given(at(t)).value, np.linspace(0, 1, 4), 0.005)
        return given(at(position))
    assert isinstance(parameter, Float | Choice)
    return min((given(value) for value in parameter.values() or ()), key=lambda rank: rank.value)
