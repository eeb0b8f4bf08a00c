"""Ranking one candidate on some rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import isfinite

import numpy as np

from ..common.errors import ImpossibleCandidate
from ..common.types import Array, Params
from ..data.dataset import Dataset
from ..hats import Hat
from ..plugin.loss import LossFamily, Rank
from ..plugin.noise import Adjustment
from ..plugin.parameters import Parameter, Solved
from ..plugin.regressor import RegressorFamily
from ..plugin.settings import code_length, given, owned, plain, prefixed, unsolved
from ..plugin.solving import solved_hat

_CLEAR_GAIN = 2.0  # nats over the null model at which a fit is no longer shrunk


@dataclass(frozen=True, eq=False)
class Pair:
    """A regressor family and a loss, each with its parameters."""

    family: RegressorFamily
    loss: LossFamily
    family_space: Mapping[str, Parameter]
    loss_space: Mapping[str, Parameter]


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A ranked candidate, with all that is needed to fit it.

    Attributes:
        adjustment: The rows as the family saw them.
        params: Searched and solved values, named with their owners.
        code_length: Of those values, without the choice of the family and the loss.
        trust: From 1, for a fit that clearly beats the mean, to 0 for one that is no better.
    """

    pair: Pair
    adjustment: Adjustment
    hat: Hat
    params: Params
    rank: Rank
    code_length: float
    trust: float

    def held_out(self) -> Array:
        """Each row's prediction from other rows, on the adjusted scale. Shape (n, q)."""
        target = self.adjustment.data.target
        return target.y - self.hat.held_out_residuals(target) / target.root_weights


def evaluate(pair: Pair, data: Dataset, values: Params) -> Evaluation:
    """LR and L. Solved values that ``values`` already holds are used as they are."""
    family, loss = pair.family, pair.loss
    params = given(pair.family_space, owned(values, family.name))
    settings = given(pair.loss_space, owned(values, loss.name))
    adjustment = loss.adjust(data, settings, lambda rows: _pilot(pair, rows, params, settings))
    data, settings = adjustment.data, settings | (adjustment.solved or {})

    hat, params = solved_hat(family, data, params, loss, settings)
    rank = loss.rank(hat, data.target, settings)
    if not isfinite(rank.value):
        raise ImpossibleCandidate(f"its loss rank is {rank.value}")
    rank = replace(rank, value=float(rank.value - adjustment.log_stretch))
    params, settings = plain(params), plain(settings | rank.params)
    length = code_length(pair.family_space, params, data.n) + adjustment.code_length
    length += code_length(pair.loss_space, settings, data.n)
    # Values that were fitted to y gain something on pure noise too: about half their code.
    chance = sum(
        parameter.code_length(params[key], data.n) / 2
        for key, parameter in pair.family_space.items()
        if isinstance(parameter, Solved) and key in params
    )
    trust = float(np.clip((rank.gain - chance) / _CLEAR_GAIN, 0, 1))
    found = prefixed(params, family.name) | prefixed(settings, loss.name)
    return Evaluation(pair, adjustment, hat, found, rank, length, trust)


def _pilot(pair: Pair, data: Dataset, params: Params, settings: Params) -> Array:
    """Held-out residuals of a cheap fit near these settings, shape (n, q)."""
    # Solved values are left out, so that a rebuilt candidate sees what its trial saw.
    params = pair.family.pilot(unsolved(pair.family_space, params))
    settings = unsolved(pair.loss_space, settings)

    def compute() -> Array:
        hat, _ = solved_hat(pair.family, data, params, pair.loss, settings)
        return hat.held_out_residuals(data.target) / data.target.root_weights

    named = prefixed(params, pair.family.name) | prefixed(settings, pair.loss.name)
    key = "pilot", data.key, pair.family.name, pair.loss.name, repr(sorted(named.items()))
    return data.cached(key, compute)
