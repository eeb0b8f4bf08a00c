"""A hash of the user's data, by which a stored search knows it again."""

from collections.abc import Mapping
from typing import Any

import joblib
import numpy as np
import pandas as pd
from scipy import sparse

from ..common.described import described


def fingerprint(*parts: Any) -> str:
    """A hash of the parts' values, which does not depend on how they lie in memory."""
    return str(joblib.hash([_contents(each) for each in parts]))


def column_types(X: Any) -> list[str]:
    """Each column's type and categories, as text. An estimator may depend on them."""
    if isinstance(X, pd.DataFrame):
        return [
            described([list(kind.categories), kind.ordered])
            if isinstance(kind, pd.CategoricalDtype)
            else str(kind)
            for kind in X.dtypes
        ]
    schema = getattr(X, "schema", None)  # Polars and Arrow
    return list(map(str, getattr(X, "dtypes", None) or getattr(schema, "types", [])))


def parameter_contents(value: Any) -> Any:
    """Fit parameters, which may hold tables at any depth, in a form for :func:`fingerprint`."""
    if isinstance(value, Mapping):
        return [(name, parameter_contents(value[name])) for name in sorted(value, key=str)]
    if isinstance(value, list | tuple):
        return [parameter_contents(each) for each in value]
    return fingerprint(value) if getattr(value, "shape", None) else described(value)


def _contents(data: Any) -> Any:
    if sparse.issparse(data):
        data = data.tocsr().sorted_indices()
        return data.shape, data.data, data.indices.astype(np.int64), data.indptr.astype(np.int64)
    if hasattr(data, "columns"):
        names = getattr(data, "column_names", data.columns)
        return [(str(name), _contents(data[name].to_numpy())) for name in names]
    array = np.fromiter(data, dtype=object) if isinstance(data, list | tuple) else np.asarray(data)
    # Objects are hashed as text, since their pickle differs by which of them are one object.
    return described(array.tolist()) if array.dtype.kind in "OU" else np.ascontiguousarray(array)
