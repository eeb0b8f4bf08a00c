"""Quantiles of counts and amounts, from the ratios of held-out rows to their predicted means.

Such noise is no shift of one shape: a small mean has many zeros, and a large one none. So the rows
are sorted by their mean into bands, and a new row takes the ratios of the bands on either side of
it.
"""

import numpy as np

from ..common.types import Array

_BANDS, _LEAST_ROWS = 12, 100


def calibrate(y: Array, held_out: Array, optimism: float) -> dict[str, Array]:
    """What :func:`quantiles` needs, from rows of shape (n, 1)."""
    order = np.argsort(held_out[:, 0], kind="stable")
    return {
        "means": held_out[order, 0],
        "shares": (y / held_out)[order, 0] ** optimism,
        "whole": np.array(not (y % 1).any()),
    }


def quantiles(calibration: dict[str, Array], means: Array, reaches: Array) -> Array:
    """Shape (k, 1, reaches), for predictions of shape (k, 1). A level p has the reach 2p − 1."""
    count = int(np.clip(len(calibration["means"]) // _LEAST_ROWS, 1, _BANDS))
    centers = [np.log(band).mean() for band in np.array_split(calibration["means"], count)]
    table = [
        np.quantile(band, (1 + reaches) / 2, method="weibull")  # which is right for a new row
        for band in np.array_split(calibration["shares"], count)
    ]
    ratios = [np.interp(np.log(means), centers, each) for each in np.transpose(table)]
    return means[..., None] * np.stack(ratios, axis=-1)
