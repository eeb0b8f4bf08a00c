"""What regressor families and loss families share."""

import inspect
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..common.errors import unknown
from ..common.public import PublicName
from ..common.types import Params
from ..data.dataset import Dataset
from ..parameters.kinds import Choice, Parameter


class Family(PublicName):
    """A named set of hyperparameters.

    Keyword arguments configure them: a value fixes one, a ``(low, high)`` tuple gives its range,
    and a list gives its choices. ``name`` tells two configurations of one family apart.
    """

    name: str = ""
    #: Whether a search that names no families includes this one.
    default: bool = True
    #: Whether its methods may run in several threads at once. A subclass must say so again.
    threadsafe: bool = False

    def __init__(self, *, name: str | None = None, **settings: Any) -> None:
        self.settings = settings
        if name is not None:
            self.name = name

    def space(self, data: Dataset) -> Mapping[str, Parameter]:
        """The hyperparameters, the main one first. Their ranges may depend on the data."""
        return {}

    def starts(self, data: Dataset) -> list[Params]:
        """Settings worth trying first, the cheapest first. Omitted values take their defaults."""
        return [{}]

    def configured_space(self, data: Dataset) -> dict[str, Parameter]:
        """:meth:`space`, with the user's settings applied."""
        space, settings = dict(self.space(data)), getattr(self, "settings", {})
        for key, setting in settings.items():
            if key not in space:
                raise unknown(f"parameter of {self.name}", key, space)
            if isinstance(setting, Parameter):
                space[key] = replace(setting, when=space[key].when)
            else:
                space[key] = space[key].configure(setting, f"{self.name}.{key}")
        for key in settings:
            for parent, values in space[key].when.items():
                choice = space[parent]
                if isinstance(choice, Choice) and not set(choice.choices) & set(values):
                    raise ValueError(
                        f"{self.name}.{key} can have no effect: it applies only when {parent} is "
                        f"{' or '.join(map(repr, values))}."
                    )
        return space

    def arguments(self) -> Params:
        """What the user has configured. A stored study is continued only with the same."""
        declared = inspect.signature(type(self).__init__).parameters.items()
        own = {
            key: vars(self)[key]
            for key, parameter in declared
            if key in vars(self)
            and key != "settings"
            and repr(vars(self)[key]) != repr(parameter.default)
        }
        renamed = {} if self.name == type(self).name else {"name": self.name}
        return own | getattr(self, "settings", {}) | renamed

    def fingerprint(self, data: Dataset) -> str:
        """Text that changes with whatever :meth:`arguments` cannot show, such as a function."""
        return ""

    def _declares(self, promise: str) -> bool:
        """Only a class that says so itself is believed: a subclass may have changed anything."""
        return bool(vars(type(self)).get(promise))

    def _threadsafe(self) -> bool:
        return self._declares("threadsafe")

    def __repr__(self) -> str:
        listed = ", ".join(f"{key}={value!r}" for key, value in self.arguments().items())
        return f"{type(self).__name__}({listed})"
