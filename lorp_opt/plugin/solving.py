"""The values that are found inside a trial, where a family and a loss meet."""

import numpy as np

from ..common.types import Params
from ..data.dataset import Dataset
from ..hats import Hat, RidgePath
from .loss import LossFamily
from .regressor import RegressorFamily
from .settings import plain

#: What is solved for a family that returns a ``RidgePath``, whether or not its space declares it.
PATH_PARAMETER = "ridge"


def solved_hat(
    family: RegressorFamily, data: Dataset, params: Params, loss: LossFamily, settings: Params
) -> tuple[Hat, Params]:
    """The family's hat, and ``params`` with the values that were solved for it."""
    params = params | plain(family.solve(data, params))
    hat = family.checked_hat(data, params)
    if not isinstance(hat, RidgePath):
        return hat, params
    if "ridge" not in params and np.isfinite(hat.strengths).any():
        params["ridge"] = hat.best(lambda each: loss.guide(each, data.target, settings))
    return hat.at(params.get("ridge", 0.0)), params
