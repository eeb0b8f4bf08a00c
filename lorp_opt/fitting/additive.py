"""A quick additive model, for the host's own rough fits."""

import numpy as np

from ..common.types import Array
from ..data.dataset import Dataset
from ..hats import RidgePath

_CURVED_FEATURES = 40  # beyond which it is linear
_FREQUENCIES = (1.0, 2.0)  # of its sines and cosines, in a standardised feature


def additive_path(data: Dataset) -> RidgePath:
    """Ridge regression on the features, and on a few waves of each."""

    def features(rows: slice) -> Array:
        X, curved = data.X[rows], _FREQUENCIES if data.p <= _CURVED_FEATURES else ()
        return np.hstack([X, *(wave(k * X) for k in curved for wave in (np.sin, np.cos))])

    return data.cached("additive path", lambda: RidgePath.from_features(features, data))
