"""The user's X, y and fit parameters, cut into folds for an estimator."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import _safe_indexing, get_tags, indexable

from ..common.types import Array, Params
from ..fitting.estimator import weight_argument
from .splits import Split


@dataclass(frozen=True)
class Fold:
    """Rows to fit on, with what else ``fit`` takes, and rows to predict. In the user's types.

    Attributes:
        held: Training rows that are held back, for the fit to stop on.
        shared: What the fits on these very rows have in common, such as their binned form.
    """

    X: Any
    y: Any
    params: Params
    X_new: Any
    held: "Fold | None" = None
    shared: dict[Any, Any] | None = None


@dataclass(frozen=True, eq=False)
class UserData:
    """What the user passed to ``fit``. X is only sliced: by rows, and a kernel by columns too.

    Attributes:
        params: For ``fit``. Those with a value for each row are sliced with the rows.
        weights: Go to the ``sample_weight`` of the estimator, or of a pipeline's last step.
        groups: Each row's group, if there are any. They do not go to ``fit``.
    """

    X: Any
    y: Any
    params: Params = field(default_factory=dict)
    weights: Array | None = None
    groups: Any = None

    @property
    def n(self) -> int:
        return count_rows(self.X)

    def fold(self, split: Split, estimator: Any) -> Fold:
        X, X_new = take(self.X, split.train), take(self.X, split.test)
        if get_tags(estimator).input_tags.pairwise:
            if not hasattr(self.X, "shape"):
                raise ValueError(
                    "Precomputed kernels or affinity matrices have to be passed as arrays or "
                    "sparse matrices."
                )
            if self.X.shape[0] != self.X.shape[1]:
                raise ValueError("X should be a square kernel matrix")
            X, X_new = (_safe_indexing(each, split.train, axis=1) for each in (X, X_new))
        params = sliced(self.fit_params(estimator), split.train, self.n)
        return Fold(X, take(self.y, split.train), params, X_new)

    def fit_params(self, estimator: Any) -> Params:
        return self.params | weight_argument(estimator, self.weights)


def take(data: Any, rows: Array) -> Any:
    """A copy of these rows."""
    if data is None or type(data) is np.ndarray:
        return data if data is None else data[rows]
    return _safe_indexing(data, rows)


def sliced(params: Params, rows: Array, n: int) -> Params:
    """Each parameter that has a value for each of n rows is cut to ``rows``."""
    return {
        name: take(indexable(value)[0], rows) if _has_rows(value, n) else value
        for name, value in params.items()
    }


def count_rows(data: Any) -> int:
    shape = getattr(data, "shape", None)
    return int(shape[0]) if shape else len(data if hasattr(data, "__len__") else np.asarray(data))


def _has_rows(value: Any, n: int) -> bool:
    """Whether a fit parameter has a value for each of n rows."""
    if isinstance(value, str | dict) or getattr(value, "shape", None) == ():
        return False
    listed = sparse.issparse(value) or hasattr(value, "__len__") or hasattr(value, "__array__")
    return listed and count_rows(value) == n
