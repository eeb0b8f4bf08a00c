"""Ranking one candidate on some rows."""

from dataclasses import dataclass, replace
from math import isfinite, log
from typing import Any

import numpy as np

from .._typing import Array, Params
from ..data import Dataset, unit_weights
from ..errors import ImpossibleCandidate
from ..families import LossFamily, Rank, RegressorFamily
from ..hats import Hat, RidgePath
from ..noise import VARIANCES, TargetScale, levels_code_length, outlier_levels
from ..space import Solved
from .search_space import Candidate, SearchSpace, given, prefixed

_REWEIGHTINGS = 3
_CLEAR_GAIN = 2.0  # nats


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A ranked candidate, with all that is needed to fit it.

    Attributes:
        data: The rows as the family saw them: y on its scale, and wild rows weighted down.
        levels: Each row's rung of ``VARIANCES``, or None where all rows are kept as they are.
        params: Searched and solved values, named with their owners.
        trust: From 1, for a fit that clearly beats the mean, to 0 for one that is no better.
    """

    candidate: Candidate
    data: Dataset
    hat: Hat
    scale: TargetScale | None
    levels: Array | None
    params: Params
    rank: Rank
    code_length: float
    trust: float


def evaluate(space: SearchSpace, data: Dataset, candidate: Candidate) -> Evaluation:
    """LR and L. Solved values that ``candidate.params`` already holds are used as they are."""
    family, loss = space.families[candidate.family], space.losses[candidate.loss]
    params = given(space.parameters[family.name], candidate.owned_by(family.name))
    settings = given(space.parameters[loss.name], candidate.owned_by(loss.name))
    data.require(family.memory(data, params), f"The hat of {family.name}")

    correction = extra = 0.0
    if scale := TargetScale.of(settings, data.y):
        correction -= scale.log_stretch(data.y)
        data = replace(data, y=scale.forward(data.y))
    levels = None
    if settings.get("outliers") == "downweight":
        levels = _find_outliers(space, family, data, params, loss, settings)
        settings["downweighted"] = int(np.count_nonzero(levels))
        extra = levels_code_length(levels)
        weighted = _reweighted(data, levels)
        # Weights keep volumes in n dimensions, but change the length of the constant direction.
        correction += data.target.outputs / 2 * log(weighted.weights.sum() / data.weights.sum())
        data = weighted

    hat, params = solved_hat(family, data, params, loss, settings)
    rank = loss.rank(hat, data.target, settings)
    if not isfinite(rank.value):
        raise ImpossibleCandidate(f"its loss rank is {rank.value}")
    rank = replace(rank, value=float(rank.value + correction))
    found = plain(prefixed(params, family.name) | prefixed(settings | rank.params, loss.name))
    length = space.code_length(family.name, loss.name, found, data.n) + extra
    # Values that were fitted to y gain something on pure noise too: about half their code.
    chance = sum(
        parameter.code_length(params[key], data.n) / 2
        for key, parameter in space.parameters[family.name].items()
        if isinstance(parameter, Solved) and key in params
    )
    trust = float(np.clip((rank.gain - chance) / _CLEAR_GAIN, 0, 1))
    return Evaluation(candidate, data, hat, scale, levels, found, rank, length, trust)


def solved_hat(
    family: RegressorFamily, data: Dataset, params: Params, loss: LossFamily, settings: Params
) -> tuple[Hat, Params]:
    """The family's hat, and ``params`` with the values that were solved for it."""
    params = params | plain(family.solve(data, params))
    hat = family.checked_hat(data, params)
    if not isinstance(hat, RidgePath):
        return hat, params
    if "ridge" not in params and np.isfinite(hat.strengths).any():
        params["ridge"] = hat.best(lambda each: loss.guide(each, data.target, settings))
    return hat.at(params.get("ridge", 0.0)), params


def _find_outliers(
    space: SearchSpace,
    family: RegressorFamily,
    data: Dataset,
    params: Params,
    loss: LossFamily,
    settings: Params,
) -> Array:
    """Each row's rung, from the held-out residuals of pilot fits that are reweighted in turn."""
    # Solved values are left out, so that a rebuilt candidate finds the rows that its trial found.
    pilot = family.pilot(_unsolved(space, family.name, params))
    settings = _unsolved(space, loss.name, settings)

    def iterate() -> Array:
        levels = np.zeros(data.n, dtype=int)
        for _ in range(_REWEIGHTINGS):
            weighted = _reweighted(data, levels)
            hat, _ = solved_hat(family, weighted, pilot, loss, settings)
            residuals = hat.held_out_residuals(weighted.target)
            residuals *= data.target.root_weights / weighted.target.root_weights
            previous, levels = levels, outlier_levels(residuals, data.target.resolution)
            if np.count_nonzero(levels != previous) <= data.n // 200:
                break
        return levels

    key = (
        "outliers",
        data.key,
        family.name,
        repr(sorted(pilot.items())),
        loss.name,
        repr(sorted(settings.items())),
    )
    return data.cached(key, iterate)


def _unsolved(space: SearchSpace, owner: str, params: Params) -> Params:
    declared = space.parameters[owner]
    return {
        k: v for k, v in params.items() if k in declared and not isinstance(declared[k], Solved)
    }


def _reweighted(data: Dataset, levels: Array) -> Dataset:
    if not levels.any():
        return data
    return replace(data, weights=unit_weights(data.weights / VARIANCES[levels]))


def plain(value: Any) -> Any:
    """``value`` in the types that JSON, and so every Optuna storage, can hold."""
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
