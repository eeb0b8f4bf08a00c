"""One fitted candidate."""

from dataclasses import dataclass

import numpy as np

from ..common.types import Array, Params, State
from ..data.dataset import Dataset, Rows
from ..plugin.regressor import RegressorFamily
from ..plugin.settings import owned
from ..plugin.target_scale import BackTransform
from ..plugin.weighting import weighted_fit
from ..ranking.effects import Effects
from ..ranking.evaluation import Evaluation

_SURE_GAIN = 15.0  # nats over the null model that no search finds in pure noise


@dataclass(frozen=True, eq=False)
class Member:
    """One family with one set of parameters, ready to predict.

    Attributes:
        loss: The name of the loss that it was ranked by.
        params: Searched and solved values, named with their owners.
        state: What the family's ``fit`` returned.
        mean, trust: Predictions keep the share ``trust`` of their distance from ``mean``.
        back: The way back to y, if another scale was fitted.
        balance: Shape (2, q), a factor and a shift that make predictions estimate y's mean, if the
            fit was of another scale or left rows out.
        effects: Those of columns with many labels.
    """

    family: RegressorFamily
    loss: str
    params: Params
    state: State
    mean: Array
    trust: float
    back: BackTransform | None
    balance: Array | None = None
    effects: Effects | None = None

    def outputs(self, rows: Rows) -> Array:
        """Predictions of the encoded target, shape (k, q)."""
        params = owned(self.params, self.family.name)
        values = np.reshape(self.family.predict(self.state, params, rows), (rows.n, -1))
        if self.effects is not None:
            values = values + self.effects.at(rows)
        if self.trust < 1:
            values = self.mean + self.trust * (values - self.mean)
        values = values if self.back is None else self.back(values)
        return values if self.balance is None else self.balance[0] * values + self.balance[1]


def fit_member(evaluation: Evaluation) -> tuple[Member, Array]:
    """The member, and its held-out predictions of the encoded target, shape (n, q)."""
    family, data = evaluation.pair.family, evaluation.adjustment.data
    mean, trust, held_out = data.target.mean, evaluation.trust, evaluation.held_out()
    if evaluation.rank.gain < _SURE_GAIN:
        trust = min(trust, _borne_out(data, held_out))
    if trust < 1:
        held_out = mean + trust * (held_out - mean)
    back = evaluation.adjustment.way_back(held_out)
    rows, effects = evaluation.to_fit()
    state = weighted_fit(family, rows, owned(evaluation.params, family.name))
    state = {key: np.array(value, order="C") for key, value in state.items()}
    member = Member(
        family,
        evaluation.pair.loss.name,
        evaluation.params,
        state,
        mean,
        trust,
        back,
        effects=effects,
    )
    return member, held_out if back is None else back(held_out)


def _borne_out(data: Dataset, held_out: Array) -> float:
    """1 if held-out predictions beat the mean, and otherwise the factor that best shrinks them."""
    target = data.target
    z, guesses = target.z, target.root_weights * (held_out - target.mean)
    # In time, the mean of all the rows is no rival: no earlier row could have known it.
    if data.time is not None or np.sum((z - guesses) ** 2) <= target.total:
        return 1.0
    return max(float(np.vdot(guesses, z) / np.vdot(guesses, guesses)), 0.0)
