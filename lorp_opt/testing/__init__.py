"""Conformance checks for plugin authors. Each raises ``AssertionError`` with what is wrong."""

from .losses import check_loss_family
from .providers import check_hat_provider
from .regressors import check_regressor_family

__all__ = ["check_hat_provider", "check_loss_family", "check_regressor_family"]
