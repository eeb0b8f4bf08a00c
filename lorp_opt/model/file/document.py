"""A model as plain data, which model files and pickles both hold. See docs/formats.md."""

from collections.abc import Callable
from dataclasses import asdict
from importlib.metadata import version
from typing import Any

from ...common.types import Params
from ...fitting.step import Step
from ...inputs.columns import Column
from ...inputs.preparation import Preparation
from ...inputs.targets import TargetCoding
from ...plugin.regressor import RegressorFamily
from ...ranking.member import Member
from ..accuracy import Accuracy, Measure
from ..model import Model, SearchRecord
from ..steps.order import step_class
from ..targets.kinds import KINDS

MODEL_FORMAT = 4
KIND = "lorp-opt model"

#: Gives the family object for a member's entry in a document.
FindFamily = Callable[[Params], RegressorFamily]


class Unusable(ValueError):
    """The document is sound, but cannot be used here."""


def describe(model: Model) -> Params:
    """Dicts, lists, numbers, text and arrays. The families are named, not held."""
    preparation = model.preparation
    return {
        "kind": KIND,
        "format": MODEL_FORMAT,
        "written_by": version("lorp-opt"),
        "columns": [asdict(column) for column in preparation.columns],
        "scaling": {key: getattr(preparation, key) for key in ("kept", "center", "scale")},
        "target": model.kind.name,
        "classes": preparation.coding.classes,
        "spreads": preparation.coding.spreads,
        "members": _described(model.members),
        "weights": model.weights,
        "steps": _described(model.steps),
        "accuracy": asdict(model.accuracy),
        "winner_steps": _described(model.winner_steps),
        "winner_accuracy": asdict(model.winner_accuracy),
        "sample": {"raw": model.raw, "y": model.y},
        "search": asdict(model.search),
        "exposure": model.exposure,
    }


def check_format(document: Params, source: object) -> None:
    if document["format"] > MODEL_FORMAT:
        raise Unusable(
            f"{source} has format {document['format']}, and this lorp-opt reads up to "
            f"{MODEL_FORMAT}. Upgrade lorp-opt."
        )


def restore(document: Params, find_family: FindFamily) -> Model:
    """The inverse of :func:`describe`."""
    preparation = restore_preparation(document)
    return Model(
        preparation=preparation,
        kind=KINDS[document["target"]](preparation.coding),
        members=restored(document["members"], find_family),
        weights=document["weights"],
        steps=restored(document["steps"], find_family),
        accuracy=_accuracy(document["accuracy"]),
        winner_steps=restored(document["winner_steps"], find_family),
        winner_accuracy=_accuracy(document["winner_accuracy"]),
        **document["sample"],
        search=SearchRecord(**document["search"]),
        exposure=document["exposure"],
    )


def restore_preparation(document: Params) -> Preparation:
    columns = [Column(**column) for column in document["columns"]]
    coding = TargetCoding(document["classes"], document["spreads"])
    return Preparation(columns, coding=coding, **document["scaling"])


def _described(value: Any) -> Any:
    """A member, a step, or a list of them as plain data. Either may hold the other."""
    if isinstance(value, Step):
        return {"step": value.name} | {key: _described(v) for key, v in value.state().items()}
    if isinstance(value, Member):
        names = {"family": value.family.name, "plugin_family": type(value.family).name}
        return vars(value) | names | {"steps": _described(value.steps)}
    return list(map(_described, value)) if isinstance(value, list | tuple) else value


def restored(value: Any, find_family: FindFamily) -> Any:
    """The inverse of :func:`_described`."""
    if isinstance(value, list):
        return [restored(each, find_family) for each in value]
    if isinstance(value, dict) and "step" in value:
        state = {key: restored(each, find_family) for key, each in value.items() if key != "step"}
        return step_class(value["step"]).from_state(state)
    if isinstance(value, dict) and "family" in value:
        own = {key: value[key] for key in ("loss", "params", "state")}
        steps = tuple(restored(value["steps"], find_family))
        return Member(family=find_family(value), steps=steps, **own)
    return value


def _accuracy(entry: Params) -> Accuracy:
    fields: Params = {k: Measure(**v) if isinstance(v, dict) else v for k, v in entry.items()}
    return Accuracy(**fields)
