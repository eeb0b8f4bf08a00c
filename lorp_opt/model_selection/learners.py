"""Fitting the user's estimators on a fold, with the work that they have in common done once."""

import copy
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

from sklearn.pipeline import Pipeline

from ..common.types import Array, Params
from ..fitting.estimator import fit, routing
from ..held_out.predictions import Predictions
from ..held_out.table import Fold, Table
from .paths import Path, path_of

#: Gives the value of a key, from a cache or by computing it.
Remember = Callable[[Hashable, Callable[[], Fold]], Fold]


@dataclass(frozen=True)
class Step:
    """One of a pipeline's leading steps. Its ``key`` is equal for pipelines alike up to here."""

    name: str
    transformer: Any
    key: Hashable


@dataclass(frozen=True, eq=False)
class Learner:
    """An unfitted estimator, with a pipeline taken apart.

    Attributes:
        whole: As the user would build it.
        final: The step that predicts.
        prefix: Of that step's parameters, such as ``ridge__``.
        path: Serves ``parameter`` of ``final``, which has ``value`` here.
        bundle: Equal for the learners that differ only along their path.
    """

    whole: Any
    steps: tuple[Step, ...]
    final: Any
    prefix: str
    bundle: Hashable
    path: Path | None = None
    parameter: str = ""
    value: Any = 0


def as_one(estimator: Any) -> Learner:
    """A learner that shares nothing."""
    return Learner(estimator, (), estimator, "", object())


def take_apart(estimator: Any, values: Params, table: Table) -> Learner:
    """``values`` are those of the estimator's parameters that differ between settings."""
    marks = {name: _identity(value) for name, value in sorted(values.items())}
    params, steps, final, prefix = table.fit_params(estimator), [], estimator, ""
    if _separable(estimator, params):
        names = [name for name, _ in estimator.steps]
        for place, (name, step) in enumerate(estimator.steps[:-1]):
            later = names[place + 1 :]
            key = tuple(item for item in marks.items() if item[0].partition("__")[0] not in later)
            if step is not None and not isinstance(step, str):
                steps.append(Step(name, step, (place, key)))
        final, prefix = estimator.steps[-1][1], f"{names[-1]}__"
    learner = Learner(estimator, tuple(steps), final, prefix, tuple(marks.items()))
    if (found := path_of(final, _own(params, prefix))) is None or prefix + found[1] not in marks:
        return learner
    path, name, value = found
    others = tuple(item for item in marks.items() if item[0] != prefix + name)
    bundle = others, name, path.regime(value)
    return replace(learner, bundle=bundle, path=path, parameter=prefix + name, value=value)


def transformed(learner: Learner, rows: Callable[[], Fold], remember: Remember) -> Fold:
    """The fold as the last step sees it. ``rows`` gives a new copy of it as the first step does."""

    def after(count: int) -> Fold:
        step = learner.steps[count - 1]
        return remember(step.key, lambda: _transform(step, before(count - 1)))

    def before(count: int) -> Fold:
        return copied(after(count)) if count else rows()

    fold = after(len(learner.steps)) if learner.steps else rows()
    return replace(fold, params=_own(fold.params, learner.prefix))


def predictions(learners: Sequence[Learner], fold: Fold) -> Iterator[tuple[int, Any]]:
    """Each learner's place, with its predictions or its error. Several make up one bundle."""
    path = learners[0].path if len(learners) > 1 else None
    for places, fitted, copies in fits(learners, fold, path):
        if isinstance(fitted, Exception):
            yield places[0], fitted
        elif path is None or path.predict is None or len(places) == 1:
            for place, each in zip(places, copies, strict=True):
                yield place, Predictions(each, copy.copy(fold.X_new))
        else:
            values = [learners[place].value for place in places]
            together = cache(partial(path.predict, fitted, values, fold.X_new))
            for index, place in enumerate(places):
                yield place, Predictions(fitted, fold.X_new, partial(_pick, together, index))


def fits(
    learners: Sequence[Learner], fold: Fold, path: Path | None
) -> Iterator[tuple[list[int], Any, list[Any]]]:
    """The places of the learners that one fit serves; that fit, or its error; and a fit for each.

    The largest value comes first. It is fitted in the ordinary way, which checks the data and the
    other settings.
    """
    waiting = sorted(range(len(learners)), key=lambda place: learners[place].value)
    while waiting:
        first = waiting.pop()
        learner = learners[first]
        shared = bool(waiting or learner.steps)
        own = copied(fold) if shared else fold
        try:
            fitted = copy.deepcopy(learner.final)  # it is a clone, and this is quicker
            fit(fitted, own.X, own.y, own.params | (path.watch(fitted) if path else {}))
        except Exception as error:
            yield [first], error, []
            continue
        del own
        copies = None
        if path and waiting:
            with suppress(Exception):  # separate fits then succeed, or give each its own error
                values = [learners[place].value for place in reversed(waiting)]
                copies = (
                    path.copies(fitted, values, fold) if path.copies else [fitted] * len(values)
                )
        if copies is None:
            yield [first], fitted, [fitted]
        else:
            yield [first, *reversed(waiting)], fitted, [fitted, *copies]
            return


def copied(fold: Fold) -> Fold:
    """For a fold that is used again: an estimator may be set to overwrite its input."""
    X, y, X_new = (
        part.copy() if hasattr(part, "copy") else copy.copy(part)
        for part in (fold.X, fold.y, fold.X_new)
    )
    return Fold(X, y, fold.params, X_new)


def _pick(together: Callable[[str], list[Array]], index: int, method: str) -> Array:
    return together(method)[index]


def _separable(estimator: Any, params: Params) -> bool:
    """Whether fitting a pipeline's steps one by one is the same as fitting it."""
    if type(estimator) is not Pipeline or not hasattr(estimator.steps[-1][1], "predict"):
        return False
    names = {name for name, _ in estimator.steps}
    addressed = all("__" in key and key.partition("__")[0] in names for key in params)
    return not params or (addressed and not routing())


def _transform(step: Step, fold: Fold) -> Fold:
    transformer, params = copy.deepcopy(step.transformer), _own(fold.params, f"{step.name}__")
    if hasattr(transformer, "fit_transform"):
        X = transformer.fit_transform(fold.X, fold.y, **params)
    else:
        X = transformer.fit(fold.X, fold.y, **params).transform(fold.X)
    X_new = None if fold.X_new is None else transformer.transform(fold.X_new)
    return replace(fold, X=X, X_new=X_new)


def _own(params: Params, prefix: str) -> Params:
    return {key.removeprefix(prefix): v for key, v in params.items() if key.startswith(prefix)}


def _identity(value: Any) -> Any:
    """Equal values of unlike types, such as 1 and 1.0, may mean unlike things."""
    return (type(value), value) if isinstance(value, str | int | float) else id(value)
