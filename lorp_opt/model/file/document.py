"""A model as plain data, which model files and pickles both hold. See docs/formats.md."""

from collections.abc import Callable
from dataclasses import asdict, replace
from importlib.metadata import version
from typing import Any

from ...common.types import Params
from ...fitting.step import Step
from ...inputs.columns import Column
from ...inputs.encoding import Preparation
from ...inputs.targets import TargetCoding
from ...plugin.regressor import RegressorFamily
from ...ranking.member import Member
from ..accuracy import Accuracy, Measure
from ..comparison import Comparison, FamilyResult
from ..model import Model, SearchRecord
from ..sketch import Sketch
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
        "sample": {"raw": None if model.sketch else model.raw, "y": model.y},
        "sketch": model.sketch and vars(model.sketch),
        "exposure": model.exposure,
        **_fit(model),
        "simplest": model.simplest and _fit(model.simplest),
    }


def _fit(model: Model) -> Params:
    """What a model does not share with its simplest rival."""
    return {
        "members": _described(model.members),
        "weights": model.weights,
        "steps": _described(model.steps),
        "accuracy": _figures(model.accuracy),
        "winner_steps": _described(model.winner_steps),
        "winner_accuracy": _figures(model.winner_accuracy),
        "search": asdict(model.search),
        "comparison": model.comparison and asdict(model.comparison),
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
    sample, sketch = document["sample"], document["sketch"] and Sketch(**document["sketch"])
    raw = sketch.rows() if sketch else sample["raw"]

    def model(fit: Params) -> Model:
        return Model(
            preparation=preparation,
            kind=KINDS[document["target"]](preparation.coding),
            raw=raw,
            y=sample["y"],
            sketch=sketch,
            exposure=document["exposure"],
            members=restored(fit["members"], find_family),
            weights=fit["weights"],
            steps=restored(fit["steps"], find_family),
            accuracy=_accuracy(fit["accuracy"]),
            winner_steps=restored(fit["winner_steps"], find_family),
            winner_accuracy=_accuracy(fit["winner_accuracy"]),
            search=SearchRecord(**fit["search"]),
            comparison=fit["comparison"] and _comparison(fit["comparison"]),
        )

    return replace(model(document), simplest=document["simplest"] and model(document["simplest"]))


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


def _figures(accuracy: Accuracy) -> Params:
    """The arrays are not copied, so that a file holds once what two fits share."""
    return {k: asdict(v) if isinstance(v, Measure) else v for k, v in vars(accuracy).items()}


def _comparison(entry: Params) -> Comparison:
    families = [FamilyResult(**each) for each in entry["families"]]
    return Comparison(entry["metric"], entry["error"], families)


def _accuracy(entry: Params) -> Accuracy:
    fields: Params = {k: Measure(**v) if isinstance(v, dict) else v for k, v in entry.items()}
    return Accuracy(**fields)
