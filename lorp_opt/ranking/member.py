"""A fitted candidate: a member of a model, or one of the refits of a sequential rank."""

from dataclasses import dataclass, replace

import numpy as np

from ..common.cores import sharing
from ..common.errors import PluginError
from ..common.types import Array, Params, State
from ..data.dataset import Rows
from ..fitting.step import MemberStep
from ..parameters.settings import owned
from ..plugin.regressor import STRUCTURES, RegressorFamily


@dataclass(frozen=True, eq=False, kw_only=True)
class Member:
    """One family with one set of parameters, ready to predict.

    Attributes:
        loss: The name of the loss that it was ranked by.
        params: Searched and solved values, named with their owners, as in ``knn.k``.
        state: What the family's ``fit`` returned.
        steps: The corrections that follow the family's own predictions, in order.
    """

    family: RegressorFamily
    loss: str
    params: Params
    state: State
    steps: tuple[MemberStep, ...] = ()

    def predict(self, rows: Rows) -> Array:
        """Predictions of the encoded target, shape (rows, outputs)."""
        with sharing(self.family._threadsafe()):
            values = self.family.predict(self.state, owned(self.params, self.family.name), rows)
        values = np.reshape(values, (rows.n, -1))
        for step in self.steps:
            values = step.apply(values, rows)
        return values

    @property
    def structure(self) -> str:
        """One of ``STRUCTURES``."""
        found = self.family.model_structure(owned(self.params, self.family.name))
        if found not in STRUCTURES:
            raise PluginError(
                f"The model_structure of {self.family.name} is {found!r}, not one of {STRUCTURES}."
            )
        return found

    @property
    def size(self) -> int:
        """The bytes of the arrays that it has learned."""
        states = [self.state, *(step.state() for step in self.steps)]
        return sum(getattr(each, "nbytes", 0) for state in states for each in state.values())

    def followed_by(self, *steps: MemberStep) -> "Member":
        return replace(self, steps=(*self.steps, *steps))

    def has_step(self, kind: type[MemberStep]) -> bool:
        return any(isinstance(step, kind) for step in self.steps)
