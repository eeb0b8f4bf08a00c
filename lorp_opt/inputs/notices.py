"""How the reading of a table tells the user what it has assumed or left out."""

from collections.abc import Callable

Notify = Callable[[str], None]


def ignore(notice: str) -> None:
    """The :data:`Notify` of a caller that has heard the notices already, or has no use for them."""
