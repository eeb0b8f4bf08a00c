"""One binned copy of a split's rows for all of XGBoost's fits on them.

LightGBM has no counterpart. Its estimators take no binned data, and which columns its bins keep
depends on ``min_child_samples``.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lorp_opt.plugin import FittedRows, Params

from .options import known_kind

# The method by which XGBoost's estimators bin their rows. They offer no public way to pass binned
# rows. If it is ever renamed, each fit bins its own.
_BINNER = "_create_dmatrix"
_BINNED_BY = ("max_bin", "missing", "enable_categorical", "feature_types", "device", "n_jobs")


@contextmanager
def shared_bins(estimator: Any, rows: FittedRows) -> Iterator[None]:
    """Within it, a fit takes the bins of the last fit on ``rows``, if it would make the same."""
    usual = estimator.tree_method in (None, "hist") and estimator.booster in (None, "gbtree")
    if not (usual and known_kind(estimator) and hasattr(estimator, _BINNER)):
        yield
        return
    # Two threads must not train on one matrix at once.
    kept: Params = rows.cached(("xgboost bins", threading.get_ident()), dict)
    make = getattr(estimator, _BINNER)
    options = repr([type(estimator), *(getattr(estimator, name) for name in _BINNED_BY)])
    if options not in kept:
        kept.clear()  # so that a search over max_bin holds one copy
    matrices = kept.setdefault(options, {})

    def binned(**given: Any) -> Any:
        if given.get("data") is not rows.X:  # the rows to stop on are few
            return make(**given)
        if "training" not in matrices:
            matrices["training"] = make(**given)
        return matrices["training"]

    setattr(estimator, _BINNER, binned)
    try:
        yield
    finally:
        delattr(estimator, _BINNER)
