"""One fitted candidate."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..common.types import Array, Params, State
from ..data.dataset import Rows
from ..fitting.links import InverseLink
from ..fitting.target_scale import BackTransform
from ..parameters.settings import owned
from ..plugin.regressor import RegressorFamily
from ..ranking.effects import Effects
from ..ranking.evaluation import Evaluation
from ..ranking.levels import Levels
from ..ranking.pair import Fit
from ..volumes.labels import Link

_OFF_THE_MEAN = 4.0  # standard errors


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
        levels: Where the series or each group stands.
        link: For classes, from the fitted indicators to probabilities.
        inverse: From the fit to y, if a loss with a link drove it.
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
    levels: Levels | None = None
    link: Link | None = None
    inverse: InverseLink | None = None

    def outputs(self, rows: Rows) -> Array:
        """Predictions of the encoded target, shape (k, q)."""
        params = owned(self.params, self.family.name)
        values = Fit(self.family, params, self.state, self.effects, self.levels, self.inverse).at(
            rows
        )
        if self.trust < 1:
            values = self.mean + self.trust * (values - self.mean)
        values = values if self.back is None else self.back(values)
        values = values if self.link is None else self.link.coded(values)
        return values if self.balance is None else self.balance[0] * values + self.balance[1]


def fit_member(evaluation: Evaluation, shrink: bool = True) -> tuple[Member, Array]:
    """The member, and its held-out predictions of the encoded target, shape (n, q)."""
    data, (fit, held_out) = evaluation.adjustment.data, evaluation.fit()
    mean, trust = data.target.mean, _trust(evaluation, held_out) if shrink else 1.0
    if fit_loss := evaluation.fit_loss:
        mean = fit_loss.inverse(fit_loss.constant(data.target))[0]
    if trust < 1:
        held_out = mean + trust * (held_out - mean)
    back = evaluation.adjustment.way_back(held_out)
    member = Member(
        fit.family,
        evaluation.pair.loss.name,
        evaluation.params,
        {key: _kept(value) for key, value in fit.state.items()},
        mean,
        trust,
        back,
        effects=fit.effects,
        levels=fit.levels,
        inverse=fit.inverse,
    )
    return member, held_out if back is None else back(held_out)


def _kept(value: Any) -> Any:
    """A copy as an array. An object such as an estimator still predicts, but cannot be saved."""
    return value if hasattr(value, "fit") else np.array(value, order="C")


def _trust(evaluation: Evaluation, held_out: Array) -> float:
    """A fit that may be of noise is shrunk, and further if its held-out predictions ask for it."""
    data = evaluation.adjustment.data
    # In time, the mean of all the rows is no rival: no earlier row could have known it.
    if data.time is not None:
        return 1.0
    # A rank's gain is no evidence either way when it comes from blocks of a few groups.
    if evaluation.clear and not data.dependent:
        return evaluation.trust
    target, most = data.target, 1.0 if data.dependent else evaluation.trust
    if evaluation.fit_loss:
        return most
    z, guesses = target.z, target.root_weights * (held_out - target.mean)
    # An estimator with a loss of its own may aim at a quantile, and the mean is no rival of that.
    offset = np.abs(target.constant @ (z - guesses)).max()
    if not (
        evaluation.pair.has_hat or data.classes or data.dependent
    ) and offset > _OFF_THE_MEAN * np.std(z - guesses):
        return 1.0
    if np.sum((z - guesses) ** 2) <= target.total:
        return most
    return float(np.clip(np.vdot(guesses, z) / np.vdot(guesses, guesses), 0, most))
