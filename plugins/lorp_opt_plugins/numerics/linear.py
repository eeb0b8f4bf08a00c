"""What families that are linear in a basis have in common."""

from collections.abc import Callable

import numpy as np

from lorp_opt import RegressorFamily
from lorp_opt.hats import RidgePath
from lorp_opt.plugin import Array, Dataset, Params, Rows, State, blocks, side_by_side


class BasisFamily(RegressorFamily):
    """ŷ = a + Φβ. A subclass fixes the basis in ``layout`` and evaluates it in ``features``."""

    symmetric = True

    def layout(self, data: Dataset, params: Params) -> State:
        """What the basis takes from the training rows, such as knots."""
        raise NotImplementedError

    def features(self, layout: State, params: Params, rows: Rows) -> Array:
        """Φ, dense or sparse."""
        raise NotImplementedError

    def path(self, data: Dataset, params: Params, layout: State) -> RidgePath:
        raise NotImplementedError

    def reader(self, data: Rows, params: Params, layout: State) -> Callable[[slice], Array]:
        X, raw = data.X, data.raw
        return lambda rows: self.features(layout, params, Rows(X[rows], raw[rows]))

    def _solved(self, data: Dataset, params: Params) -> tuple[State, RidgePath]:
        def compute() -> tuple[State, RidgePath]:
            layout = self.layout(data, params)
            return layout, self.path(data, params, layout)

        shape = sorted((key, repr(value)) for key, value in params.items() if key != "ridge")
        return data.cached((self, tuple(shape)), compute)

    def has_fixed_hat(self, data: Dataset, params: Params) -> bool:
        return True

    def hat(self, data: Dataset, params: Params) -> RidgePath:
        return self._solved(data, params)[1]

    def fit(self, data: Dataset, params: Params) -> State:
        layout, path = self._solved(data, params)
        coefficients, intercept = path.coefficients(data.target, params.get("ridge", 0.0))
        return {**layout, "coefficients": coefficients, "intercept": intercept}

    def predict(self, state: State, params: Params, new: Rows) -> Array:
        read, coefficients = self.reader(new, params, state), state["coefficients"]
        slices = blocks(new.n, 2 * len(coefficients))
        parts = side_by_side(lambda rows: read(rows) @ coefficients, slices)
        return np.concatenate(parts) + state["intercept"]


def gram_memory(data: Dataset, width: int) -> float:
    """Bytes for the square matrices of a basis of ``width`` functions, and a few columns."""
    return 8.0 * (8 * width**2 + 8 * data.n)
