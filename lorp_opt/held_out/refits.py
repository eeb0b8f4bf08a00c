"""The sequential rank of a candidate, from its predictions of each block of rows."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import inf, sqrt

import numpy as np

from ..common.cores import side_by_side
from ..common.errors import ImpossibleCandidate
from ..common.types import Array, Params
from ..data.dataset import Dataset
from ..data.schedule import Block
from ..data.target import Target
from ..fitting.fit_loss import FitLoss
from ..plugin.loss import LossFamily, Rank
from ..volumes import LOG_LOSS, label_ranks
from ..volumes.sequential import log_ball
from .sequential import SequentialRank

# With more rows than this, and more groups if there are any, one order of the rows is enough.
_ONE_ORDER_ROWS, _ONE_ORDER_GROUPS = 1500, 100

#: Gives a block's predictions from the rows before it, shape (rows, outputs).
Predict = Callable[[Block], Array]
Orders = list[list[Block]]


def ranked_orders(data: Dataset) -> Orders:
    """The orders that a rank averages. Many rows of few groups are still little evidence."""
    few_groups = data.groups is not None and len(np.unique(data.groups)) <= _ONE_ORDER_GROUPS
    return data.orders if data.n <= _ONE_ORDER_ROWS or few_groups else data.orders[:1]


class Refits:
    """One learner's predictions of the blocks of ``data``. Each is computed once."""

    def __init__(self, predict: Predict, data: Dataset) -> None:
        self._predict, self._data = predict, data
        self._orders = data.orders
        self._predictions: dict[Block, Array] = {}

    def rank(self, loss: LossFamily, settings: Params) -> Rank:
        """The mean over the orders. Its standard error is that of the gain over a constant."""
        target, orders = self._data.target, ranked_orders(self._data)

        if len(orders) == 1:  # its fits are large enough for threads. The longest goes first
            side_by_side(self._predicted, orders[0][::-1])

        def constant(block: Block) -> Array:
            return _constant(loss, settings, target, block.earlier)

        joint = loss.measure == LOG_LOSS or loss.drives_fit
        ranks = partial(_joint_ranks if joint else _summed_ranks, loss, settings, target, orders)
        own, null = np.array(ranks(self._predicted)), np.array(ranks(constant))
        if not np.isfinite(own).all():
            return Rank(inf)
        gains = null - own
        # One order shows no spread. Take the gain for a chi-square: variance = 2 · mean.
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

    def first_order(self) -> tuple[Array, Array]:
        """The rows that the first order predicts, and their predictions. It takes no new fit."""
        blocks = self._orders[0]
        return np.concatenate([b.rows for b in blocks]), np.vstack(
            list(map(self._predicted, blocks))
        )

    def last(self) -> tuple[Array, Array]:
        """The rows of the first order's last block, and their predictions. It takes no new fit."""
        block = self._orders[0][-1]
        return block.rows, self._predicted(block)

    def _predicted(self, block: Block) -> Array:
        if block not in self._predictions:
            values = self._predict(block)
            if not np.isfinite(values).all():
                raise ImpossibleCandidate("it makes predictions that are not finite")
            self._predictions[block] = np.reshape(values, (len(block.rows), -1))
        return self._predictions[block]


def _constant(loss: LossFamily, settings: Params, target: Target, rows: Array) -> Array:
    """The best prediction for these rows that is the same for all, shape (q,)."""
    part = replace(target, y=target.y[rows], weights=target.weights[rows])
    if not loss.drives_fit:
        return np.average(part.y, 0, part.weights)
    fit_loss = FitLoss.of(loss, settings, target)
    return fit_loss.inverse(fit_loss.constant(part))[0]


def _joint_ranks(
    loss: LossFamily, settings: Params, target: Target, orders: Orders, predict: Predict
) -> list[float]:
    """Each order's rank under a loss that takes all the rows' predictions at once."""
    ranks = []
    for order in orders:
        predicted = np.empty(target.y.shape)
        predicted[:] = _constant(loss, settings, target, order[0].earlier)  # for the opening rows
        for block in order:
            predicted[block.rows] = predict(block)
        if loss.drives_fit:
            ranks.append(loss.rank_held_out(replace(target, center=False), predicted, settings))
        else:
            rows = np.concatenate([block.rows for block in order])
            ranks.append(min(label_ranks(target, predicted, rows)))
    return ranks


def _summed_ranks(
    loss: LossFamily, settings: Params, target: Target, orders: Orders, predict: Predict
) -> list[float]:
    """Each order's rank as the sum of the log volumes of its blocks' residuals.

    Each block has a radius of its own, which makes the product of their balls smaller than one
    ball around the same residuals. So each block's standard ball is taken off, and that of all the
    rows is added. The mean then ranks as it does in closed form.
    """

    def rank_opening(rows: Array) -> float:
        part = replace(target, y=target.y[rows], weights=target.weights[rows])
        return _block_rank(loss, settings, part)

    def rank_block(block: Block) -> float:
        residuals = target.y[block.rows] - predict(block)
        residuals[np.abs(residuals) < target.resolution] = target.resolution
        part = Target(residuals, target.weights[block.rows], False, target.jitter)
        return _block_rank(loss, settings, part)

    sums = SequentialRank(orders, rank_opening).of_each_order(rank_block)
    return [_standard_ball(target) + each for each in sums]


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
    """The log volume under squared error."""
    return log_ball(target.total, target.m * target.outputs)


def _standard_ball(target: Target) -> float:
    """The log volume of the ball around residuals whose mean square is 1."""
    size = target.m * target.outputs
    return log_ball(size, size)
