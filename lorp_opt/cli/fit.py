"""``lorp-opt fit``."""

import json
import logging
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import click
import joblib
import pandas as pd
from pandas.api import types

from ..common.errors import LossRankWarning
from ..common.files import is_stream
from ..common.types import Params
from ..data.dataset import DEFAULT_MEMORY
from ..estimators.base import LossRankEstimator
from ..estimators.classifier import LossRankClassifier
from ..estimators.model_file import save
from ..estimators.regressor import LossRankRegressor
from ..explain.summary import family_ranking
from ..old_formats.family_study import OtherDataInFormat1
from ..plugin import registry
from ..study.passwords import is_url
from .console import note
from .options import Dialect, split_names
from .tables import FileTable, read_table
from .training_rows import positive_class, read_training_rows

_MANY_CELLS = 1_000_000  # which take seconds to read


def run_fit(file: Path, dialect: Dialect, options: Params) -> None:
    check_outputs(file, options)
    try:
        _fit(file, dialect, options, literal=False)
    except OtherDataInFormat1:
        note("The study has format 1, so totals and each spelling of a label are kept after all.")
        _fit(file, dialect, options, literal=True)


def _fit(file: Path, dialect: Dialect, options: Params, literal: bool) -> None:
    """``literal`` keeps totals and every spelling of a class, as studies of format 1 did."""
    table = read_table(file, dialect, [options["target"]])
    verbose = sys.stderr.isatty() if options["progress"] is None else options["progress"]
    if verbose and table.cells.size > _MANY_CELLS:
        note("Reading {:,} rows of {:,} columns.".format(*table.cells.shape))
    X, y, given = read_training_rows(table if literal else table.without_totals(), options, literal)
    numeric = types.is_numeric_dtype(y) and not types.is_bool_dtype(y)
    model = (LossRankRegressor if numeric else LossRankClassifier)(
        families=split_names(options["families"]),
        losses=split_names(options["losses"]),
        n_trials=options["trials"],
        timeout=options["timeout"],
        storage=options["storage"],
        study_name=options["study_name"],
        n_jobs=options["jobs"],
        random_state=options["seed"],
        blend=options["blend"],
        max_memory=options["max_memory"] * 1e9 if options["max_memory"] else DEFAULT_MEMORY,
        verbose=verbose,
        scoring=options["scoring"],
        monotonic_cst=_constraints(table, options, None if numeric else y),
        keep_rows=options["rows"],
        effort=options["effort"],
    )
    if options["class_weight"]:
        if numeric:
            raise ValueError(
                f"--class-weight can have no effect, as the target {y.name!r} holds numbers. To "
                "classify it, name it in --labels."
            )
        model.set_params(class_weight=options["class_weight"])
    with warnings.catch_warnings(), _cluster(options["dask"], options["jobs"]):
        # The summary repeats the fit's own warnings, so only the registry's are shown as they come.
        registry.current()
        warnings.simplefilter("ignore", LossRankWarning)
        model.fit(X, y if numeric else y.astype(str), **given)
    if options["exposure"]:
        model._model = replace(model._model, exposure=given["sample_weight"].name)
    remember_labels(model, table.find_all(options["labels"]))
    if options["out"]:
        save(model, options["out"])
    click.echo(_json(model, len(X)) if options["as_json"] else model.summary())
    if options["report"]:
        from ..explain.report import write_report  # matplotlib is slow to import

        write_report(model, options["report"], title=f"{y.name} in {file.name}")


def remember_labels(model: LossRankEstimator, names: list[str]) -> None:
    """Note the columns of ``--labels``, for a refit to read them in the same way."""
    fitted = model._model
    model._model = fitted.with_record(options=fitted.search.options | {"labels": names})


def _constraints(
    table: FileTable, options: Params, labels: pd.Series | None
) -> dict[str, int] | None:
    """``monotonic_cst``, which is about the second class if the target has ``labels``."""
    rising, falling = (table.find_all(options[key]) for key in ("increasing", "decreasing"))
    if both := set(rising) & set(falling):
        raise ValueError(f"Column {min(both)!r} cannot be both --increasing and --decreasing.")
    classes = [] if labels is None else sorted(labels.astype(str).unique())
    if len(classes) == 2 and positive_class(classes) == 0:
        rising, falling = falling, rising
    return dict.fromkeys(rising, 1) | dict.fromkeys(falling, -1) or None


def check_outputs(file: Path, options: Params) -> None:
    """Fail before the search, not after it, and never write over the data."""
    taken = {file.resolve(): "the data file"}
    for name in ("storage", "out", "report"):
        if options.get(name) is None or is_url(options[name]):
            continue
        path = Path(options[name]).expanduser().resolve()
        if path in taken:
            raise ValueError(f"--{name} would overwrite {taken[path]}. Choose another path.")
        writable = os.access(path.parent, os.W_OK) and path.parent.is_dir()
        if not writable and not is_stream(options[name]):
            raise ValueError(f"--{name}: the folder {path.parent} is missing or not writable.")
        taken[path] = f"the file of --{name}"


@contextmanager
def _cluster(address: str | None, jobs: int | None) -> Iterator[None]:
    if address is None:
        yield
        return
    if jobs is not None:
        raise ValueError("--jobs can have no effect with --dask: the cluster sets the workers.")
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--dask needs lorp-opt to be installed with its 'dask' extra.") from None
    # The fit reports a lost cluster in a sentence, where Dask would log tracebacks.
    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    with Client(address), joblib.parallel_config(backend="dask"):
        yield


def _json(model: LossRankEstimator, rows: int) -> str:
    fitted = model._model
    ranking = family_ranking(fitted)
    figures = ("loss_rank", "code_length", "degrees_of_freedom", "exact", "standard_error")
    document = {
        **{key: ranking[0][key] for key in ("family", "loss", *figures)},
        "params": {k: "inf" if v == float("inf") else v for k, v in model.best_params_.items()},
        "n_rows": rows,
        "n_trials": len(fitted.search.results["trial"]),
        "task": "regression" if isinstance(model, LossRankRegressor) else "classification",
        "estimated_error": model.expected_error_,
        "estimated_score": getattr(model, "expected_score_", None),
        "relevance": dict(zip(fitted.preparation.names, fitted.relevance.tolist(), strict=True)),
        "ranking": [
            {key: row[key] for key in ("family", "loss", "behind", "rows")} for row in ranking
        ],
        "warnings": fitted.search.warnings,
    }
    return json.dumps(document, allow_nan=False)
