"""Any family with a hat, fitted under any loss that drives the fit.

With the loss's gradient g and curvature c at η, a Newton step is the family's own hat on the
working response z = η − g/c, under the weights W = w·c. A symmetric hat is a penalised fit, (W +
P)⁻¹W, so those steps minimise Σ w·loss + ½·ηᵀPη. P is never formed, since a = Pη is W·(z − η) after
a step.

New weights cost a decomposition, and a step with the old ones only a product. So each *round* keeps
its hat, and finds the minimum by conjugate directions, with a search along each. The last hat is
the fit's local one: its leverages give left-out predictions, as they do for least squares.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from ..common.errors import ImpossibleCandidate
from ..common.types import Array, Params
from ..data.cache import Cache
from ..data.dataset import Dataset
from ..data.target import Target
from ..hats import Hat, NonlinearHat, SpectralHat
from .additive import additive_path
from .fit_loss import FitLoss
from .links import InverseLink
from .solving import PATH_PARAMETER

_ROUNDS = 4
_SETTLED = 0.1  # the typical change in a log weight that is worth no further round
_STEPS, _TOLERANCE = 30, 1e-9  # in a round; what a step may still gain, as a share of the noise
_LONGEST = 4.0  # times the hat's own step

#: From rows and the family's parameters to its hat, and the parameters with what was solved.
Solve = Callable[[Dataset, Params], tuple[Hat | None, Params]]


@dataclass(frozen=True, eq=False)
class Solution:
    """A family on some rows.

    Attributes:
        params: The family's, with what was solved.
        data: The rows as the family sees them: y, or a reweighted fit's working response.
        original: If it sees such a response, the rows with y itself. Their ``drive`` is the loss.
    """

    hat: Hat | None
    params: Params
    data: Dataset
    original: Dataset | None = None

    @property
    def inverse(self) -> InverseLink | None:
        """The way from predictions of the working response back to y."""
        return None if self.original is None else self.original.drive.inverse

    def held_out(self) -> Array:
        """Each row's prediction of y from the other rows, shape (n, q)."""
        assert self.hat is not None
        target = self.data.target
        values = target.y - self.hat.held_out_residuals(target) / target.root_weights
        if self.inverse is None:
            return values
        if self.inverse.link == "log" and isinstance(self.hat, SpectralHat):
            fitted = _smoothed(self.hat, target)
            values = fitted - _log_fall(fitted - values, 1 - self.hat.slack)
        return self.inverse(values)


def _log_fall(step: Array, shrinkage: Array) -> Array:
    """How far the log of a mean falls when a row is left out, from Newton's ``step``.

    Where the penalty holds the fit, the step is right. Where the other rows do, the mean itself
    falls by that share, and to 0 if the row was the only event. With the rows' part ρ = tr M²/tr M,
    the fall δ solves (1 − ρ)·δ + ρ·(1 − e^−δ) = step.
    """
    part = min(shrinkage @ shrinkage / (shrinkage.sum() + 1e-300), 0.999)
    step = np.clip(step, -10, 30)
    fall = np.where(step < 0, -np.log1p(np.abs(step)), step)
    for _ in range(8):
        left = np.exp(-fall)
        fall = fall + (step - (1 - part) * fall - part * (1 - left)) / (1 - part + part * left)
    return fall


def reweighted(solve: Solve, data: Dataset, params: Params, fit_loss: FitLoss) -> Solution:
    """The family's fit under the loss. Its solved values, but for the ridge, are found once."""
    if fit_loss.inverse.link != "identity":
        eta = _fitted(additive_fit(data, fit_loss))
        return _rounds(solve, data, params, fit_loss, eta)
    # Least squares sees all of y, where a loss with a corner would show it only signs.
    plain = _checked(solve, data, params)
    assert plain.hat is not None
    fit_loss = fit_loss.near(data.target, plain.held_out(), plain.hat.degrees_of_freedom() / data.n)
    eta = _fitted(plain)
    eta += fit_loss.best_shift(data.target, eta)
    return _rounds(solve, data, _reopened(plain.params, params), fit_loss, eta)


def additive_fit(data: Dataset, fit_loss: FitLoss) -> Solution:
    """A quick fit of a curve for each column."""

    def solve(rows: Dataset, params: Params) -> tuple[Hat, Params]:
        path = additive_path(rows)
        return path.at(path.best(lambda hat: fit_loss.loss.guide(hat, rows.target, {}))), params

    def compute() -> Solution:
        if fit_loss.inverse.link == "identity":
            return reweighted(solve, data, {}, fit_loss)
        eta = fit_loss.constant(data.target) + 0 * data.target.y
        return _rounds(solve, data, {}, fit_loss, eta)

    return data.cached(("additive fit", data.key, fit_loss.loss, repr(fit_loss.settings)), compute)


def _rounds(solve: Solve, data: Dataset, params: Params, fit_loss: FitLoss, eta: Array) -> Solution:
    y, asked, constant = data.target.y, params, fit_loss.constant(data.target)
    gradient, curvature = fit_loss.slopes(y, eta)
    for _ in range(_ROUNDS):
        used = curvature
        weighed = _weighed(data, used[:, 0])
        found = _checked(solve, _working(weighed, eta - gradient / used), _reopened(params, asked))
        eta, params = _minimum(found, y, used, fit_loss, constant), found.params
        gradient, curvature = fit_loss.slopes(y, eta)
        if np.average(np.log(curvature / used) ** 2, 0, weighed.weights) < _SETTLED**2:
            break
    last = _checked(solve, _working(weighed, eta - gradient / used), params)
    return replace(last, original=replace(data, drive=fit_loss))


def _minimum(
    start: Solution, y: Array, curvature: Array, fit_loss: FitLoss, constant: Array
) -> Array:
    """η at the minimum, under the penalty of ``start``'s hat. It sets out from the best constant.

    Gradients and a are divided by the row's weight W, so that they are in the units of η.
    """
    assert start.hat is not None
    hat, weights = start.hat, start.data.weights

    def gradient(eta: Array) -> Array:
        return fit_loss.slopes(y, eta)[0] / curvature

    def inner(first: Array, second: Array) -> float:
        return float(weights @ np.sum(first * second, axis=1))

    def length(step: Array, pull: Array) -> float:
        """Where the objective stops falling along the step, by which a changes by ``pull``."""

        def slope(t: float) -> float:
            return inner(step, gradient(eta + t * step) + dual + t * pull)

        if slope(0.0) >= 0:  # a hat that is no penalised fit has no such objective
            return 0.5
        end = next((t for t in (1.0, _LONGEST) if slope(t) > 0), None)
        return _LONGEST if end is None else brentq(slope, 0, end, rtol=1e-3, disp=False)

    eta, dual, z = constant + 0 * y, 0 * y, start.data.target.y
    step, pull, gain = 0 * y, 0 * y, np.inf
    for count in range(_STEPS):
        fitted = _smoothed(hat, Target(z, weights))
        # The first step heads for the round's own fit, and is no gradient's.
        before, gain = gain, inner(fitted - eta, z - eta - dual) if count else np.inf
        if count and abs(gain) <= _TOLERANCE * inner(z - eta, z - eta):
            break
        kept = min(gain / before, 1) if count and gain > 0 < before else 0
        step, pull = fitted - eta + kept * step, z - fitted - dual + kept * pull
        t = length(step, pull)
        eta, dual = eta + t * step, dual + t * pull
        z = eta - gradient(eta)
    return eta


def _checked(solve: Solve, data: Dataset, params: Params) -> Solution:
    hat, params = solve(data, params)
    if isinstance(hat, NonlinearHat):
        raise ImpossibleCandidate("a loss that drives the fit needs a hat that is linear in y")
    return Solution(hat, params, data)


def _reopened(solved: Params, asked: Params) -> Params:
    """Without the ridge, which suits one set of weights, unless the caller had fixed it."""
    return {k: v for k, v in solved.items() if k != PATH_PARAMETER or k in asked}


def _weighed(data: Dataset, curvature: Array) -> Dataset:
    if not np.ptp(curvature):  # the same weights, so that the family finds its decomposition
        return replace(data, weight_unit=data.weight_unit * float(curvature[0]))
    # No other trial has these weights, so what they lead to must not crowd the shared cache.
    return replace(data.reweighted(data.weights * curvature), cache=Cache(data.cache.capacity))


def _working(data: Dataset, response: Array) -> Dataset:
    return replace(data, y=response.reshape(data.y.shape), classes=False, counts=None)


def _fitted(solution: Solution) -> Array:
    assert solution.hat is not None
    return _smoothed(solution.hat, solution.data.target)


def _smoothed(hat: Hat, target: Target) -> Array:
    return target.mean + hat.apply(target.z) / target.root_weights
