"""Any scikit-learn regressor as a family."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import sklearn
from sklearn.base import clone
from sklearn.utils.validation import has_fit_parameter

from lorp_opt import Choice, Float, ImpossibleCandidate, Int, RegressorFamily
from lorp_opt.hats import NonlinearHat
from lorp_opt.plugin import Array, Dataset, Parameter, Params, Rows, State, unknown

MAX_SAMPLED_ROWS = 60


class BlackBox(RegressorFamily):
    """An estimator that is known only by its fits, on the encoded but unstandardised X.

    If it is linear in y, its hat is recovered from n fits. Otherwise its volume is sampled, at
    about ``budget`` fits a trial, for at most 60 rows.

    Args:
        estimator: A scikit-learn regressor or pipeline. An unset ``random_state`` is fixed.
        space: For each parameter, an ``Int``, ``Float`` or ``Choice``, a ``(low, high)`` tuple or
            a list of values.
        name: By default, the estimator's class in lower case.
        bounds: The range of y, if it has one. The volume is then sampled within that range.
        budget: Fits per sampled volume.
        linear: False samples the volume even of a linear estimator.
    """

    name = "black_box"
    losses = ("quadratic",)

    def __init__(
        self,
        estimator: Any,
        space: Mapping[str, Any] | None = None,
        *,
        name: str | None = None,
        bounds: tuple[float, float] | None = None,
        budget: int = 20_000,
        linear: bool = True,
    ) -> None:
        super().__init__(name=name or type(estimator).__name__.lower())
        self.estimator, self.ranges = estimator, dict(space or {})
        self.bounds = None if bounds is None else (float(bounds[0]), float(bounds[1]))
        self.budget, self.linear = budget, linear

    def arguments(self) -> Params:
        return super().arguments() | {"space": self.ranges}

    def space(self, data: Dataset) -> dict[str, Parameter]:
        for key in self.ranges.keys() - self.estimator.get_params().keys():
            raise unknown(f"parameter of {self.name}", key, self.estimator.get_params())
        if self.bounds and not self.bounds[0] <= data.y.min() <= data.y.max() <= self.bounds[1]:
            raise ValueError(
                f"y runs from {data.y.min()} to {data.y.max()}, outside {self.bounds}."
            )
        return {key: _parameter(values) for key, values in self.ranges.items()}

    def _configured(self, params: Params) -> Any:
        estimator = clone(self.estimator)
        seeds = [
            k for k, v in estimator.get_params().items() if k.endswith("random_state") and v is None
        ]
        values = {
            key: next(each for each in self.ranges[key] if _label(each) == value)
            if isinstance(self.ranges[key], list)
            else value
            for key, value in params.items()
        }
        return estimator.set_params(**dict.fromkeys(seeds, 0) | values)

    def _fitted(self, estimator: Any, X: Array, y: Array, weights: Array, new: Array) -> Array:
        """Predictions at ``new``. Without bounds, the mean is fitted apart, as for every family."""
        mean = 0 if self.bounds else weights @ y / weights.sum()
        weighted = np.ptp(weights) > 0 and has_fit_parameter(estimator, "sample_weight")
        estimator.fit(X, y - mean, **({"sample_weight": weights} if weighted else {}))
        return np.reshape(estimator.predict(new), (len(new), *y.shape[1:])) + mean

    def hat(self, data: Dataset, params: Params) -> Any:
        estimator, X = self._configured(params), data.raw

        def refit(y: Array, train: Any, test: Any) -> Array:
            with (
                sklearn.config_context(assume_finite=True, skip_parameter_validation=True),
                warnings.catch_warnings(action="ignore"),
            ):
                return self._fitted(estimator, X[train], y[train], data.weights[train], X[test])

        everything, y = slice(None), data.target.y[:, 0]
        observed = self._fitted(estimator, X, y, data.weights, X)  # with scikit-learn's checks on
        if self.linear and self.bounds is None:
            size = np.sqrt(data.target.total / data.n)
            noise = size * np.random.default_rng(0).standard_normal(data.n)
            mixed = refit(3 * noise - 2 * y, everything, everything)
            expected = 3 * refit(noise, everything, everything) - 2 * observed
            if np.allclose(mixed, expected, rtol=0, atol=1e-6 * size):
                probes = [refit(size * unit, everything, everything) for unit in np.eye(data.n)]
                matrix = np.column_stack(probes) / size
                if np.allclose(matrix @ y, observed, rtol=1e-6, atol=1e-6 * size):
                    return matrix
        if data.n > MAX_SAMPLED_ROWS or data.y.ndim > 1:
            raise ImpossibleCandidate(
                f"{self.name} is not linear in y, so its volume must be sampled, which reaches "
                f"{MAX_SAMPLED_ROWS} rows of one output; this data has {data.n:,} rows. "
                "Use cross-validation for it"
            )
        return NonlinearHat(refit, data.target, budget=self.budget, bounds=self.bounds)

    def fit(self, data: Dataset, params: Params) -> State:
        return {"raw": data.raw, "y": data.target.y, "weights": data.weights}

    def predict(self, state: State, params: Params, new: Rows) -> Array:
        # A fitted estimator could be stored only by pickle, so it is fitted again.
        estimator, X, weights = self._configured(params), state["raw"], state["weights"]
        return np.column_stack(
            [self._fitted(estimator, X, y, weights, new.raw) for y in state["y"].T]
        )


def _label(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str | int | float | None) else repr(value)


def _parameter(values: Any) -> Parameter:
    if isinstance(values, Parameter):
        return values
    if isinstance(values, list):
        return Choice([_label(each) for each in values])
    if not isinstance(values, tuple) or len(values) != 2:
        raise ValueError(f"A range is a (low, high) tuple or a list of values, not {values!r}.")
    low, high = values
    if isinstance(low, int) and isinstance(high, int):
        return Int(low, high, minimum=1 if low == 1 else -np.inf)
    return Float(low, high, log=low > 0 and high >= 100 * low)
