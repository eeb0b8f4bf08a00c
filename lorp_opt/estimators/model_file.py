"""The model file: a zip of one JSON document and NumPy arrays. See docs/formats.md."""

import io
import json
import os
import zipfile
import zlib
from copy import copy
from dataclasses import asdict
from importlib.metadata import version
from math import isfinite
from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from .. import registry
from .._typing import Array, Params
from ..families import RegressorFamily
from ..files import atomic_write
from ..inputs.columns import Column
from ..inputs.preparation import Preparation
from ..inputs.targets import TargetCoding
from ..noise import TargetScale
from ..search.blend import Blend
from ..search.model import BackTransform, Model
from ..search.search_space import as_list
from .base import LossRankEstimator
from .classifier import LossRankClassifier
from .fitted import Fitted, Sample
from .regressor import LossRankRegressor

MODEL_FORMAT = 1
_KIND = "lorp-opt model"
_DOCUMENT = "model.json"
_MODEL_FIELDS = ("loss", "params", "state", "mean", "trust")
_PLAIN = ("results", "n_rows", "error", "noise", "warnings", "calibration")
_PROBES = 3  # stored predictions, by which a load knows that it has the right families


def save(model: LossRankEstimator, path: str | os.PathLike[str]) -> None:
    """Write a fitted regressor or classifier, atomically and without pickle.

    The file holds up to 2,000 training rows, and more for families that predict from them.
    """
    if not isinstance(model, LossRankEstimator):
        raise TypeError(f"save takes a LossRankRegressor or LossRankClassifier, not {model!r}.")
    check_is_fitted(model)
    arrays: list[Array] = []
    document = _encode(_describe(model._fitted), arrays)
    with atomic_write(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(_DOCUMENT, json.dumps(document, allow_nan=False))
        for index, array in enumerate(arrays):
            with archive.open(f"{index}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def load(path: str | os.PathLike[str], *, families: Any = None) -> Any:
    """Read a model file. No code in it is run.

    Args:
        path: A file written by :func:`save`.
        families: The configured families that are not installed plugins, such as a ``BlackBox``
            or an ``LBFR`` with a basis function.
    """
    given = [registry.resolve(each, RegressorFamily) for each in as_list(families or [])]
    try:
        with zipfile.ZipFile(path) as archive:
            document = json.loads(archive.read(_DOCUMENT))
            if document["kind"] != _KIND:
                raise KeyError("kind")
            if document["format"] > MODEL_FORMAT:
                raise _Unusable(
                    f"{path} has format {document['format']}, and this lorp-opt reads up to "
                    f"{MODEL_FORMAT}. Upgrade lorp-opt."
                )
            document = _decode(document, archive)
        fitted = _restore(document, {family.name: family for family in given})
    except _Unusable as error:
        raise ValueError(str(error)) from None
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path} is not a lorp-opt model file, or it is damaged ({error})."
        ) from None
    model = (
        LossRankRegressor() if fitted.preparation.coding.classes is None else LossRankClassifier()
    )
    model._adopt(fitted, None)
    return model


class _Unusable(Exception):
    """The file is sound, but cannot be used here."""


def _describe(fitted: Fitted) -> Params:
    preparation, classes = fitted.preparation, fitted.preparation.coding.classes
    probes = preparation.standardized(fitted.sample.raw[:_PROBES])
    return {
        "kind": _KIND,
        "format": MODEL_FORMAT,
        "written_by": version("lorp-opt"),
        "columns": [asdict(column) for column in preparation.columns],
        "scaling": {key: getattr(preparation, key) for key in ("kept", "center", "scale")},
        "classes": classes,
        "spreads": preparation.coding.spreads,
        "models": [
            {
                "family": model.family.name,
                "plugin_family": type(model.family).name,
                **{key: getattr(model, key) for key in _MODEL_FIELDS},
                "back": model.back and asdict(model.back),
                "probes": model.outputs(probes),
            }
            for model in fitted.blend.models
        ],
        "weights": fitted.blend.weights,
        "sample": asdict(fitted.sample),
        **{key: getattr(fitted, key) for key in _PLAIN},
    }


def _restore(document: Params, given: dict[str, RegressorFamily]) -> Fitted:
    preparation = Preparation(
        [Column(**column) for column in document["columns"]],
        coding=TargetCoding(document["classes"], document["spreads"]),
        **document["scaling"],
    )
    sample = Sample(**document["sample"])
    models = [_model(entry, given, preparation, sample) for entry in document["models"]]
    plain = {key: document[key] for key in _PLAIN}
    return Fitted(preparation, Blend(models, document["weights"]), sample=sample, **plain)


def _model(
    entry: Params, given: dict[str, RegressorFamily], preparation: Preparation, sample: Sample
) -> Model:
    name, installed = entry["family"], registry.current().families(RegressorFamily)
    remedy = "Install its plugin, or pass the object that was fitted: load(path, families=[...])."
    family = given.get(name) or installed.get(name) or installed.get(entry["plugin_family"])
    if family is None:
        raise _Unusable(f"The model needs the family {name!r}, which is not installed. {remedy}")
    family = copy(family)
    family.name = name
    if back := entry["back"]:
        back = BackTransform(TargetScale(**back["scale"]), back["errors"], back["limits"])
    fields = {key: entry[key] for key in _MODEL_FIELDS}
    model = Model(family, back=back, preparation=preparation, **fields)
    try:
        found = model.outputs(preparation.standardized(sample.raw[:_PROBES]))
    except Exception as error:
        raise _Unusable(f"The family {name!r} cannot use this model: {error}. {remedy}") from None
    if not np.allclose(found, entry["probes"], rtol=1e-6, atol=1e-4 * sample.y.std()):
        raise _Unusable(f"The family {name!r} does not predict as the one that was saved. {remedy}")
    return model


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
