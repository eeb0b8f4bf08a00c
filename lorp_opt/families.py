"""The two extension points: regressor families and loss families."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any

import numpy as np

from ._typing import Array, Params, State
from .data import Dataset, Rows
from .errors import unknown
from .hats import Hat, RidgePath, as_hat
from .hats.dense import DENSE_COPIES
from .space import Choice, Parameter
from .target import Target


@dataclass(frozen=True)
class Rank:
    """A loss rank.

    Attributes:
        value: The log volume, in nats.
        params: The values that were minimised over or fixed, such as α.
        standard_error: 0 where the value is exact.
        gain: Nats below the rank of the null model, which predicts the mean, if the loss knows.
            Predictions shrink towards the mean when a fit gains next to nothing.
    """

    value: float
    params: Params = field(default_factory=dict)
    standard_error: float = 0.0
    gain: float = inf


class Family:
    """A named set of hyperparameters.

    Keyword arguments configure them: a value fixes one, a ``(low, high)`` tuple gives its range,
    and a list gives its choices. ``name`` tells two configurations of one family apart.
    """

    name: str = ""
    #: Whether a search that names no families includes this one.
    default: bool = True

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

    def __repr__(self) -> str:
        listed = ", ".join(f"{key}={value!r}" for key, value in self.arguments().items())
        return f"{type(self).__name__}({listed})"


class RegressorFamily(Family):
    """Turns hyperparameters into a hat. Only ``name`` and :meth:`hat` are required."""

    #: Whether every hat is symmetric with eigenvalues in [0, 1], as a penalised fit's is.
    symmetric: bool = False
    #: The losses to pair with when the user names none. By default the losses decide.
    losses: tuple[str, ...] | None = None
    #: The range of y that volumes are confined to. Rivals must agree on it.
    bounds: tuple[float, float] | None = None

    def solve(self, data: Dataset, params: Params) -> Params:
        """Values for the ``Solved`` parameters that ``params`` lacks, other than ``ridge``."""
        return {}

    def hat(self, data: Dataset, params: Params) -> Any:
        """M in ŷ = My: an n × n array, a sparse matrix, a ``Hat`` or a ``RidgePath``."""
        raise NotImplementedError(f"{type(self).__name__} must define hat(data, params).")

    def fit(self, data: Dataset, params: Params) -> State:
        """The arrays that :meth:`predict` needs. A model file stores them."""
        kept = ("X", "raw", "y", "weights", "sources", "kept")
        return {key: getattr(data, key) for key in kept}

    def predict(self, state: State, params: Params, new: Rows) -> Array:
        """Predictions of shape (k,) or (k, q).

        The default is the paper's canonical regressor: the value ŷ₀ that the hat of the rows plus
        the new one would leave unchanged, ŷ₀ = Σⱼ M₀ⱼ·yⱼ/(1 − M₀₀). It builds one hat per row.
        """
        y = state["y"].reshape(len(state["X"]), -1)
        mean = np.average(y, axis=0, weights=state["weights"])
        predictions = np.tile(mean, (new.n, 1))
        for index in range(new.n):
            data = Dataset(
                np.vstack([state["X"], new.X[index]]),
                np.vstack([state["raw"], new.raw[index]]),
                np.concatenate([state["y"], mean.reshape(1, *state["y"].shape[1:])]),
                np.append(state["weights"], 1.0),
                tuple(range(state["sources"].max() + 1)),
                state["sources"],
                state["kept"],
            )
            hat = self.hat(data, params)
            hat = hat.at(params.get("ridge", 0)) if isinstance(hat, RidgePath) else hat
            if isinstance(hat, Hat):
                row = hat.to_array()[-1] * data.target.root_weights[:, 0]
            else:
                row = np.ravel(np.eye(1, data.n, data.n - 1) @ hat)
            # Far from the data, 1 − M₀₀ cancels to nothing while the other weights keep digits.
            others = row[:-1].sum() if abs(row.sum() - 1) < 1e-9 else 1 - row[-1]
            if np.isfinite(row).all() and abs(others) > 1e-12 * np.abs(row[:-1]).sum() > 0:
                predictions[index] += row[:-1] @ (y - mean) / others
        return predictions

    def memory(self, data: Dataset, params: Params) -> float:
        """Bytes that ranking needs. The default is a dense hat's."""
        return 8.0 * DENSE_COPIES * data.n**2

    def streams(self, data: Dataset) -> bool:
        """Whether a trial's cost is small and linear in n, so that samples of rows save nothing."""
        return False

    def effort(self, params: Params) -> float:
        """A trial's cost in decompositions. The default search budgets by it, not by the clock."""
        return 1.0

    def pilot(self, params: Params) -> Params:
        """Cheap settings near ``params``, whose residuals are good enough to find outliers."""
        return params

    def checked_hat(self, data: Dataset, params: Params) -> Hat | RidgePath:
        """:meth:`hat` within the memory budget, in a form that losses can use."""
        data.require(self.memory(data, params), f"The hat of {self.name}")
        hat = self.hat(data, params)
        return hat if isinstance(hat, RidgePath) else as_hat(hat, data.target)


class LossFamily(Family):
    """Turns a hat and y into a log volume. Only ``name`` and :meth:`rank` are required."""

    #: What the rank measures: a "volume" or a "count". Rivals must agree on it.
    measure: str = "volume"
    #: Whether the loss is defined for symmetric hats alone.
    needs_symmetry: bool = False

    def rank(self, hat: Hat, target: Target, params: Params) -> Rank:
        """The log volume of the targets that the hat fits at least as well as the observed one."""
        raise NotImplementedError(f"{type(self).__name__} must define rank(hat, target, params).")

    def guide(self, hat: Hat, target: Target, params: Params) -> float:
        """The score by which a ridge is chosen. A costly loss gives a cheap stand-in."""
        return self.rank(hat, target, params).value

    def suits(self, family: RegressorFamily, data: Dataset) -> bool:
        """Whether a search that names no losses should pair this one with ``family``."""
        return True

    def describe(self, params: Params) -> str:
        """What winning with these settings says about the noise."""
        return f"the noise suits the {self.name} loss"
