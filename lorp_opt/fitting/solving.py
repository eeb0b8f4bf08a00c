"""The values that are found inside a trial, where a family and a loss meet."""

from collections.abc import Callable

import numpy as np

from ..common.types import Params
from ..data.dataset import Dataset
from ..hats import Hat, RidgePath, SpectralHat
from ..hats.left_out import LeftOut
from ..parameters.settings import plain
from .protocols import Loss, Regressor

#: What is solved for a family that returns a ``RidgePath``, whether or not its space declares it.
PATH_PARAMETER = "ridge"
_SETS = 10  # of whole groups, which are left out in turn


def solved_hat(
    family: Regressor, data: Dataset, params: Params, loss: Loss, settings: Params
) -> tuple[Hat, Params]:
    """The family's hat, and ``params`` with the values that were solved for it.

    Example:
        >>> import numpy as np
        >>> from lorp_opt.plugin import Dataset
        >>> data = Dataset.of(np.arange(4.0)[:, None], np.array([1.0, 3, 2, 6]))
        >>> from lorp_opt import LossFamily, RegressorFamily
        >>> from lorp_opt.plugin import resolve
        >>> family, loss = resolve("spline", RegressorFamily), resolve("penalized", LossFamily)
        >>> "ridge" in solved_hat(family, data, {"knots": 3}, loss, {})[1]
        True
    """
    params = params | plain(family.solve(data, params))
    hat = family.checked_hat(data, params)
    if not isinstance(hat, RidgePath):
        return hat, params
    if "ridge" not in params and np.isfinite(hat.strengths).any():
        params["ridge"] = hat.best(_ridge_score(hat, data, loss, settings))
    return hat.at(params.get("ridge", 0.0)), params


def _ridge_score(
    path: RidgePath, data: Dataset, loss: Loss, settings: Params
) -> Callable[[SpectralHat], float]:
    """The loss's guide. For unseen groups it would not do, as it fits what a group's rows share."""
    if data.groups is None or data.time is not None:
        return lambda hat: loss.guide(hat, data.target, settings)
    groups = np.unique(data.groups, return_inverse=True)[1]
    return LeftOut(path.basis, data.target, groups % _SETS).error
