"""Local polynomial regression and the log-cosh loss for lorp-opt."""

import lorp_opt

from .loess import Loess
from .log_cosh import LogCosh

__all__ = ["Loess", "LogCosh"]


@lorp_opt.hookimpl
def lorp_regressor_families() -> list[lorp_opt.RegressorFamily]:
    return [Loess()]


@lorp_opt.hookimpl
def lorp_loss_families() -> list[lorp_opt.LossFamily]:
    return [LogCosh()]
