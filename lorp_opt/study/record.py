"""What a stored study remembers of its data and search space. See docs/formats.md."""

import re
from dataclasses import asdict
from math import isinf
from typing import Any

import numpy as np

from ..common.errors import check_version
from ..common.types import Params
from ..data.arrays import stable_digest
from ..data.dataset import Dataset
from ..inputs.dependence import dependence_marks
from ..old_formats.family_study import other_data, upgraded
from ..parameters.kinds import Choice, Float, Int, Searched
from ..parameters.settings import plain
from ..plugin.family import Family
from ..ranking.score_scale import ScoreScale
from ..search.space import SearchSpace

STUDY_FORMAT = 4
ATTRIBUTE = "lorp_opt"
_KINDS: dict[str, type[Searched]] = {"int": Int, "float": Float, "choice": Choice}


def describe(space: SearchSpace, data: Dataset) -> Params:
    """The record, in strict JSON. Lists keep the order that Optuna's choices depend on."""
    return {
        "format": STUDY_FORMAT,
        "fingerprint": fingerprint(data),
        "rows": data.n,
        "pairings": [[family, list(losses)] for family, losses in space.pairings.items()],
        "measure": measure(space),
        "scale": plain(asdict(space.score_scale)),
        "reason": space.reason,
        "effort": data.effort,
        "settings": all_settings(space, data),
        "parameters": {
            owner: {key: _spec(each) for key, each in own.items() if isinstance(each, Searched)}
            for owner, own in space.parameters.items()
        },
    }


def fingerprint(data: Dataset) -> str:
    """A hash of the encoded table, and of the options that change its fits."""
    marks = list(dependence_marks({"groups": data.groups, "time": data.time}))
    marks += [] if data.monotonic is None else [data.monotonic]
    marks += [] if data.keep_rows else [np.array([data.keep_rows])]
    marks += [] if data.effort == "default" else [np.frombuffer(data.effort.encode(), np.uint8)]
    return stable_digest(data.raw, data.y, data.weights / data.weights.max(), *marks)


def read(record: Params, name: str) -> Params:
    """A stored record in today's form, which is what the functions below take."""
    check_version(f"The study {name!r}", record["format"], STUDY_FORMAT)
    return upgraded(record)


def measure(space: SearchSpace) -> str:
    """What the ranks measure. The space has checked that its members agree."""
    loss, family = next(iter(space.losses.values())), next(iter(space.families.values()))
    return loss.measure + (f" within {family.bounds}" if family.bounds else "")


def score_scale(record: Params) -> ScoreScale:
    return ScoreScale(**record["scale"] | {"refitted": tuple(record["scale"]["refitted"])})


def searched(record: Params) -> dict[str, dict[str, Searched]]:
    """Each owner's searched parameters."""
    return {
        owner: {
            key: _KINDS[spec["kind"]](**{k: v for k, v in spec.items() if k != "kind"})
            for key, spec in specs.items()
        }
        for owner, specs in record["parameters"].items()
    }


def used_losses(record: Params) -> list[str]:
    return list(dict.fromkeys(loss for _, paired in record["pairings"] for loss in paired))


def restore(record: Params, data: Dataset, families: Any, losses: Any, name: str) -> SearchSpace:
    """The space that a study began with, whatever has been installed or upgraded since."""
    if (effort := record.get("effort", "default")) != data.effort:
        raise ValueError(
            f"The study {name!r} was begun with effort={effort!r}. Pass that, or choose another "
            "study name or storage."
        )
    if record["fingerprint"] != fingerprint(data):
        raise other_data(
            record,
            f"The study {name!r} was run on other data: the rows, their order, weights, groups or "
            "times differ, or monotonic_cst or keep_rows. Pass the same data, or choose "
            "another study name or storage.",
        )
    pairings = dict(record["pairings"])
    try:
        space = SearchSpace(data, families or list(pairings), losses or used_losses(record))
    except ValueError as error:
        raise ValueError(f"The study {name!r} cannot be continued. {error}") from None
    if (asked := all_settings(space, data)) != record["settings"]:
        raise ValueError(
            f"The study {name!r} searched {_listed(record['settings'])}, not {_listed(asked)}. "
            "Pass the same families and losses, or choose another study name or storage."
        )
    space.pairings, space.score_scale = pairings, score_scale(record)
    space.named, space.reason = families is not None, record["reason"]
    space.families = {family: space.families[family] for family in pairings}
    for owner, stored in searched(record).items():
        # A parameter that a later version has added stays out of the study.
        current = space.parameters[owner].items()
        space.parameters[owner] = {
            key: stored.get(key, each)
            for key, each in current
            if key in stored or not isinstance(each, Searched)
        }
    return space


def _spec(parameter: Searched) -> Params:
    """A parameter's kind and fields, without the infinite limits that JSON cannot hold."""
    kind = next(name for name, cls in _KINDS.items() if isinstance(parameter, cls))
    fields = plain(asdict(parameter)).items()
    return {"kind": kind} | {k: v for k, v in fields if not (isinstance(v, float) and isinf(v))}


def all_settings(space: SearchSpace, data: Dataset) -> dict[str, str]:
    owners: list[Family] = [*space.families.values(), *space.losses.values()]
    return {owner.name: _settings(owner, data) for owner in owners}


def _settings(family: Family, data: Dataset) -> str:
    """The user's settings as text that is the same in every process."""
    parts = [f"{key}={value!r}" for key, value in sorted(family.arguments().items())]
    text = ", ".join(filter(None, [*parts, family.fingerprint(data)]))
    return re.sub(r" at 0x[0-9a-fA-F]+", "", text)


def _listed(settings: Params) -> str:
    return ", ".join(f"{name}({text})" if text else name for name, text in settings.items())
