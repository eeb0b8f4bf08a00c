"""The base of every step: one named correction that is applied to predictions."""

from typing import Any, ClassVar, Self

from ..common.types import Array, Params
from ..data.dataset import Rows

#: Every step's class that has been imported, by its name.
STEP_CLASSES: dict[str, type["Step"]] = {}


class Step:
    """A subclass is a frozen dataclass, whose fields are what it has learned.

    Attributes:
        name: What a model file calls it, so it must never change.
        title: What a summary calls it.
    """

    name: ClassVar[str]
    title: ClassVar[str]

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            STEP_CLASSES[cls.name] = cls

    @classmethod
    def learn(cls, training: Any) -> "tuple[Step, Any] | None":
        """The step, and the held-out predictions as it leaves them. None if it is not needed."""
        raise NotImplementedError(f"{cls.__name__} is learned within a family's fit.")

    def state(self) -> Params:
        """What a model file stores of it."""
        return dict(vars(self))

    @classmethod
    def from_state(cls, state: Params) -> Self:
        return cls(**state)


class MemberStep(Step):
    """A step that corrects the predictions of one fitted candidate."""

    def apply(self, values: Array, rows: Rows) -> Array:
        """The corrected predictions for ``rows``. Both arrays have shape (rows, outputs)."""
        raise NotImplementedError
