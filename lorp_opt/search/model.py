"""A fitted candidate."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array, Params, State
from ..data import Rows
from ..families import RegressorFamily
from ..inputs.preparation import Preparation
from ..noise import TargetScale
from ..target import Target
from .evaluation import Evaluation
from .search_space import owned

_SMEAR_POINTS = 16
_SURE_GAIN = 15.0  # nats over the null model that no search finds in pure noise


@dataclass(frozen=True, eq=False)
class BackTransform:
    """From a prediction of g(y) to one of y's mean.

    Attributes:
        scale: g.
        errors: Typical errors on g's scale. Averaging g⁻¹ over them corrects its bias.
        limits: Predictions of g(y) are held within these, since g⁻¹ explodes on an extrapolation.
    """

    scale: TargetScale
    errors: Array
    limits: Array

    @classmethod
    def learn(cls, scale: TargetScale, y: Array, errors: Array) -> "BackTransform":
        original = scale.inverse(y)
        reach = [original.min() / 2, original.max() + np.ptp(original) / 2]
        parts = np.array_split(np.sort(errors), min(_SMEAR_POINTS, len(errors)))
        return cls(scale, np.array([part.mean() for part in parts]), scale.forward(np.array(reach)))

    def __call__(self, values: Array) -> Array:
        return self.scale.inverse(np.clip(values + self.errors, *self.limits)).mean(axis=1)[:, None]


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """One family with one set of parameters, ready to predict.

    Attributes:
        family: The regressor family.
        loss: The name of the loss that it was ranked by.
        params: Searched and solved values, named with their owners.
    """

    family: RegressorFamily
    loss: str
    params: Params
    state: State
    mean: Array
    trust: float
    back: BackTransform | None
    preparation: Preparation

    def predict(self, X: Any) -> Array:
        """Predictions for a table like the one that was fitted."""
        return self.preparation.coding.decode(self.outputs(self.preparation.rows(X)))

    def outputs(self, rows: Rows) -> Array:
        """Predictions of the encoded target, shape (k, q)."""
        params = owned(self.params, self.family.name)
        values = np.reshape(self.family.predict(self.state, params, rows), (rows.n, -1))
        return self.finished(values)

    def finished(self, values: Array) -> Array:
        if self.trust < 1:
            values = self.mean + self.trust * (values - self.mean)
        return values if self.back is None else self.back(values)

    def __repr__(self) -> str:
        return f"Model(family={self.family.name!r}, loss={self.loss!r}, params={self.params})"


def fit_model(
    family: RegressorFamily, evaluation: Evaluation, preparation: Preparation
) -> tuple[Model, Array]:
    """The model, and its leave-one-out predictions of the encoded target, shape (n, q)."""
    data, target, trust = evaluation.data, evaluation.data.target, evaluation.trust
    held_out = target.y - evaluation.hat.held_out_residuals(target) / target.root_weights
    if evaluation.rank.gain < _SURE_GAIN:
        trust = min(trust, _borne_out(target, held_out))
    back = None
    if evaluation.scale is not None:
        errors = (target.y - target.mean - trust * (held_out - target.mean))[:, 0]
        tame = slice(None) if evaluation.levels is None else evaluation.levels < 2
        back = BackTransform.learn(evaluation.scale, data.y, errors[tame] - errors[tame].mean())
    state = family.fit(data, owned(evaluation.params, family.name))
    state = {key: np.array(value, order="C") for key, value in state.items()}
    loss, params = evaluation.candidate.loss, evaluation.params
    model = Model(family, loss, params, state, target.mean, trust, back, preparation)
    return model, model.finished(held_out)


def _borne_out(target: Target, held_out: Array) -> float:
    """1 if held-out predictions beat the mean, and otherwise the factor that best shrinks them."""
    guesses = target.root_weights * (held_out - target.mean)
    if np.sum((target.z - guesses) ** 2) <= target.total:
        return 1.0
    return max(float(np.vdot(guesses, target.z) / np.vdot(guesses, guesses)), 0.0)
