"""Names that pickles can rely on, however the modules are arranged."""

from typing import TypeVar

T = TypeVar("T", bound=type)


def public(cls: T) -> T:
    """Makes pickles and tracebacks name the class as users import it, from ``lorp_opt``."""
    cls.__module__ = "lorp_opt"
    return cls
