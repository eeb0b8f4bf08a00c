"""What a family's ``bag`` returns, in the form that the host uses."""

import numpy as np

from ..common.types import Array, Params, State
from ..data.dataset import Dataset
from .regressor import RegressorFamily


def checked_bag(family: RegressorFamily, data: Dataset, params: Params) -> tuple[State, Array]:
    """The bag's state, and its held-out predictions of shape (n, q)."""
    state, held_out = family.bag(data, params)
    return state, np.reshape(held_out, (len(held_out), -1))
