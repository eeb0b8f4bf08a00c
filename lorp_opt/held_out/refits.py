"""The sequential rank of a candidate, by fitting it to the rows before each block."""

from collections.abc import Callable
from dataclasses import replace
from math import inf, log, sqrt

import numpy as np

from ..common.errors import ImpossibleCandidate
from ..common.types import Array, Params
from ..data.dataset import Dataset, Rows
from ..data.schedule import Block
from ..data.target import Target
from ..fitting.fit_loss import FitLoss
from ..plugin.loss import LossFamily, Rank
from ..volumes import LOG_LOSS, label_ranks, log_unit_ball

# Above these, further orders cost more than they are worth.
_ONE_ORDER_ROWS, _ONE_ORDER_GROUPS = 1500, 100

#: Fits the first rows, and predicts the second.
Refit = Callable[[Dataset, Rows], Array]


class Refits:
    """One learner's predictions of the blocks of ``data``. Each is computed once."""

    def __init__(self, refit: Refit, data: Dataset) -> None:
        self._refit, self._data = refit, data
        self._orders = data.orders
        self._predictions: dict[Block, Array] = {}

    def rank(self, loss: LossFamily, settings: Params) -> Rank:
        """The mean over the orders. Its standard error is that of the gain over a constant."""
        target = self._data.target
        orders = self._orders[
            : 1 if self._data.n > _ONE_ORDER_ROWS and not self._few_groups() else None
        ]

        def constant(block: Block) -> Array:
            return _constant(loss, settings, target, block.earlier)

        own, null = (
            np.array([_order_rank(loss, settings, target, blocks, predict) for blocks in orders])
            for predict in (self._predicted, constant)
        )
        if not np.isfinite(own).all():
            return Rank(inf)
        gains = null - own
        # One order shows no spread. A chi-square on the gain gives its usual size.
        error = gains.std(ddof=1) / sqrt(len(gains)) if len(gains) > 1 else sqrt(2 * abs(gains[0]))
        return Rank(float(own.mean()), {}, float(error), float(gains.mean()))

    def held_out(self) -> Array:
        """Each row's prediction from the most rows that come before it in any order."""
        found = np.full(self._data.target.y.shape, np.nan)
        blocks = [block for order in self._orders for block in order]
        for block in sorted(blocks, key=lambda each: -len(each.earlier)):
            if (wanted := np.isnan(found[block.rows, 0])).any():
                found[block.rows[wanted]] = self._predicted(block)[wanted]
        return np.where(np.isnan(found), self._data.target.mean, found)

    def last(self) -> tuple[Array, Array]:
        """The rows of the first order's last block, and their predictions. It takes no new fit."""
        block = self._orders[0][-1]
        return block.rows, self._predicted(block)

    def _few_groups(self) -> bool:
        """Many rows of few groups are still little evidence."""
        groups = self._data.groups
        return groups is not None and len(np.unique(groups)) <= _ONE_ORDER_GROUPS

    def _predicted(self, block: Block) -> Array:
        if block not in self._predictions:
            data, rows = self._data, block.rows
            values = self._refit(data.take(block.earlier), Rows(data.X[rows], data.raw[rows]))
            if not np.isfinite(values).all():
                raise ImpossibleCandidate("it makes predictions that are not finite")
            self._predictions[block] = np.reshape(values, (len(rows), -1))
        return self._predictions[block]


def _constant(loss: LossFamily, settings: Params, target: Target, rows: Array) -> Array:
    """The best prediction for these rows that is the same for all, shape (q,)."""
    part = replace(target, y=target.y[rows], weights=target.weights[rows])
    if not loss.drives_fit:
        return np.average(part.y, 0, part.weights)
    fit_loss = FitLoss.of(loss, settings, target)
    return fit_loss.inverse(fit_loss.constant(part))[0]


def _order_rank(
    loss: LossFamily,
    settings: Params,
    target: Target,
    blocks: list[Block],
    predict: Callable[[Block], Array],
) -> float:
    """The sum of the blocks' log volumes, each that of its residuals under a hat of zeros.

    Each block has a radius of its own, which makes the product of their balls smaller than one
    ball around the same residuals. That is paid back, so the mean ranks as it does in closed form.
    """
    opening = blocks[0].earlier
    if loss.measure == LOG_LOSS or loss.drives_fit:
        rows = np.concatenate([block.rows for block in blocks])
        predicted = _constant(loss, settings, target, opening) + 0 * target.y
        predicted[rows] = np.vstack([predict(b) + 0 * target.y[b.rows] for b in blocks])
        if loss.drives_fit:
            return loss.rank_held_out(replace(target, center=False), predicted, settings)
        return min(label_ranks(target, predicted, rows))
    parts = [replace(target, y=target.y[opening], weights=target.weights[opening])]
    for block in blocks:
        residuals = target.y[block.rows] - predict(block)
        residuals[np.abs(residuals) < target.resolution] = target.resolution
        parts.append(Target(residuals, target.weights[block.rows], False, target.jitter))
    return _standard_ball(target) + sum(_block_rank(loss, settings, part) for part in parts)


def _block_rank(loss: LossFamily, settings: Params, part: Target) -> float:
    """The rank of residuals, less that of a standard ball.

    The loss sees them about their mean, since one with unequal tails has a centre of its own. The
    mean itself is charged as under squared error.
    """
    varied = len(part.y) > 2 and np.ptp(part.y, axis=0).any()
    centered = replace(part, center=bool(varied or part.center))
    own = loss.rank_held_out(centered, np.zeros_like(part.y), settings)
    return own - _ball(centered) + _ball(part) - _standard_ball(part)


def _ball(target: Target) -> float:
    size = target.m * target.outputs
    return size / 2 * log(target.total) + log_unit_ball(size)


def _standard_ball(target: Target) -> float:
    """The log volume of the ball around residuals whose mean square is 1."""
    size = target.m * target.outputs
    return size / 2 * log(size) + log_unit_ball(size)
