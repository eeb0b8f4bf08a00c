"""The one account of what a family has solved from y: its code length, and its effective size."""

from collections.abc import Mapping
from math import log

import numpy as np

from ..common.types import Params
from ..data.dataset import Dataset
from ..parameters.curvature import Learned, curvature_code
from ..parameters.kinds import Parameter, Solved
from .protocols import Regressor


def solved_code(
    family: Regressor,
    space: Mapping[str, Parameter],
    data: Dataset,
    params: Params,
    by_curvature: bool = True,
    known_share: float = 0.0,
) -> Learned:
    """Of the ``Solved`` values in ``params``.

    Those that the family gives gradients for are coded by the rank's curvature; see
    :func:`curvature_code` for ``known_share``. Any other has the code that its parameter declares.
    On pure noise such a value gains about half its code, so it counts as that many numbers.
    """
    solved = {
        name: np.asarray(params[name], dtype=object)
        for name, parameter in space.items()
        if isinstance(parameter, Solved) and name in params and parameter.active(params)
    }
    offered = family.row_gradients(data, params) if by_curvature and solved else {}
    gradients = {k: np.asarray(v) for k, v in offered.items() if k in solved and solved[k].size}
    for name, own in gradients.items():
        if own.shape[1:] != (solved[name].size,) or not np.isfinite(own).all():
            raise ValueError(
                f"row_gradients must give finite numbers of shape (rows, {solved[name].size}) for "
                f"{name!r}, and gave shape {own.shape}."
            )
    declared = {name: space[name].code_length(params[name], data.n) for name in solved}
    others = sum(length for name, length in declared.items() if name not in gradients)
    found = Learned(others, others / 2)
    if gradients:
        values = {name: solved[name].astype(float) for name in gradients}
        values |= {k: np.log(v) for k, v in values.items() if getattr(space[k], "log", False)}
        tight = curvature_code(values, gradients, known_share)
        # For a few numbers the declared code can be the shorter. One bit says which is used.
        shorter = min(tight.code_length, sum(declared[name] for name in gradients))
        found += Learned(shorter + log(2), tight.count)
    return found
