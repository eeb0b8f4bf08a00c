"""The extension point that turns settings into a hat."""

from collections.abc import Mapping
from typing import Any

from ..common.types import Array, Params, State
from ..data.dataset import Dataset, Rows
from ..fitting.canonical import CanonicalRegressor, canonical_state, linear_state
from ..fitting.fixed_hat import probe_fixed_hat
from ..fitting.weighting import weighted_hat
from ..hats import Hat, RidgePath, as_hat
from ..hats.dense import DENSE_COPIES
from .family import Family

#: What :meth:`RegressorFamily.model_structure` may say, the simplest first.
STRUCTURES = ("linear", "additive", "formula", "opaque")


class RegressorFamily(Family):
    """Turns hyperparameters into a hat. Only ``name`` and :meth:`hat` are required.

    Example:
        >>> import numpy as np
        >>> class Line(RegressorFamily):
        ...     name, symmetric = "line", True
        ...     def hat(self, data, params):
        ...         return data.X @ np.linalg.pinv(data.X)
    """

    #: Whether every hat is symmetric with eigenvalues in [0, 1], as a penalised fit's is.
    symmetric: bool = False
    #: The losses to pair with when the user names none. By default the losses decide.
    losses: tuple[str, ...] | None = None
    #: The range of y that volumes are confined to. Rivals must agree on it.
    bounds: tuple[float, float] | None = None
    #: Whether a fit may skip testing :meth:`bag` for leaks, which costs three small bags. The
    #: conformance check tests it regardless. A subclass must say so again.
    trusted_bag: bool = False
    #: Whether every fit obeys ``data.monotonic``, at any row. A subclass must say so again.
    obeys_monotonic: bool = False
    #: Whether a state holds no training row or target, at least where ``data.keep_rows`` is False.
    #: A subclass must say so again.
    rowless: bool = False

    def suits(self, data: Dataset) -> bool:
        """Whether a search that names no families should try this one, if it is a ``default``."""
        return True

    def solve(self, data: Dataset, params: Params) -> Params:
        """Values for the ``Solved`` parameters that ``params`` lacks, other than ``ridge``."""
        return {}

    def carried_over(self, state: State, params: Params, data: Dataset) -> Params:
        """For a refit: solved values of an earlier fit, as they apply to the rows of ``data``.

        Those rows have the same features. What is left out is solved again.
        """
        return {}

    def row_gradients(self, data: Dataset, params: Params) -> Mapping[str, Array]:
        """For ``Solved`` values that are many numbers: gradients of each row's nats by those.

        Each has shape (rows, numbers), and the rows' nats should add up to about the rank. Such
        values are charged by the rank's curvature in place of their own code, which is often
        several times less. For a sample of the rows, multiply the gradients by √(n/rows).
        """
        return {}

    def hat(self, data: Dataset, params: Params) -> Any:
        """M in ŷ = My: an n × n array, a sparse matrix, a ``Hat`` or a ``RidgePath``."""
        raise NotImplementedError(f"{type(self).__name__} must define hat(data, params).")

    def has_fixed_hat(self, data: Dataset, params: Params) -> bool:
        """Whether the hat depends on y only through solved values that are paid for.

        If not, the family is ranked by refitting on growing blocks of rows.
        The default finds out by shuffling y.
        """
        return self._has_hat() and probe_fixed_hat(self, data, params)

    def fit(self, data: Dataset, params: Params) -> State:
        """The arrays that :meth:`predict` needs. A model file stores them."""
        hat = self.hat(data, params) if self._is_canonical() and self._has_hat() else None
        return canonical_state(data) | linear_state(hat, data, params.get("ridge", 0.0))

    def predict(self, state: State, params: Params, new: Rows) -> Array:
        """Predictions of shape (k,) or (k, q).

        The default is the paper's canonical regressor: the value ŷ₀ that the hat of the rows plus
        the new one would leave unchanged, ŷ₀ = Σⱼ M₀ⱼ·yⱼ/(1 − M₀₀).
        """
        ridge = params.get("ridge", 0.0)
        return CanonicalRegressor(lambda data: self.hat(data, params), state, ridge).predict(new)

    def bag(self, data: Dataset, params: Params) -> tuple[State, Array]:
        """For a family without a hat: a better final fit than :meth:`fit`, if it has one.

        Returns the state, and each row's prediction by a part of it that has not seen the row, in
        the shape of ``data.y``. Such a family minimises ``data.drive`` if there is one. For classes
        it predicts probabilities, times :func:`~lorp_opt.plugin.class_codes`.
        """
        raise NotImplementedError

    def model_structure(self, params: Params) -> str:
        """How simple a fit is to read: "linear", "additive", "formula" or, by default, "opaque".

        An additive fit is a sum of one curve for each column. A formula has few terms, of which
        some join columns.
        """
        return "opaque"

    def _has_bag(self) -> bool:
        return type(self).bag is not RegressorFamily.bag

    def _has_hat(self) -> bool:
        return type(self).hat is not RegressorFamily.hat

    def _is_canonical(self) -> bool:
        """Whether the family leaves fitting and predicting to the host."""
        own = type(self)
        return own.fit is RegressorFamily.fit and own.predict is RegressorFamily.predict

    def memory(self, data: Dataset, params: Params) -> float:
        """Bytes that ranking needs. The default is a dense hat's."""
        return 8.0 * DENSE_COPIES * data.n**2

    def streams(self, data: Dataset) -> bool:
        """Whether a trial's cost is small and linear in n, so that samples of rows save nothing."""
        return False

    def effort(self, params: Params) -> float:
        """A trial's cost in decompositions. The default search budgets by it, not by the clock."""
        return 1.0

    def pilot(self, params: Params) -> Params:
        """Cheap settings near ``params``, whose residuals are good enough to find outliers."""
        return params

    def checked_hat(self, data: Dataset, params: Params) -> Hat | RidgePath:
        """:meth:`hat` within the memory budget, weighted, in a form that losses can use."""
        data.require(self.memory(data, params), f"The hat of {self.name}")
        hat = weighted_hat(self, data, params)
        return hat if isinstance(hat, RidgePath) else as_hat(hat, data.target)
