"""Several families as one regressor."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lorp_opt import Choice, Float, ImpossibleCandidate, RegressorFamily
from lorp_opt.hats import Hat, stagewise, weighted_sum
from lorp_opt.plugin import (
    Array,
    Dataset,
    Parameter,
    Params,
    Rows,
    State,
    owned,
    prefixed,
    resolve,
    solved_hat,
    weighted_fit,
)

from ..losses.penalized import Penalized


@dataclass(frozen=True)
class _Stage:
    """A component, the rows and targets that it fits, and its searched and solved values."""

    part: RegressorFamily
    data: Dataset
    hat: Hat | None
    params: Params

    def residuals(self) -> Array:
        target = self.data.target
        if self.hat is not None:
            return self.hat.residuals(target) / target.root_weights
        fitted = self.part.predict(self.part.fit(self.data, self.params), self.params, self.data)
        return target.y - np.reshape(fitted, target.y.shape)


class Mixture(RegressorFamily):
    """A combination of simpler models.

    Components that fit in turn, or are averaged, ranked as one regressor.

    Args:
        components: Two or more families, by name or configured, the smoothest first. Their
            parameters are searched under names such as ``mixture.knn.k``.
        **settings: ``combine`` is "residuals", where each component fits what those before it
            have left, M = M₁ + M₂(I − M₁), or "average", M = Σ wⱼ·Mⱼ. In an average,
            ``<component>_share`` is the share that a component takes of the weight left by those
            before it, and the last takes the rest. Setting a share asks for an average.

    Example:
        >>> from lorp_opt import LossRankRegressor
        >>> model = LossRankRegressor(families=[Mixture(["spline", "knn"], combine="residuals")])
    """

    name = "mixture"
    default = False

    def __init__(self, components: Sequence[Any] = ("spline", "knn"), **settings: Any) -> None:
        super().__init__(**settings)
        self.components = components

    def _parts(self) -> list[RegressorFamily]:
        parts = [resolve(each, RegressorFamily) for each in self.components]
        names = [part.name for part in parts]
        if len(set(names)) < max(len(names), 2):
            raise ValueError(
                f"A mixture needs two or more differently named families, not {names}."
            )
        return parts

    def fingerprint(self, data: Dataset) -> str:
        return "".join(part.fingerprint(data) for part in self._parts())

    def space(self, data: Dataset) -> dict[str, Parameter]:
        parts = self._parts()
        shares = [f"{part.name}_share" for part in parts[:-1]]
        # An average is searched only on request. It seldom beats its best component, and mixing
        # in one that interpolates costs it no rank, but spoils its predictions.
        usual = "average" if self.settings.keys() & shares else "residuals"
        space: dict[str, Parameter] = {
            "combine": Choice([usual], optional=["residuals", "average"])
        }
        share = Float(0, 1, minimum=0, maximum=1, when={"combine": ["average"]})
        for place, key in enumerate(shares):
            space[key] = replace(share, start=1 / (len(parts) - place))
        for part in parts:
            for key, parameter in part.configured_space(data).items():
                when = prefixed(parameter.when, part.name)
                space[f"{part.name}.{key}"] = replace(parameter, when=when)
        return space

    def has_fixed_hat(self, data: Dataset, params: Params) -> bool:
        return all(part.has_fixed_hat(data, owned(params, part.name)) for part in self._parts())

    def starts(self, data: Dataset) -> list[Params]:
        """Each component's starts, beside the others' first ones."""
        own = {part.name: part.starts(data) or [{}] for part in self._parts()}
        firsts = {name: starts[0] for name, starts in own.items()}
        others = [firsts | {name: start} for name, starts in own.items() for start in starts[1:]]
        return [_joined(each) for each in [firsts, *others]]

    def pilot(self, params: Params) -> Params:
        cheap = {part.name: part.pilot(owned(params, part.name)) for part in self._parts()}
        return {key: value for key, value in params.items() if "." not in key} | _joined(cheap)

    def memory(self, data: Dataset, params: Params) -> float:
        return sum(part.memory(data, owned(params, part.name)) for part in self._parts())

    def effort(self, params: Params) -> float:
        return max(part.effort(owned(params, part.name)) for part in self._parts())

    def _stages(self, data: Dataset, params: Params) -> Iterator[_Stage]:
        stage = None
        for part in self._parts():
            if stage and not _averaged(params):
                data = replace(data, y=stage.residuals().reshape(data.y.shape))
            stage = _Stage(part, data, *self._solved(part, data, owned(params, part.name)))
            yield stage

    def _solved(
        self, part: RegressorFamily, data: Dataset, params: Params
    ) -> tuple[Hat | None, Params]:
        """A component's hat, if any, with the ridge that would suit it alone on these targets."""
        if type(part).hat is RegressorFamily.hat:
            return None, params | part.solve(data, params)

        def key(values: Params) -> tuple[Any, ...]:
            return self, part.name, data.key, repr(sorted(values.items()))

        found = data.cached(key(params), lambda: solved_hat(part, data, params, Penalized(), {}))
        # The host asks again with the solved values filled in.
        return data.cached(key(found[1]), lambda: found)

    def solve(self, data: Dataset, params: Params) -> Params:
        return _joined({stage.part.name: stage.params for stage in self._stages(data, params)})

    def hat(self, data: Dataset, params: Params) -> Hat:
        names = [part.name for part in self._parts()]
        hats = [stage.hat for stage in self._stages(data, params) if stage.hat]
        if len(hats) < len(names):
            raise ImpossibleCandidate("one of its components has no hat")
        return weighted_sum(hats, _weights(names, params)) if _averaged(params) else stagewise(hats)

    def fit(self, data: Dataset, params: Params) -> State:
        parts = self._parts()
        state = {"names": np.array([part.name for part in parts]), "mean": data.target.mean}
        state["kinds"] = np.array([type(part).name for part in parts])
        for stage in self._stages(data, params):
            state |= prefixed(weighted_fit(stage.part, stage.data, stage.params), stage.part.name)
        return state

    def predict(self, state: State, params: Params, new: Rows) -> Array:
        # A loaded model's components need not be this object's: the state names them.
        own = {part.name: part for part in self._parts()}
        names, total = state["names"].tolist(), np.zeros((new.n, len(state["mean"])))
        kinds, weights = state["kinds"].tolist(), _weights(names, params)
        for name, kind, weight in zip(names, kinds, weights, strict=True):
            part = own.get(name) or resolve(kind, RegressorFamily)
            values = part.predict(owned(state, name), owned(params, name), new)
            total += weight * np.reshape(values, total.shape)
        return total


def _joined(own: dict[str, Params]) -> Params:
    """Each component's values, under its name."""
    return {key: value for name in own for key, value in prefixed(own[name], name).items()}


def _averaged(params: Params) -> bool:
    """Models and studies that were stored without ``combine`` are averages."""
    return params.get("combine", "average") == "average"


def _weights(names: Sequence[str], params: Params) -> list[float]:
    """What each component's predictions are multiplied by."""
    if not _averaged(params):
        return [1.0] * len(names)
    weights, left = [], 1.0
    for name in names[:-1]:
        weights.append(left * params[f"{name}_share"])
        left -= weights[-1]
    return [*weights, left]
