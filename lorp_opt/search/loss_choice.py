"""Which losses a search uses, where those on offer do not measure the same thing.

A count, a volume and their mixture cannot be compared. So a quick additive model is fitted under
each likelihood, and one scorer judges them all: the nats that code y, as finely as it was recorded,
from their left-out predictions. The other losses are represented by normal noise, on y or on its
log.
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

_ROWS = 10_000
# Nats by which a likelihood must lead, to replace the default losses. Without zeros those can fit
# log y, and do more with it than the quick fit shows.
_CLEAR, _CLEAR_OF_LOGS = 2.0, 5.0
# The noise's variance over the squared mean, beyond which a fit of log y says little about the
# mean.
_LONG_TAIL = 1.5
_WIDE_BULK = 10.0  # the ninth decile over the first, as log-normal noise of about that variance has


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
        target, loss = self.data.target, self.loss
        length = code_length(loss.configured_space(self.data), self.settings, self.data.n)
        if loss.measure == "count":
            whole = target.exposure is not None
            return (
                length + loss.rank_held_out(target, self.held_out, self.settings) if whole else inf
            )
        spread, cells = _spread(target)
        own = loss.rank_held_out(replace(spread, center=False), self.held_out, self.settings)
        # A volume's rank is less than its code, by this much.
        return length + own + cells + (loss.measure == "volume") * log(np.pi * self.data.n) / 2

    @property
    def long_tailed(self) -> bool:
        """Whether the noise is that wide, and not for the sake of a few outliers."""
        target = self.data.target
        ratios = (target.y / self.held_out)[:, 0]
        low, high = np.quantile(ratios, [0.1, 0.9])
        wide = np.average((ratios - 1) ** 2, weights=target.weights) > _LONG_TAIL
        return bool(wide and high > _WIDE_BULK * low)


def suited_loss(likelihoods: Sequence[LossFamily], data: Dataset) -> tuple[LossFamily, str] | None:
    """The one that y calls for in place of the default losses, and why."""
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
    """The measure of the loss that codes y most briefly."""

    def nats(loss: LossFamily) -> float:
        if isinstance(loss, Likelihood):
            return QuickFit.of(loss, data).nats()
        return _normal_nats(data.sample(_ROWS), logs=True)

    return min(losses.values(), key=nats).measure


def _spread(target: Target) -> tuple[Target, float]:
    """Counts above 0 spread over their cells, and minus the log of those cells' widths.

    A density's code for such values bounds that of the counts, however sharp its peaks are.
    """
    if (exposure := target.exposure) is None:
        return target, 0.0
    y = target.y[:, 0]
    # The golden ratio spreads evenly, and by rank, so that the order of the rows hardly matters.
    offsets = (stats.rankdata(y * exposure, "ordinal") * 0.6180339887) % 1 - 0.5
    spread = np.where(y != 0, y + offsets / exposure, 0)
    return replace(target, y=spread[:, None]), float(np.log(exposure[y != 0]).sum())


def _normal_nats(data: Dataset, logs: bool) -> float:
    """Under normal noise, on y or else on log y. A 0 stands for any value up to it."""
    target, cells = _spread(data.target)
    y, root = target.y[:, 0], target.root_weights[:, 0]
    zero = (y == 0) & (y.min() >= 0)
    edges = 0 * y if data.target.exposure is None else 0.5 / data.target.exposure
    scales = [(y, 0.0)] + [(np.log(y), np.log(y).sum()) for _ in range(int(logs and y.min() > 0))]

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
        # A fit that takes zeros at their word is too flat, so its line is fitted again.
        bounds = [(-100, 100), (0, 100), (-25, 5)]
        return minimize(at, start, bounds=bounds).fun if zero.any() else at(start)

    return cells + min(nats(values) + stretch for values, stretch in scales)
