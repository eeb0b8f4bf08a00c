"""The options that a model remembers, so that a refit of its file repeats them."""

from collections.abc import Mapping
from typing import Any

from ..common.types import Params
from ..inputs.monotonic import signs_by_name
from ..inputs.strays import keeps_outliers
from ..model.model import Model
from ..model.steps.class_weights import ClassWeights
from ..parameters.settings import plain
from ..plugin import registry
from ..plugin.loss import LossFamily
from ..search.space import as_list

_RESTORED = ("keep_rows", "scoring", "monotonic_cst", "class_weight", "effort")
_NAMED = ("y", "sample_weight", "groups", "time")


def stored_options(model: Model, options: Params, arguments: Params) -> Params:
    """From an estimator's ``options``, and the ``arguments`` of its fit.

    Of an argument it keeps the name of its column. ``keep_strays`` says that the user has asked to
    keep absurd values of y. Dicts become pairs, since JSON's keys are all text.
    """
    found = {key: options.get(key) for key in _RESTORED}
    if not isinstance(found["scoring"], str):
        found["scoring"] = None
    if found["monotonic_cst"] is not None:
        found["monotonic_cst"] = signs_by_name(found["monotonic_cst"], model.preparation.names)
    found = {k: list(v.items()) if isinstance(v, Mapping) else v for k, v in found.items()}
    for key in _NAMED:
        name = value if isinstance(value := arguments[key], str) else getattr(value, "name", None)
        found[key] = name if isinstance(name, str) else None
    found["weighted"] = arguments["sample_weight"] is not None
    return plain(found | {"keep_strays": arguments["keep_strays"]})


def restored_options(model: Model) -> Params:
    """Those of :func:`stored_options` that are an estimator's, and were set."""
    found = {key: model.search.options.get(key) for key in _RESTORED}
    return {k: dict(v) if isinstance(v, list) else v for k, v in found.items() if v is not None}


def repeated_arguments(model: Model, options: Params, **given: Any) -> Params:
    """``given``, completed from the model's fit. It raises if a refit would lose an option."""
    stored, weights = model.search.options, model.step(ClassWeights)
    own = _dependence_columns(model)
    for key in model.search.dependence:
        if given[key] is None and not own[key]:
            raise ValueError(
                f"The model was fitted with {key}, so refit needs {key}= (--{key}) too."
            )
        given[key] = own[key][0] if given[key] is None else given[key]
    asked = {"scoring": model.accuracy.score, "class_weight": weights and weights.asked}
    for key in asked:
        if asked[key] and options[key] is None and stored.get(key) is None:
            raise ValueError(
                f"The model was fitted with a {key} that its file does not hold. Give it again "
                f"before a refit, with set_params({key}=...)."
            )
    losses = None if options["losses"] is None else as_list(options["losses"])
    return given | {"keep_strays": bool(stored.get("keep_strays")) or keeps_outliers(losses)}


def _dependence_columns(model: Model) -> dict[str, list[str | int]]:
    """The column of X that was the groups, whose labels have no indicators, and the time's."""
    columns = model.preparation.columns
    return {
        "groups": [each.name for each in columns if each.kind == "label" and not each.levels],
        "time": [each.name for each in columns if each.clock],
    }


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
