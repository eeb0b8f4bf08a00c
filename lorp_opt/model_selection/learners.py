"""Fitting the user's estimators on a fold, with the work that they have in common done once."""

import copy
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline

from ..common.types import Array, Params
from ..fitting.estimator import fit, routing, step_params
from ..held_out.predictions import Predictions
from ..held_out.table import Fold, UserData, count_rows, sliced, take
from ..plugin.provider import FittedRows, PathProvider
from .boosting import Booster, with_prefix
from .paths import Path, find_path

#: Gives the value of a key, from a cache or by computing it.
Remember = Callable[[Hashable, Callable[[], Fold]], Fold]
_STOPPED_AT = "_lorp_opt_stopped_at"  # the attribute in which a fit keeps where it stopped


@dataclass(frozen=True)
class PipelineStep:
    """One of a pipeline's leading steps. Its ``key`` is equal for pipelines alike up to here."""

    name: str
    transformer: Any
    key: Hashable


@dataclass(frozen=True, eq=False)
class Learner:
    """An unfitted estimator, with a pipeline taken apart.

    Attributes:
        whole: As the user would build it.
        steps: A pipeline's leading steps.
        final: The step that predicts.
        prefix: Of that step's parameters, such as ``ridge__``.
        bundle: Equal for the learners that differ only in their path's parameter, so that one fit
            can serve them all.
        value: Of that parameter.
        booster: What a provider knows of it, if it is one.
    """

    whole: Any
    steps: tuple[PipelineStep, ...]
    final: Any
    prefix: str
    bundle: Hashable
    path: Path | None = None
    value: Any = 0
    booster: Booster | None = None

    @property
    def stops(self) -> bool:
        """Whether its folds must hold back rows for it to stop on."""
        return self.booster is not None and self.booster.stops


def as_one(estimator: Any) -> Learner:
    """A learner that is fitted whole, and shares no work with any other."""
    return Learner(estimator, (), estimator, "", object())


def take_apart(
    estimator: Any, values: Params, table: UserData, paths: Sequence[PathProvider]
) -> Learner:
    """A learner that shares what it can. ``values`` are the estimator's searched parameters."""
    marks = {name: _identity(value) for name, value in sorted(values.items())}
    params, steps, final, prefix = table.fit_params(estimator), [], estimator, ""
    if _separable(estimator, params):
        names = [name for name, _ in estimator.steps]
        for place, (name, step) in enumerate(estimator.steps[:-1]):
            later = names[place + 1 :]
            key = tuple(item for item in marks.items() if item[0].partition("__")[0] not in later)
            if step is not None and not isinstance(step, str):
                steps.append(PipelineStep(name, step, (place, key)))
        final, prefix = estimator.steps[-1][1], f"{names[-1]}__"
    learner = Learner(estimator, tuple(steps), final, prefix, tuple(marks.items()))
    if (path := find_path(paths, final, _own(values, prefix), _own(params, prefix))) is None:
        return learner
    name = prefix + path.parameter
    others = tuple(item for item in marks.items() if item[0] != name)
    bundle = others, name, path.provider.name
    return replace(learner, bundle=bundle, path=path, value=values[name])


def transformed(learner: Learner, rows: Callable[[], Fold], remember: Remember) -> Fold:
    """The fold after a pipeline's leading steps. ``rows`` gives a fresh copy of it before them."""

    def after(count: int) -> Fold:
        step = learner.steps[count - 1]
        return remember(step.key, lambda: _transform(step, before(count - 1)))

    def before(count: int) -> Fold:
        return copied(after(count)) if count else rows()

    fold = after(len(learner.steps)) if learner.steps else rows()
    held = fold.held and replace(fold.held, params=_own(fold.held.params, learner.prefix))
    return replace(fold, params=_own(fold.params, learner.prefix), held=held)


def predictions(learners: Sequence[Learner], fold: Fold) -> Iterator[tuple[int, Any]]:
    """For each learner of one bundle: its index, and its predictions or the error of its fit."""
    path = learners[0].path
    for served in fits(learners, fold, path):
        (first, largest), *others = served.items()
        if path is None or not others:
            failed = isinstance(largest, Exception)
            yield first, largest if failed else Predictions(largest, copy.copy(fold.X_new))
            continue
        values = [learners[index].value for index in served]
        ask = path.predictor(list(served.values()), values, fold.X_new)
        for place, (index, fitted) in enumerate(served.items()):
            source = _or_refitted(partial(ask, place), learners[index], fold)
            yield index, Predictions(fitted, fold.X_new, source)


def fits(learners: Sequence[Learner], fold: Fold, path: Path | None) -> Iterator[dict[int, Any]]:
    """For each fit: from the indices of the learners that it serves to an estimator or an error.

    The largest value comes first. It is fitted in the ordinary way, which checks the data and the
    other settings. If the path cannot serve the rest from that fit, the next largest is tried.
    """
    waiting = sorted(range(len(learners)), key=lambda index: learners[index].value)[::-1]
    while waiting:
        first, *waiting = waiting
        learner, fitted = learners[first], None
        if path and waiting:
            with suppress(Exception):  # the plain fit below shows whether the path is to blame
                fitted = _fit(learner, copied(fold), path)
        if path and fitted is not None:
            values = [learners[index].value for index in waiting]
            if others := path.estimators(fitted, values, fitted_rows(fold)):
                yield dict(zip([first, *waiting], [fitted, *others], strict=True))
                return
        else:
            try:
                fitted = _fit(learner, copied(fold) if waiting or learner.steps else fold)
            except Exception as error:
                fitted = error
        yield {first: fitted}


def fitted_rows(fold: Fold, shared: dict[Hashable, Any] | None = None) -> FittedRows:
    """The fold's training rows, as a plugin is shown them. ``shared`` is their cache."""
    y, weights = np.asarray(fold.y), fold.params.get("sample_weight")
    if weights is not None:
        weights = np.broadcast_to(np.asarray(weights, dtype=float), count_rows(fold.X))
    return FittedRows(fold.X, y, weights, {} if shared is None else shared, params=fold.params)


def copied(fold: Fold) -> Fold:
    """A copy of a fold that is used again, since an estimator may overwrite its input."""
    X, y, X_new = (
        part.copy() if hasattr(part, "copy") else copy.copy(part)
        for part in (fold.X, fold.y, fold.X_new)
    )
    return replace(fold, X=X, y=y, X_new=X_new, held=fold.held and copied(fold.held))


def stopped_at(fitted: Any) -> Params | None:
    """If this fit stopped early, the values that give as many rounds without stopping."""
    return getattr(fitted, "__dict__", {}).get(_STOPPED_AT)


def fit_whole(learner: Learner, fold: Fold) -> Any:
    """A fit that shares no work. The fold is as it is before a pipeline's leading steps."""
    return _fit(replace(learner, final=learner.whole), fold)


def refused_rows(method: Callable[[Any], Any], X: Any, rows: Array) -> list[int]:
    """Those of the rows on which the method raises, found by halving."""
    try:
        method(take(X, rows))
    except ValueError:
        if len(rows) == 1:
            return [rows[0]]
        return [row for half in np.array_split(rows, 2) for row in refused_rows(method, X, half)]
    return []


def _fit(learner: Learner, fold: Fold, path: Path | None = None) -> Any:
    estimator = copy.deepcopy(learner.final)  # it is a clone already, and copying is quicker
    extra = path.provider.fit_params(estimator) if path else {}
    booster, fold = learner.booster, replace(fold, params=fold.params | extra)
    if booster is None or (type(estimator) is Pipeline and not booster.stops):
        return fit(estimator, fold.X, fold.y, fold.params)
    last, fold = _up_to_last_step(estimator, fold)
    held = None if fold.held is None else fitted_rows(fold.held)
    values = booster.provider.fit(last, fitted_rows(fold, fold.shared), held)
    if values:
        setattr(estimator, _STOPPED_AT, with_prefix(values, booster.prefix))
    return estimator


def _up_to_last_step(estimator: Any, fold: Fold) -> tuple[Any, Fold]:
    """Fit a whole pipeline's leading steps in place. Returns its last step, and that step's fold.

    ``Pipeline.fit`` would hand on the rows to stop on without transforming them.
    """
    while type(estimator) is Pipeline and (held := fold.held):
        params = step_params(estimator, fold.params)
        *leading, (last_name, last) = estimator.steps
        fold = replace(fold, X_new=None, shared=None)
        for name, step in leading:
            if step is not None and not isinstance(step, str):
                fold = _through(step, fold, params[name])
        assert fold.held is not None
        held = replace(fold.held, params=step_params(estimator, held.params)[last_name])
        estimator, fold = last, replace(fold, params=params[last_name], held=held)
    return estimator, fold


def _or_refitted(
    ask: Callable[[str], Array | None], learner: Learner, fold: Fold
) -> Callable[[str], Array]:
    """From a method to a path's predictions. If it has none, the learner gets a fit of its own."""
    refitted = cache(lambda: _fit(learner, copied(fold)))

    def predict(method: str) -> Array:
        found = ask(method)
        return getattr(refitted(), method)(copy.copy(fold.X_new)) if found is None else found

    return predict


def _separable(estimator: Any, params: Params) -> bool:
    """Whether fitting a pipeline's steps one by one is the same as fitting it."""
    if type(estimator) is not Pipeline or not hasattr(estimator.steps[-1][1], "predict"):
        return False
    names = {name for name, _ in estimator.steps}
    addressed = all("__" in key and key.partition("__")[0] in names for key in params)
    return not params or (addressed and not routing())


def _transform(step: PipelineStep, fold: Fold) -> Fold:
    return _through(copy.deepcopy(step.transformer), fold, _own(fold.params, f"{step.name}__"))


def _through(transformer: Any, fold: Fold, params: Params) -> Fold:
    """Fit the transformer in place on the training rows, and apply it to all the fold's rows."""
    if hasattr(transformer, "fit_transform"):
        X = transformer.fit_transform(fold.X, fold.y, **params)
    else:
        X = transformer.fit(fold.X, fold.y, **params).transform(fold.X)
    X_new = None if fold.X_new is None else transformer.transform(fold.X_new)
    held = fold.held and _held_through(transformer, fold.held)
    # A transformer may be random, so what fits share of its output lasts only as long as that does.
    return replace(fold, X=X, X_new=X_new, held=held, shared={})


def _held_through(transformer: Any, held: Fold) -> Fold:
    """Transform the rows to stop on. Any that it refuses, as for an unseen label, are left out."""
    try:
        return replace(held, X=transformer.transform(held.X))
    except ValueError:
        rows = np.arange(count_rows(held.X))
        kept = np.delete(rows, refused_rows(transformer.transform, held.X, rows))
        if not len(kept):
            raise
    X, params = transformer.transform(take(held.X, kept)), sliced(held.params, kept, len(rows))
    return replace(held, X=X, y=take(held.y, kept), params=params)


def _own(params: Params, prefix: str) -> Params:
    """The parameters that are addressed to one step of a pipeline, without its prefix."""
    return {key.removeprefix(prefix): v for key, v in params.items() if key.startswith(prefix)}


def _identity(value: Any) -> Any:
    """A hashable stand-in for a value. It tells 1 from 1.0, as ``max_features`` does."""
    return (type(value), value) if isinstance(value, str | int | float) else id(value)
