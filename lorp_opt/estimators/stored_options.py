"""The options that a model remembers, so that a refit of its file repeats them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..common.types import Params
from ..inputs.strays import keeps_outliers
from ..model.model import Model
from ..model.steps.class_weights import ClassWeights
from ..parameters.settings import plain
from ..plugin import registry
from ..plugin.loss import LossFamily
from ..search.space import as_list

_BY_NAME = ("monotonic_cst", "class_weight")  # stored as pairs, since JSON's keys are all text


def stored_options(
    model: Model, options: Params, y: Any, sample_weight: Any, keep_strays: bool
) -> Params:
    """From an estimator's ``options``, and what its fit was given."""
    names, scoring = model.preparation.names, options["scoring"]
    found = {"keep_rows": bool(options["keep_rows"]), "keep_strays": keep_strays}
    found |= {"scoring": scoring if isinstance(scoring, str) else None}
    columns = model.preparation.columns
    found["groups"] = next((c.name for c in columns if c.kind == "label" and not c.levels), None)
    found["time"] = next((c.name for c in columns if c.clock), None)
    for key, values in (("target", y), ("weight", sample_weight)):
        found[key] = name if isinstance(name := getattr(values, "name", None), str) else None
    for key in _BY_NAME:
        value = options.get(key)
        if key == "monotonic_cst" and not (value is None or isinstance(value, Mapping)):
            value = dict(zip(names, np.asarray(value).tolist(), strict=True))
        found[key] = plain(list(value.items())) if isinstance(value, Mapping) else value
    return found


def restored_options(model: Model) -> Params:
    """Those of :func:`stored_options` that are an estimator's, and were set."""
    found = {key: model.search.options.get(key) for key in ("keep_rows", "scoring", *_BY_NAME)}
    return {k: dict(v) if isinstance(v, list) else v for k, v in found.items() if v is not None}


def repeated_arguments(model: Model, options: Params, **given: Any) -> Params:
    """``given``, completed from the model's fit. It raises if a refit would lose an option."""
    stored, weights = model.search.options, model.step(ClassWeights)
    given = {key: stored.get(key) if value is None else value for key, value in given.items()}
    for key in model.search.dependence:
        if given[key] is None:
            raise ValueError(f"The model was fitted with {key}, so refit needs {key} too.")
    asked = {"scoring": model.accuracy.score, "class_weight": weights and weights.asked}
    for key in asked:
        if asked[key] and options[key] is None and stored.get(key) is None:
            raise ValueError(
                f"The model was fitted with a {key} that its file does not hold. Give it again "
                f"before a refit, with set_params({key}=...)."
            )
    losses = None if options["losses"] is None else as_list(options["losses"])
    return given | {"keep_strays": bool(stored.get("keep_strays")) or keeps_outliers(losses)}


def offered_losses(losses: Any) -> dict[str, LossFamily]:
    """The installed ones, and the objects in an estimator's option ``losses``."""
    own = (each for each in as_list(losses or []) if not isinstance(each, str))
    installed = registry.current().families(LossFamily)
    return installed | {each.name: registry.resolve(each, LossFamily) for each in own}


def members_losses(model: Model, losses: Any) -> list[LossFamily]:
    offered, names = offered_losses(losses), dict.fromkeys(each.loss for each in model.members)
    for name in names:
        if name not in offered:
            raise ValueError(
                f"A refit needs the loss {name!r}, which is not installed. Install its plugin, or "
                "pass the object with set_params(losses=[...])."
            )
    return [offered[name] for name in names]
