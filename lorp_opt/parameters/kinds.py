"""Hyperparameters: how each is suggested to Optuna, and what it costs to code, in nats."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from optuna import distributions
from optuna.trial import BaseTrial

from ..common.errors import unknown
from ..common.public import PublicName
from ..common.types import Params


@dataclass(frozen=True, kw_only=True)
class Parameter(PublicName):
    """A hyperparameter. ``when={"basis": ["radial"]}`` makes it depend on an earlier one.

    Example:
        >>> isinstance(Float(0, 1), Parameter)
        True
    """

    when: Mapping[str, Sequence[Any]] = field(default_factory=dict)

    def active(self, params: Params) -> bool:
        return all(name in params and params[name] in values for name, values in self.when.items())

    def code_length(self, value: Any, n: int) -> float:
        raise NotImplementedError

    def configure(self, setting: Any, label: str) -> "Parameter":
        """This parameter, narrowed or widened to a user's setting."""
        raise NotImplementedError


@dataclass(frozen=True)
class Searched(Parameter):
    """A parameter that Optuna chooses."""

    def distribution(self) -> distributions.BaseDistribution:
        raise NotImplementedError

    def suggest(self, trial: BaseTrial, name: str) -> Any:
        raise NotImplementedError

    def values(self) -> Sequence[Any] | None:
        """Every value, or None for a continuum."""
        raise NotImplementedError

    def nearest(self, value: Any) -> Any:
        """The valid value nearest to ``value``."""
        raise NotImplementedError

    def first(self) -> Any:
        """The value that a search starts from."""
        raise NotImplementedError

    def neighbors(self, value: Any, step: float) -> list[Any]:
        """Values about ``step`` of the range away."""
        raise NotImplementedError


@dataclass(frozen=True)
class Choice(Searched):
    """One of ``choices``. Those in ``optional`` are searched only when a user asks for them.

    A search starts from ``start``, or else the first, and takes numbers to be ordered.

    Args:
        choices: Text, numbers or None.
        when: Values of an earlier parameter, for which alone this one is active.

    Example:
        >>> kernel = Choice(["gaussian", "tricube"])
    """

    choices: Sequence[Any]
    _: KW_ONLY
    optional: Sequence[Any] = ()
    start: Any = None

    def __post_init__(self) -> None:
        plain = (each.item() if isinstance(each, np.generic) else each for each in self.choices)
        object.__setattr__(self, "choices", tuple(dict.fromkeys(plain)))
        if not self.choices:
            raise ValueError("A Choice needs at least one value.")
        for each in self.choices:
            if not isinstance(each, str | int | float | None):
                raise ValueError(f"A Choice holds text, numbers or None, not {each!r}.")

    def distribution(self) -> distributions.BaseDistribution:
        return distributions.CategoricalDistribution(self.choices)

    def suggest(self, trial: BaseTrial, name: str) -> Any:
        return trial.suggest_categorical(name, self.choices)

    def values(self) -> Sequence[Any]:
        return self.choices

    def nearest(self, value: Any) -> Any:
        return self.choices[self.choices.index(value)] if value in self.choices else self.first()

    def first(self) -> Any:
        return self.nearest(self.start) if self.start in self.choices else self.choices[0]

    def neighbors(self, value: Any, step: float) -> list[Any]:
        if all(isinstance(each, Real) for each in self.choices):
            ordered = sorted(self.choices)
            place = ordered.index(value)
            return ordered[place + 1 : place + 2] + ordered[max(place - 1, 0) : place]
        return [each for each in self.choices if each != value]

    def code_length(self, value: Any, n: int) -> float:
        return math.log(len(self.choices))

    def configure(self, setting: Any, label: str) -> "Choice":
        chosen = setting if isinstance(setting, list | tuple) else [setting]
        valid = (*self.choices, *self.optional)
        for each in chosen:
            if each not in valid:
                raise unknown(f"value of {label}", each, valid)
        return replace(self, choices=chosen)


@dataclass(frozen=True)
class Float(Searched):
    """A number from ``low`` to ``high``, coded to the precision that n rows support: ½·log n.

    ``minimum`` and ``maximum`` are its natural limits. A best value at the edge of the range
    draws a warning unless that edge is such a limit.

    Args:
        low, high: The range.
        log: Whether to search it on a log scale.
        start: The first value to try.
        when: Values of an earlier parameter, for which alone this one is active.

    Example:
        >>> width = Float(0.01, 3, log=True, when={"basis": ["radial"]})
    """

    low: float
    high: float
    _: KW_ONLY
    log: bool = False
    start: float | None = None
    minimum: float = -math.inf
    maximum: float = math.inf

    def __post_init__(self) -> None:
        if not -math.inf < self.low <= self.high < math.inf or (self.log and self.low <= 0):
            raise ValueError(
                f"({self.low}, {self.high}) is no range: give finite ends, the lower one first, "
                "and both above 0 on a log scale."
            )

    def distribution(self) -> distributions.BaseDistribution:
        return distributions.FloatDistribution(self.low, self.high, log=self.log)

    def suggest(self, trial: BaseTrial, name: str) -> Any:
        return float(trial.suggest_float(name, self.low, self.high, log=self.log))

    def values(self) -> Sequence[Any] | None:
        return [float(self.low)] if self.low == self.high else None

    def nearest(self, value: Any) -> Any:
        return float(min(max(value, self.low), self.high))

    def first(self) -> Any:
        return self.at(0.5) if self.start is None else self.nearest(self.start)

    def at(self, position: float) -> Any:
        """The value at a position from 0 to 1 along the range."""
        if self.log:
            value = self.low * (self.high / self.low) ** position
        else:
            value = self.low + (self.high - self.low) * position
        # Rounding lets a step out and back arrive at the value that it left.
        return self.nearest(float(f"{value:.10g}") if 0 < position < 1 else value)

    def position(self, value: float) -> float:
        scale: Callable[[float], float] = math.log if self.log else float
        return (scale(value) - scale(self.low)) / (scale(self.high) - scale(self.low) or 1)

    def neighbors(self, value: Any, step: float) -> list[Any]:
        moved = (self.at(self.position(value) + move) for move in (step, -step))
        return [each for each in moved if not math.isclose(each, value, rel_tol=1e-8)]

    def at_edge(self, value: float) -> bool:
        position = self.position(value)
        return self.low < self.high and (
            (position < 0.005 and self.low > self.minimum)
            or (position > 0.995 and self.high < self.maximum)
        )

    def code_length(self, value: Any, n: int) -> float:
        return 0.0 if self.low == self.high else 0.5 * math.log(n)

    def configure(self, setting: Any, label: str) -> Parameter:
        ends = setting if isinstance(setting, list | tuple | range) else (setting, setting)
        kind, noun = (Integral, "whole number") if isinstance(self, Int) else (Real, "number")
        enough = len(ends) == 2 if isinstance(ends, tuple) else len(ends) > 0
        if not (enough and all(isinstance(each, kind) for each in ends)):
            raise ValueError(
                f"{label} takes a {noun}, a (low, high) tuple or a list of values, not {setting!r}."
            )
        if min(ends) < self.minimum:
            raise ValueError(f"{label} must be at least {self.minimum}, not {min(ends)}.")
        if not isinstance(ends, tuple):
            return Choice(list(ends), when=self.when)
        try:
            return replace(self, low=ends[0], high=ends[1])
        except ValueError as error:
            raise ValueError(f"{label}: {error}") from None


@dataclass(frozen=True)
class Int(Float):
    """A whole number. Its code is uniform, or on a log scale P(k) ∝ log((k + 1)/k).

    It takes the arguments of :class:`Float`.

    Example:
        >>> k = Int(1, 50, log=True, start=5)
    """

    def distribution(self) -> distributions.BaseDistribution:
        return distributions.IntDistribution(int(self.low), int(self.high), log=self.log)

    def suggest(self, trial: BaseTrial, name: str) -> Any:
        return trial.suggest_int(name, int(self.low), int(self.high), log=self.log)

    def values(self) -> Sequence[Any]:
        return range(int(self.low), int(self.high) + 1)

    def nearest(self, value: Any) -> int:
        return round(super().nearest(value))

    def neighbors(self, value: Any, step: float) -> list[Any]:
        position = self.position(value)
        moved = max(self.at(position + step), value + 1), min(self.at(position - step), value - 1)
        return [each for each in moved if self.low <= each <= self.high]

    def code_length(self, value: Any, n: int) -> float:
        if self.log:
            return math.log(math.log((self.high + 1) / self.low) / math.log((value + 1) / value))
        return math.log(self.high - self.low + 1)


@dataclass(frozen=True)
class Solved(Parameter):
    """A value found inside the trial, such as a ridge. A user may fix it.

    ``code`` gives its cost from the value and the number of rows. The default is a Float's.
    With ``log`` its numbers are positive, and a family's ``row_gradients`` are by their logs.

    Example:
        >>> space = {"ridge": Solved()}
    """

    code: Callable[[Any, int], float] | None = None
    log: bool = field(default=False, kw_only=True)

    def code_length(self, value: Any, n: int) -> float:
        return 0.5 * math.log(n) if self.code is None else self.code(value, n)

    def configure(self, setting: Any, label: str) -> Parameter:
        return Given(np.asarray(setting, dtype=object).tolist(), when=self.when)


@dataclass(frozen=True, kw_only=True)
class Subset(Solved):
    """d of ``size`` items, found inside the trial. It costs log(size + 1) + log C(size, d).

    ``count`` gives d from the value, where that lists more than the items that were free.

    Example:
        >>> columns = Subset(size=30)
    """

    size: int
    count: Callable[[Any], int] = len  #: From the value to d.

    def code_length(self, value: Any, n: int) -> float:
        return math.log(self.size + 1) + math.log(math.comb(self.size, self.count(value)))


@dataclass(frozen=True)
class Given(Parameter):
    """A solved parameter that the user has fixed."""

    value: Any

    def code_length(self, value: Any, n: int) -> float:
        return 0.0


def free(value: Any, n: int) -> float:
    """The code of a value that is part of the loss rank itself, or follows from the others.

    Example:
        >>> alpha = Solved(free)
    """
    return 0.0
