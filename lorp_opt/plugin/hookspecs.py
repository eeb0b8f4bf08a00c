"""The hooks through which a plugin offers its families and providers."""

from collections.abc import Iterable

import pluggy

from .loss import LossFamily
from .provider import HatProvider, PathProvider
from .regressor import RegressorFamily

PROJECT = "lorp_opt"

hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


@hookspec
def lorp_regressor_families() -> Iterable[RegressorFamily]:
    """The plugin's regressor families, which provide hats."""
    return ()


@hookspec
def lorp_loss_families() -> Iterable[LossFamily]:
    """The plugin's loss families, which provide volumes."""
    return ()


@hookspec
def lorp_hat_providers() -> Iterable[HatProvider]:
    """The plugin's hat providers, which give other libraries' estimators left-out predictions."""
    return ()


@hookspec
def lorp_path_providers() -> Iterable[PathProvider]:
    """The plugin's path providers, which serve many values of a parameter from one fit."""
    return ()
