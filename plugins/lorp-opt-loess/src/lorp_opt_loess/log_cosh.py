"""The log-cosh loss. An additive loss needs only its h."""

import numpy as np

from lorp_opt import AdditiveLoss
from lorp_opt.plugin import Array, Params


class LogCosh(AdditiveLoss):
    """Quadratic for small residuals and linear for large ones, with no corner between."""

    name = "log_cosh"

    def h(self, residuals: Array, params: Params) -> Array:
        return np.logaddexp(residuals, -residuals) - np.log(2)
