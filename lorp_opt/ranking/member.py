"""A fitted candidate: a member of a model, or one of the refits of a sequential rank."""

from dataclasses import dataclass, replace

import numpy as np

from ..common.cores import sharing
from ..common.types import Array, Params, State
from ..data.dataset import Rows
from ..fitting.step import MemberStep
from ..parameters.settings import owned
from ..plugin.regressor import RegressorFamily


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

    def followed_by(self, *steps: MemberStep) -> "Member":
        return replace(self, steps=(*self.steps, *steps))

    def has_step(self, kind: type[MemberStep]) -> bool:
        return any(isinstance(step, kind) for step in self.steps)
