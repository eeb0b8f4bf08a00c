"""The model file: a zip of one JSON document and NumPy arrays. See docs/formats.md."""

import io
import json
import os
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from functools import cache, partial
from math import isfinite
from pathlib import Path
from typing import Any

import numpy as np

from ...common.files import atomic_write
from ...common.types import Array, Params
from ...old_formats.model_file import upgraded
from ...plugin import registry
from ...plugin.regressor import RegressorFamily
from ...ranking.member import Member
from ..model import Model
from .document import KIND, Unusable, check_format, describe, restore

_DOCUMENT = "model.json"
_PROBES = 3  # predictions of each member are stored, and repeated on loading to check its family
# A file may unpack to this many bytes, or to this many times its size, whichever is more.
_UNPACKED_BYTES, _UNPACKED_RATIO = 100_000_000, 250
_REMEDY = "Install its plugin, or pass the object that was fitted: load(path, families=[...])."


def write_model(model: Model, path: str | os.PathLike[str]) -> None:
    for member in model.all_members:
        for key in (key for key, each in member.state.items() if not isinstance(each, np.ndarray)):
            raise ValueError(
                f"A model file holds only arrays, but {member.family.name} keeps {key!r} as an "
                "object. Pickle the estimator, or wrap a scikit-learn estimator in BlackBox."
            )
    document = describe(model) | {"probes": [_probes(model, each) for each in model.all_members]}
    arrays: list[Array] = []
    text = json.dumps(_encode(document, arrays), allow_nan=False)
    content = _pack(text, arrays, zipfile.ZIP_DEFLATED)
    if _unpacked_size(content) > _limit(content):
        content = _pack(text, arrays, zipfile.ZIP_STORED)  # what is saved can always be loaded
    with atomic_write(path) as file:
        file.write(content)


def read_model(path: str | os.PathLike[str], given: Sequence[RegressorFamily]) -> Model:
    """``given`` families are used before installed ones of the same name."""
    content, installed = Path(path).read_bytes(), registry.current().families(RegressorFamily)
    with naming_damage(path):
        document = upgraded(_unpack(content, path))
        model = restore(document, partial(_family, given=given, installed=installed))
        for member, stored in zip(model.all_members, document["probes"], strict=True):
            _check_probes(model, member, stored)
    return model


@contextmanager
def naming_damage(path: object) -> Iterator[None]:
    """Turns any error but ``Unusable`` into one that says that the file is damaged."""
    try:
        yield
    except Unusable:
        raise
    except Exception as error:  # damage can surface as nearly any error of zipfile, json or NumPy
        raise ValueError(f"{path} is not a lorp-opt model file, or it is damaged.") from error


def _pack(text: str, arrays: list[Array], compression: int) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", compression) as archive:
        archive.writestr(_DOCUMENT, text)
        for index, array in enumerate(arrays):
            with archive.open(f"{index}.npy", "w", force_zip64=True) as stream:
                np.lib.format.write_array(stream, array, allow_pickle=False)
    return buffer.getvalue()


def _unpack(content: bytes, path: object) -> Params:
    if (size := _unpacked_size(content)) > _limit(content):
        raise Unusable(
            f"{path} is damaged, or is not a model file: it would unpack to {size / 1e6:,.0f} MB. "
            f"The limit is {_UNPACKED_BYTES / 1e6:.0f} MB, or {_UNPACKED_RATIO} times the file's "
            "size if that is more."
        )
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        document = json.loads(_entry(archive, _DOCUMENT))
        if document["kind"] != KIND:
            raise KeyError("kind")
        check_format(document, path)
        # Each array is read once, or a document that names one many times could exceed the limit.
        return _decode(document, cache(partial(_array, archive)))


def _limit(content: bytes) -> int:
    """The bytes that this archive may unpack to."""
    return max(_UNPACKED_BYTES, _UNPACKED_RATIO * len(content))


def _unpacked_size(content: bytes) -> int:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return sum(entry.file_size for entry in archive.infolist())


def _entry(archive: zipfile.ZipFile, name: str) -> bytes:
    """No more than the declared size is unpacked, which zipfile ensures for deflate alone."""
    entry = archive.getinfo(name)
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise zipfile.BadZipFile(f"{name} is not deflated")
    with archive.open(entry) as stream:
        return stream.read(entry.file_size)


def _array(archive: zipfile.ZipFile, index: int, as_objects: bool) -> Array:
    content = _entry(archive, f"{index:d}.npy")
    array = np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)
    if array.size > len(content):
        raise ValueError("it declares more items than it has bytes")
    return array.astype(object) if as_objects else array


def _family(entry: Params, given: Sequence[RegressorFamily], installed: Params) -> RegressorFamily:
    """The family of a member's entry: by the name that it was fitted under, or its class's name."""
    name, known = entry["family"], installed | {family.name: family for family in given}
    family = copy(known.get(name) or installed.get(entry["plugin_family"]))
    if family is None:
        raise Unusable(f"The model needs the family {name!r}, which is not installed. {_REMEDY}")
    family.name = name
    return family


def _probes(model: Model, member: Member) -> Array:
    return member.predict(model.preparation.standardized(model.raw[:_PROBES]))


def _check_probes(model: Model, member: Member, stored: Array) -> None:
    name = member.family.name
    try:
        found = _probes(model, member)
    except Exception as error:
        raise Unusable(f"The family {name!r} cannot use this model. {_REMEDY}") from error
    if not np.allclose(found, stored, rtol=1e-6, atol=1e-4 * _spread(model)):
        raise Unusable(f"The family {name!r} does not predict as the one that was saved. {_REMEDY}")


def _spread(model: Model) -> float:
    """Of the encoded target. Without rows it is the best constant's error, or 1 if y is scaled."""
    if len(model.y):
        return model.y.std()
    return model.accuracy.error.baseline if model.kind.coding.spreads is None else 1.0


def _encode(value: Any, arrays: list[Array]) -> Any:
    """Strict JSON, with arrays set aside and infinities spelt out."""
    if isinstance(value, np.ndarray):
        typed = np.array(value.tolist()) if value.dtype == object else value
        if typed.dtype == object:
            raise ValueError(
                f"A model file holds text, numbers and booleans, not {value.flat[0]!r}. "
                "Fit on labels converted with astype(str), or pickle the estimator."
            )
        place = next((j for j, known in enumerate(arrays) if known is typed), len(arrays))
        arrays[place : place + 1] = [typed]
        return {"$array": place, "object": value.dtype == object}
    if isinstance(value, dict):
        return {key: _encode(each, arrays) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_encode(each, arrays) for each in value]
    if isinstance(value, float) and not isfinite(value):
        return {"$float": str(value)}
    return value.item() if isinstance(value, np.generic) else value


def _decode(value: Any, array: Callable[[int, bool], Array]) -> Any:
    """The inverse of :func:`_encode`. ``array`` reads the array of a number."""
    if isinstance(value, list):
        return [_decode(each, array) for each in value]
    if not isinstance(value, dict):
        return value
    if "$array" in value:
        return array(value["$array"], bool(value["object"]))
    if "$float" in value:
        return float(value["$float"])
    return {key: _decode(each, array) for key, each in value.items()}
