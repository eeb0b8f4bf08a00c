"""A model as plain data, which model files and pickles both hold. See docs/formats.md."""

from collections.abc import Sequence
from dataclasses import asdict
from importlib.metadata import version

from ..common.types import Params
from ..fitting.links import InverseLink
from ..fitting.target_scale import BackTransform, TargetScale
from ..inputs.columns import Column
from ..inputs.preparation import Preparation
from ..inputs.targets import TargetCoding
from ..old_formats.model_file import from_format_1
from ..plugin.regressor import RegressorFamily
from ..ranking.effects import Effects
from ..ranking.levels import Levels
from ..volumes.labels import Link
from .guard import Guard
from .member import Member
from .model import Calibration, Model
from .recall import Recall

MODEL_FORMAT = 3
KIND = "lorp-opt model"
_MEMBER_FIELDS = ("loss", "params", "state", "mean", "trust")
_PLAIN = ("weights", "results", "n_rows", "sequential", "noise", "warnings", "dependence")
_OPTIONAL = ("known_spread", "reason", "exposure")  # not in every format


class Unusable(ValueError):
    """The document is sound, but cannot be used here."""


def describe(model: Model) -> Params:
    """Dicts, lists, numbers, text and arrays. The families are named, not held."""
    preparation, alone = model.preparation, model.winners_calibration
    return {
        "kind": KIND,
        "format": MODEL_FORMAT,
        "written_by": version("lorp-opt"),
        "columns": [asdict(column) for column in preparation.columns],
        "scaling": {key: getattr(preparation, key) for key in ("kept", "center", "scale")},
        "classes": preparation.coding.classes,
        "spreads": preparation.coding.spreads,
        "models": [_describe_member(member) for member in model.all_members],
        "sample": {"raw": model.raw, "y": model.y},
        "calibration": asdict(model.calibration),
        "winners_calibration": alone and asdict(alone),
        "guard": model.guard and asdict(model.guard),
        "recall": model.recall and asdict(model.recall),
        **{key: getattr(model, key) for key in _PLAIN + _OPTIONAL},
    }


def _describe_member(member: Member) -> Params:
    return {
        "family": member.family.name,
        "plugin_family": type(member.family).name,
        **{key: getattr(member, key) for key in _MEMBER_FIELDS},
        "back": member.back and asdict(member.back),
        "balance": member.balance,
        "link": member.link and asdict(member.link),
        "effects": member.effects and asdict(member.effects),
        "levels": member.levels and asdict(member.levels),
        "inverse": member.inverse and asdict(member.inverse),
    }


def check_format(document: Params, source: object) -> None:
    if document["format"] > MODEL_FORMAT:
        raise Unusable(
            f"{source} has format {document['format']}, and this lorp-opt reads up to "
            f"{MODEL_FORMAT}. Upgrade lorp-opt."
        )


def restore(document: Params, families: Sequence[RegressorFamily]) -> Model:
    """The model of a document of any format, given each member's family."""
    if document["format"] == 1:
        document = from_format_1(document)
    alone = document["winners_calibration"]
    members = [restore_member(*each) for each in zip(document["models"], families, strict=True)]
    known = members.pop() if len(members) > len(document["weights"]) else None
    return Model(
        restore_preparation(document),
        members,
        known=known,
        **{key: document[key] for key in _OPTIONAL if key in document},
        **document["sample"],
        calibration=Calibration(**document["calibration"]),
        winners_calibration=alone and Calibration(**alone),
        guard=document["guard"] and Guard(**document["guard"]),
        recall=document["recall"] and Recall(**document["recall"]),
        **{key: document[key] for key in _PLAIN},
    )


def restore_preparation(document: Params) -> Preparation:
    return Preparation(
        [Column(**{"literal": document["format"] == 1} | column) for column in document["columns"]],
        coding=TargetCoding(document["classes"], document["spreads"]),
        **document["scaling"],
    )


def restore_member(entry: Params, family: RegressorFamily) -> Member:
    if back := entry["back"]:
        back = BackTransform(**back | {"scale": TargetScale(**back["scale"])})
    return Member(
        family,
        back=back,
        balance=entry.get("balance"),
        link=Link(**entry["link"]) if entry.get("link") else None,
        effects=Effects(**entry["effects"]) if entry.get("effects") else None,
        levels=Levels(**entry["levels"]) if entry.get("levels") else None,
        inverse=InverseLink(**entry["inverse"]) if entry.get("inverse") else None,
        **{key: entry[key] for key in _MEMBER_FIELDS},
    )
