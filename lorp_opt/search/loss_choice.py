"""Which losses a search uses, where those on offer do not measure the same thing.

Ranks of discrete y (a count), real y (a volume) and mixed y cannot be compared. So a quick additive
model is fitted under each likelihood, and all are judged by one code length: the nats needed to
send y, as finely as it was recorded, given the fit's held-out predictions. Losses that are not
likelihoods are represented by normal noise, on y or on its log.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from math import inf, log

import numpy as np
from scipy import special, stats
from scipy.optimize import minimize

from ..common.cores import own_threads
from ..common.errors import ImpossibleCandidate
from ..common.minimize import minimize_on_grid
from ..common.types import Array, Params
from ..data.dataset import Dataset
from ..data.target import Target
from ..fitting.additive import additive_path
from ..fitting.fit_loss import FitLoss
from ..fitting.reweighting import Solution, additive_fit
from ..parameters.kinds import Float
from ..parameters.settings import code_length, given, settled
from ..plugin.likelihood import Likelihood
from ..plugin.loss import LossFamily, penalized_guide

_ROWS = 10_000  # the most that a quick fit uses
# Nats by which a likelihood must lead, to replace the default losses. It needs more if y is all
# positive: the default losses can then fit log y, and gain more by that than the quick fit shows.
_CLEAR, _CLEAR_OF_LOGS = 2.0, 5.0
# Noise is long-tailed if mean((y/prediction − 1)²) exceeds _LONG_TAIL, and that ratio's ninth
# decile is more than _WIDE_BULK times its first, as for log-normal noise of that variance.
_LONG_TAIL, _WIDE_BULK = 1.5, 10.0


@dataclass(frozen=True)
class QuickFit:
    """A likelihood, its best settings under the additive model, and the left-out predictions."""

    loss: LossFamily
    settings: Params
    held_out: Array
    data: Dataset

    @classmethod
    def of(cls, loss: LossFamily, data: Dataset) -> "QuickFit":
        with own_threads():
            return data.cached(("quick fit", data.key, loss), lambda: cls._fitted(loss, data))

    @classmethod
    def _fitted(cls, loss: LossFamily, data: Dataset) -> "QuickFit":
        space, data = loss.configured_space(data), data.sample(_ROWS)
        settings = given(space, settled(space, {}))
        held_out = additive_fit(data, FitLoss.of(loss, settings, data.target)).held_out()

        def tuned(key: str, parameter: Float) -> float:
            def nats(place: float) -> float:
                moved = settings | {key: parameter.at(place)}
                return loss.rank_held_out(data.target, held_out, moved)

            return parameter.at(minimize_on_grid(nats, np.linspace(0, 1, 5), 0.01)[0])

        for key, parameter in space.items():
            if isinstance(parameter, Float) and key in settings and parameter.values() is None:
                settings[key] = tuned(key, parameter)
        return cls(loss, settings, held_out, data)

    def nats(self) -> float:
        """The code length of y and of the loss's settings. ∞ if it needs counts and y has none."""
        target, loss = self.data.target, self.loss
        length = code_length(loss.configured_space(self.data), self.settings, self.data.n)
        if loss.measure == "count":
            if target.exposure is None:
                return inf
            return length + loss.rank_held_out(target, self.held_out, self.settings)
        spread, cells = _spread(target)
        own = loss.rank_held_out(replace(spread, center=False), self.held_out, self.settings)
        # By Stirling's formula, the ball around n residuals has a log volume ½·log(πn) below
        # their code length under a normal density.
        shortfall = log(np.pi * self.data.n) / 2 if loss.measure == "volume" else 0.0
        return length + own + cells + shortfall

    @property
    def long_tailed(self) -> bool:
        """Whether the noise is so wide that a fit of log y says little about y's mean."""
        target = self.data.target
        ratios = (target.y / self.held_out)[:, 0]
        low, high = np.quantile(ratios, [0.1, 0.9])
        wide = np.average((ratios - 1) ** 2, weights=target.weights) > _LONG_TAIL
        return bool(wide and high > _WIDE_BULK * low)


def suited_loss(likelihoods: Sequence[LossFamily], data: Dataset) -> tuple[LossFamily, str] | None:
    """The likelihood that describes y clearly better than normal noise, if any, and why."""
    reasons: dict[LossFamily, str] = {}
    for loss in likelihoods:
        with suppress(ImpossibleCandidate, np.linalg.LinAlgError):
            fit = QuickFit.of(loss, data)
            if reason := loss.reason(fit.data.target, fit.held_out, fit.settings):
                reasons[loss] = reason
    if not reasons:
        return None
    nats = {loss: QuickFit.of(loss, data).nats() for loss in reasons}
    best = min(nats, key=nats.__getitem__)
    fit = QuickFit.of(best, data)
    lead = _normal_nats(fit.data, logs=not fit.long_tailed) - nats[best]
    if lead < (_CLEAR_OF_LOGS if data.y.min() > 0 else _CLEAR):
        return None
    return best, (
        f"{reasons[best]}. On {fit.data.n:,} rows it codes y in {lead:,.0f} nats less than normal "
        "noise does"
    )


def best_measure(losses: Mapping[str, LossFamily], data: Dataset) -> str:
    """The ``measure`` attribute, such as "count", of the loss that codes y most briefly."""

    def nats(loss: LossFamily) -> float:
        if isinstance(loss, Likelihood):
            return QuickFit.of(loss, data).nats()
        return _normal_nats(data.sample(_ROWS), logs=True)

    return min(losses.values(), key=nats).measure


def _spread(target: Target) -> tuple[Target, float]:
    """Counts as continuous values, and the nats to add to a density's code length for them.

    Each count above 0 is moved to some place within ±½ of itself. A density could otherwise gain
    without limit by peaks at the whole numbers. For a rate, that interval is 1/exposure wide, and
    the nats are minus the log of those widths.
    """
    if (exposure := target.exposure) is None:
        return target, 0.0
    y = target.y[:, 0]
    # Multiples of the golden ratio spread evenly. They go by y's rank, not by the rows' order.
    offsets = (stats.rankdata(y * exposure, "ordinal") * 0.6180339887) % 1 - 0.5
    spread = np.where(y != 0, y + offsets / exposure, 0)
    return replace(target, y=spread[:, None]), float(np.log(exposure[y != 0]).sum())


def _normal_nats(data: Dataset, logs: bool) -> float:
    """y's code length under normal noise: on y, or with ``logs`` on log y if that is shorter.

    If y is never negative, a 0 is taken as censored: it stands for any value that rounds to 0 or
    lies below it.
    """
    target, cells = _spread(data.target)
    y, root = target.y[:, 0], target.root_weights[:, 0]
    zero = (y == 0) & (y.min() >= 0)
    edges = 0 * y if data.target.exposure is None else 0.5 / data.target.exposure
    scales = [(y, 0.0)]  # each with the nats that its change of variable costs
    if logs and y.min() > 0:
        scales.append((np.log(y), np.log(y).sum()))

    def nats(values: Array) -> float:
        rows, path = replace(data, y=values), additive_path(data)
        hat = path.at(path.best(lambda each: penalized_guide(each, rows.target)))
        unit = np.sqrt(rows.target.total / data.n)
        fitted = (Solution(hat, {}, rows).held_out()[:, 0] - rows.target.mean) / unit
        observed = (np.where(zero, edges, values) - rows.target.mean) / unit

        def at(point: Array) -> float:
            shift, slope, log_noise = point
            ratios = root * (observed - shift - slope * fitted) / np.exp(log_noise)
            densities = ratios**2 / 2 + log_noise + np.log(np.sqrt(2 * np.pi) * unit / root)
            return float(np.where(zero, -special.log_ndtr(ratios), densities).sum())

        start = np.array([0, 1, log(np.mean((root * (observed - fitted)) ** 2) + 1e-20) / 2])
        # The fit took censored zeros for exact values, so is too flat. Its slope is fitted again.
        bounds = [(-100, 100), (0, 100), (-25, 5)]
        return minimize(at, start, bounds=bounds).fun if zero.any() else at(start)

    return cells + min(nats(values) + stretch for values, stretch in scales)
