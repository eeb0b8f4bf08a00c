"""Putting families with and without a hat on one scale.

A sequential rank cuts the rows into opening rows and later blocks, and predicts each block from the
rows before it. Either a hat is ranked on those same blocks, or it keeps its closed-form rank. That
rank models the opening rows too, so a family without a hat then gets an additive model for them.
"""

from math import log

import numpy as np

from ..common.errors import ImpossibleCandidate
from ..common.types import Array, Params
from ..data.dataset import Dataset
from ..data.schedule import Block
from ..fitting.additive import additive_path
from ..fitting.fit_loss import FitLoss
from ..fitting.reweighting import additive_fit
from ..hats import Hat, NonlinearHat
from ..hats.conditional import predictions_from
from ..held_out.refits import Refits, ranked_orders
from ..plugin.likelihood import left_out_rank
from ..plugin.loss import LossFamily, penalized_guide


def hat_on_blocks(hat: Hat, data: Dataset, symmetric: bool) -> Refits:
    """The blocks' predictions from the hat of all the rows, with no refit."""
    blocks = [block for order in ranked_orders(data) for block in order]
    if isinstance(hat, NonlinearHat):
        return Refits(lambda block: hat.refit(data.target.y[:, 0], block.earlier, block.rows), data)
    known = np.zeros((data.n, len(blocks)), dtype=bool)
    for place, block in enumerate(blocks):
        known[block.earlier, place] = True
    predictions = predictions_from(hat, data.target, known, symmetric)

    def predict(block: Block) -> Array:
        return predictions[block.rows, blocks.index(block)]

    return Refits(predict, data)


def opening_gain(loss: LossFamily, settings: Params, data: Dataset) -> float:
    """The nats that a quick additive fit saves over a constant, in coding the opening rows."""

    def compute() -> float:
        openings = (data.take(order[0].earlier) for order in ranked_orders(data))
        return float(np.mean([_additive_gain(loss, settings, rows) for rows in openings]))

    return data.cached(("opening gain", data.key, loss, repr(sorted(settings.items()))), compute)


def _additive_gain(loss: LossFamily, settings: Params, rows: Dataset) -> float:
    target = rows.target
    try:
        if loss.drives_fit:
            fit = additive_fit(rows, FitLoss.of(loss, settings, target))
            assert fit.hat is not None
            gain = left_out_rank(loss, fit.hat, target, fit.held_out(), settings).gain
        else:
            path = additive_path(rows)
            hat = path.at(path.best(lambda each: penalized_guide(each, target)))
            constant = loss.rank_held_out(target, target.mean + 0 * target.y, settings)
            gain = constant - loss.rank(hat, target, settings).value
    except (ImpossibleCandidate, np.linalg.LinAlgError):
        return 0.0
    return max(gain - log(rows.n) / 2, 0.0)  # the fit's ridge is one more number to code
