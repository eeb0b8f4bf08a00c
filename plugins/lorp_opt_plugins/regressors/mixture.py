"""Weighted sums of other families' hats."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lorp_opt import Float, RegressorFamily
from lorp_opt.hats import Hat, weighted_sum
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
)

from ..losses.penalized import Penalized


class Mixture(RegressorFamily):
    """M = Σ wⱼ·Mⱼ, ranked as one regressor.

    Args:
        components: Two or more families, by name or configured. Their parameters are searched
            under names such as ``mixture.knn.k``.
        **settings: ``<component>_share`` is the share that a component takes of the weight left
            by those before it. The last takes the rest.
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
        space: dict[str, Parameter] = {
            f"{part.name}_share": Float(0, 1, start=1 / (len(parts) - place), minimum=0, maximum=1)
            for place, part in enumerate(parts[:-1])
        }
        for part in parts:
            for key, parameter in part.configured_space(data).items():
                space[f"{part.name}.{key}"] = replace(
                    parameter, when=prefixed(parameter.when, part.name)
                )
        return space

    def has_fixed_hat(self, data: Dataset, params: Params) -> bool:
        return all(part.has_fixed_hat(data, owned(params, part.name)) for part in self._parts())

    def memory(self, data: Dataset, params: Params) -> float:
        return sum(part.memory(data, owned(params, part.name)) for part in self._parts())

    def effort(self, params: Params) -> float:
        return max(part.effort(owned(params, part.name)) for part in self._parts())

    def _solved(self, data: Dataset, params: Params) -> list[tuple[str, Hat, Params]]:
        """Each component's hat, with the ridge that would suit it alone."""
        return [
            (part.name, *solved_hat(part, data, owned(params, part.name), Penalized(), {}))
            for part in self._parts()
        ]

    def solve(self, data: Dataset, params: Params) -> Params:
        found = self._solved(data, params)
        return {k: v for name, _, own in found for k, v in prefixed(own, name).items()}

    def hat(self, data: Dataset, params: Params) -> Hat:
        names, hats, _ = zip(*self._solved(data, params), strict=True)
        return weighted_sum(hats, _weights(names, params))

    def fit(self, data: Dataset, params: Params) -> State:
        parts = self._parts()
        state = {"names": np.array([part.name for part in parts]), "mean": data.target.mean}
        state["kinds"] = np.array([type(part).name for part in parts])
        for part in parts:
            state |= prefixed(part.fit(data, owned(params, part.name)), part.name)
        return state

    def predict(self, state: State, params: Params, new: Rows) -> Array:
        # A loaded model's components need not be this object's: the state names them.
        own = {part.name: part for part in self._parts()}
        names, total = state["names"].tolist(), np.zeros((new.n, len(state["mean"])))
        for name, kind, weight in zip(
            names, state["kinds"].tolist(), _weights(names, params), strict=True
        ):
            part = own.get(name) or resolve(kind, RegressorFamily)
            values = part.predict(owned(state, name), owned(params, name), new)
            total += weight * np.reshape(values, total.shape)
        return total


def _weights(names: Sequence[str], params: Params) -> list[float]:
    weights, left = [], 1.0
    for name in names[:-1]:
        weights.append(left * params[f"{name}_share"])
        left -= weights[-1]
    return [*weights, left]
