"""Quantiles of counts and amounts, from the ratios of held-out targets to their predicted means.

Such noise changes its shape with the mean: a small mean has many zeros, and a large one none. So
the rows are sorted by their mean into bands, and a new row's ratios are interpolated between those
of the two nearest bands.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ...common.types import Array
from ..held_out import HeldOut
from ..model import ModelStep, Quantiles
from ..sketch import blurred
from .training import ModelTraining

_MOST_BANDS, _LEAST_ROWS_IN_BAND = 12, 100


@dataclass(frozen=True, eq=False)
class RatioQuantiles(ModelStep):
    """A sample's held-out ``means``, ascending, and for each row y over that mean."""

    name, title = "ratio_quantiles", "intervals from held-out ratios"

    means: Array
    ratios: Array

    @classmethod
    def learn(cls, training: ModelTraining) -> tuple[Self, HeldOut]:
        held_out, rows = training.held_out, training.held_out.sample
        y, means = held_out.data.target.y[rows, 0], training.kind.valid(held_out.values[rows, 0])
        order = np.argsort(means, kind="stable")
        means, ratios = means[order], (y / means)[order] ** held_out.optimism
        if training.sketch:  # a row's mean times its ratio would be its target
            means = blurred(means)
            ratios = np.concatenate([blurred(np.sort(band)) for band in _bands(ratios)])
        return cls(means, ratios), held_out

    def quantiles(self, quantiles: Quantiles) -> Quantiles:
        centers = [np.log(band).mean() for band in _bands(self.means)]
        # Weibull's plotting positions give a new row the right chance to lie below a quantile.
        table = [
            np.quantile(band, (1 + quantiles.reaches) / 2, method="weibull")
            for band in _bands(self.ratios)
        ]
        means = quantiles.predictions
        ratios = [np.interp(np.log(means), centers, each) for each in np.transpose(table)]
        return quantiles.at_offsets(means[..., None] * (np.stack(ratios, axis=-1) - 1))


def _bands(values: Array) -> list[Array]:
    return np.array_split(values, np.clip(len(values) // _LEAST_ROWS_IN_BAND, 1, _MOST_BANDS))
