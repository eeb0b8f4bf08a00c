"""The model file: a zip of one JSON document and NumPy arrays. See docs/formats.md."""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Sequence
from copy import copy
from math import isfinite
from typing import Any

import numpy as np

from ..common.files import atomic_write
from ..common.types import Array, Params
from ..plugin import registry
from ..plugin.regressor import RegressorFamily
from .document import KIND, Unusable, check_format, describe, restore
from .member import Member
from .model import Model

_DOCUMENT = "model.json"
_PROBES = 3  # stored predictions, by which a load knows that it has the right families
_REMEDY = "Install its plugin, or pass the object that was fitted: load(path, families=[...])."


def write_model(model: Model, path: str | os.PathLike[str]) -> None:
    document = describe(model)
    for entry, member in zip(document["models"], model.members, strict=True):
        entry["probes"] = _probes(model, member)
    arrays: list[Array] = []
    text = json.dumps(_encode(document, arrays), allow_nan=False)
    with atomic_write(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_DOCUMENT, text)
        for index, array in enumerate(arrays):
            with archive.open(f"{index}.npy", "w", force_zip64=True) as stream:
                np.lib.format.write_array(stream, array, allow_pickle=False)


def read_model(path: str | os.PathLike[str], given: Sequence[RegressorFamily]) -> Model:
    """``given`` families are used before installed ones of the same name."""
    try:
        with zipfile.ZipFile(path) as archive:
            document = json.loads(archive.read(_DOCUMENT))
            if document["kind"] != KIND:
                raise KeyError("kind")
            check_format(document, path)
            document = _decode(document, archive)
        model = restore(document, [_family(entry, given) for entry in document["models"]])
        for entry, member in zip(document["models"], model.members, strict=True):
            _check_probes(model, member, entry["probes"])
    except Unusable:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} is not a lorp-opt model file, or it is damaged ({error})."
        ) from None
    return model


def _family(entry: Params, given: Sequence[RegressorFamily]) -> RegressorFamily:
    name, installed = entry["family"], registry.current().families(RegressorFamily)
    known = installed | {family.name: family for family in given}
    family = copy(known.get(name) or installed.get(entry["plugin_family"]))
    if family is None:
        raise Unusable(f"The model needs the family {name!r}, which is not installed. {_REMEDY}")
    family.name = name
    return family


def _probes(model: Model, member: Member) -> Array:
    return member.outputs(model.preparation.standardized(model.raw[:_PROBES]))


def _check_probes(model: Model, member: Member, stored: Array) -> None:
    name = member.family.name
    try:
        found = _probes(model, member)
    except Exception as error:
        raise Unusable(f"The family {name!r} cannot use this model: {error}. {_REMEDY}") from None
    if not np.allclose(found, stored, rtol=1e-6, atol=1e-4 * model.y.std()):
        raise Unusable(f"The family {name!r} does not predict as the one that was saved. {_REMEDY}")


def _encode(value: Any, arrays: list[Array]) -> Any:
    """Strict JSON, with arrays set aside and infinities spelt out."""
    if isinstance(value, np.ndarray):
        typed = np.array(value.tolist()) if value.dtype == object else value
        if typed.dtype == object:
            raise ValueError(
                f"A model file holds text, numbers and booleans, not {value.flat[0]!r}. "
                "Fit on labels converted with astype(str), or pickle the estimator."
            )
        arrays.append(typed)
        return {"$array": len(arrays) - 1, "object": value.dtype == object}
    if isinstance(value, dict):
        return {key: _encode(each, arrays) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_encode(each, arrays) for each in value]
    if isinstance(value, float) and not isfinite(value):
        return {"$float": str(value)}
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return [_decode(each, archive) for each in value]
    if not isinstance(value, dict):
        return value
    if "$array" in value:
        array = np.load(io.BytesIO(archive.read(f"{value['$array']}.npy")), allow_pickle=False)
        return array.astype(object) if value["object"] else array
    if "$float" in value:
        return float(value["$float"])
    return {key: _decode(each, archive) for key, each in value.items()}
