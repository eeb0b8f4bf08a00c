"""Any scikit-learn regressor or classifier as a family."""

import inspect
import warnings
import weakref
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from functools import partial
from typing import Any

import numpy as np
import sklearn
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from sklearn.base import is_classifier
from sklearn.compose import ColumnTransformer
from sklearn.utils.validation import has_fit_parameter

from lorp_opt import Choice, Float, ImpossibleCandidate, Int, LossRankWarning, RegressorFamily
from lorp_opt.hats import NonlinearHat
from lorp_opt.plugin import (
    Array,
    Dataset,
    Layout,
    Parameter,
    Params,
    Rows,
    State,
    check_time,
    configured,
    unknown,
)

from .black_box_fits import Predict, fit_classes, fit_numbers, ignores_level, weight_name

MAX_SAMPLED_ROWS = 60
_BUDGET = 20_000  # fits for a sampled volume, unless the user says
_CHECKED_ROWS = 200  # on which linearity is checked before a search
_MISSPELT = 0.9  # the similarity to a listed parameter from which an unlisted one is a typo

# A fitted estimator could be stored only by pickle, so a state holds the rows, and the fit is
# repeated once in each process. It is kept here for as long as the state lives.
_fits: dict[tuple[int, int, str], list[Predict]] = {}


class BlackBox(RegressorFamily):
    """A scikit-learn estimator.

    An estimator that is known only by its fits, on the encoded but unstandardised X. A pipeline
    that picks columns by name or type gets the user's own.

    It is ranked sequentially, and so are its rivals, unless it is linear in y and there are at most
    60 rows. The last three arguments ask for the paper's volume, which costs far more fits.

    Args:
        estimator: A scikit-learn regressor, classifier or pipeline. An unset ``random_state`` is
            fixed. A classifier is ranked by log loss.
        space: For each parameter, an ``Int``, ``Float`` or ``Choice``, an Optuna distribution, a
            ``(low, high)`` tuple or a list of values.
        name: By default, the estimator's class in lower case.
        bounds: The range of y. The volume is then sampled within it, for at most 60 rows.
        budget: Fits for each sampled volume. It is sampled for up to 60 rows.
        linear: True recovers the hat of an estimator that is linear in y, from n fits. False
            samples the volume even of such an estimator.

    Example:
        >>> from lorp_opt import LossRankRegressor
        >>> from sklearn.tree import DecisionTreeRegressor
        >>> tree = BlackBox(DecisionTreeRegressor(), {"max_depth": (1, 8)})
        >>> model = LossRankRegressor(families=[tree, "spline"])
    """

    name = "black_box"
    losses: tuple[str, ...] = ("quadratic",)

    def __init__(
        self,
        estimator: Any,
        space: Mapping[str, Any] | None = None,
        *,
        name: str | None = None,
        bounds: tuple[float, float] | None = None,
        budget: int | None = None,
        linear: bool | None = None,
    ) -> None:
        super().__init__(name=name or type(estimator).__name__.lower())
        self.estimator, self.ranges = estimator, dict(space or {})
        self.bounds = None if bounds is None else (float(bounds[0]), float(bounds[1]))
        self.budget, self.linear = budget, linear
        if self._classifies:
            self.losses = ("log_loss",)

    @property
    def _classifies(self) -> bool:
        return hasattr(self.estimator, "__sklearn_tags__") and is_classifier(self.estimator)

    def arguments(self) -> Params:
        own = super().arguments() | {"space": self.ranges}
        # These two values only ask for a score scale, which a study records by itself.
        for key, usual in (("budget", _BUDGET), ("linear", True)):
            if own.get(key) == usual:
                del own[key]
        return own

    def space(self, data: Dataset) -> dict[str, Parameter]:
        for key in self.ranges:
            _check_name(self.estimator, key, self.name)
        if self._classifies and not data.classes:
            raise ValueError(f"{self.name} is a classifier. Use it in a LossRankClassifier.")
        own_weights = data.weights / (1 if data.counts is None else data.counts)
        if not np.allclose(own_weights, own_weights[0]) and not weight_name(self.estimator):
            message = f"{self.name} takes no sample_weight, so it is fitted without the weights."
            warnings.warn(message, LossRankWarning, stacklevel=2)
        if self.bounds and not self.bounds[0] <= data.y.min() <= data.y.max() <= self.bounds[1]:
            raise ValueError(
                f"y runs from {data.y.min()} to {data.y.max()}, outside {self.bounds}."
            )
        return {key: _parameter(values) for key, values in self.ranges.items()}

    def _configured(self, params: Params) -> Any:
        values = dict(params)
        for key, value in params.items():
            if listed := _listed(self.ranges[key]):
                values[key] = next(each for each in listed if _label(each) == value)
        return configured(self.estimator, values, seed=0)

    def _fitter(self, estimator: Any) -> Callable[[Any, Array, Array], Predict]:
        """The mean is fitted apart, as for every family, unless that would change the objective."""
        center = not self.bounds and ignores_level(estimator)
        return partial(fit_numbers, estimator, center=center, weight_name=weight_name(estimator))

    def _predictors(self, state: State, params: Params) -> list[Predict]:
        """One for each output, or one for all the classes."""
        X, y, weights = _table(state, state["raw"]), state["y"], state["weights"]
        if "classes" in state:
            return [fit_classes(self._configured(params), X, y, weights)]
        if "own_objective" in state:
            return [self._fitter(self._configured(params))(X, each, weights) for each in y.T]
        # An earlier release wrote this state. It always centred y, and gave a pipeline no weights.
        name = "sample_weight" if has_fit_parameter(self.estimator, "sample_weight") else None
        options: Params = {"center": not self.bounds, "weight_name": name}
        return [fit_numbers(self._configured(params), X, each, weights, **options) for each in y.T]

    def _columns(self, data: Dataset) -> State:
        """What :func:`_table` needs, if the estimator picks its columns."""
        steps = [self.estimator, *self.estimator.get_params().values()]
        picks = [
            np.ravel(np.array(columns, dtype=object))
            for step in steps
            if isinstance(step, ColumnTransformer)
            for *_, columns in step.transformers
        ]
        named = any(isinstance(each, str) or callable(each) for own in picks for each in own)
        return data.layout.state() if named and data.layout else {}

    def _refit(self, data: Dataset, params: Params) -> Callable[..., Array]:
        """A function that fits ``y[train]`` and predicts ``test``, thousands of times a trial."""
        estimator, raw, weights = self._configured(params), data.raw, data.weights
        X = _table(self._columns(data), raw)
        fit = self._fitter(estimator)
        fit(X, data.target.y[:, 0], weights)  # once with the checks on

        def refit(y: Array, train: Any = slice(None), test: Any = slice(None)) -> Array:
            check_time()
            rows = getattr(X, "iloc", X)
            with (
                sklearn.config_context(assume_finite=True, skip_parameter_validation=True),
                warnings.catch_warnings(action="ignore"),
            ):
                return fit(rows[train], y[train], weights[train])(rows[test])

        return refit

    def has_fixed_hat(self, data: Dataset, params: Params) -> bool:
        if self._classifies:
            return False
        asked = self.budget is not None or self.linear is False
        if self.bounds or (asked and data.n <= MAX_SAMPLED_ROWS):
            return True
        sample = data.sample(_CHECKED_ROWS)
        probed = self.linear or data.n <= MAX_SAMPLED_ROWS
        return probed and _is_linear(self._refit(sample, params), sample)

    def hat(self, data: Dataset, params: Params) -> Any:
        refit, y = self._refit(data, params), data.target.y[:, 0]
        if self.linear is not False and self.bounds is None and _is_linear(refit, data):
            size = np.sqrt(data.target.total / data.n)
            matrix = np.column_stack([refit(size * unit) for unit in np.eye(data.n)]) / size
            if np.allclose(matrix @ y, refit(y), rtol=1e-6, atol=1e-6 * size):
                return matrix
        if data.n > MAX_SAMPLED_ROWS or data.y.ndim > 1:
            raise ImpossibleCandidate(
                f"{self.name} is not linear in y, and its volume can be sampled only for "
                f"{MAX_SAMPLED_ROWS} rows of one output; this data has {data.n:,} rows. With the "
                "default losses and without bounds, it is ranked sequentially at any size"
            )
        return NonlinearHat(refit, data.target, budget=self.budget or _BUDGET, bounds=self.bounds)

    def fit(self, data: Dataset, params: Params) -> State:
        rows = {"raw": data.raw, "y": data.target.y.copy(), "weights": data.weights}
        if self._classifies:
            rows |= {"classes": np.array(True), "weights": data.weight_unit * data.weights}
        return rows | {"own_objective": np.array(True)} | self._columns(data)

    def predict(self, state: State, params: Params, new: Rows) -> Array:
        key = id(state["y"]), id(self), repr(params)
        if key not in _fits:
            _fits[key] = self._predictors(state, params)
            weakref.finalize(state["y"], _fits.pop, key, None)
        return np.column_stack([predict(_table(state, new.raw)) for predict in _fits[key]])


def _check_name(estimator: Any, key: str, family: str) -> None:
    """Raise unless the estimator has this parameter.

    CatBoost lists only those that are set. LightGBM and XGBoost take names that they do not list.
    """
    listed = estimator.get_params()
    prefix, _, name = key.rpartition("__")
    owner = listed.get(prefix) if prefix else estimator
    declared = inspect.getfullargspec(inspect.unwrap(type(owner).__init__))
    names = [*declared.args[1:], *declared.kwonlyargs]
    known = [*listed, *(key.removesuffix(name) + each for each in names)]
    takes_any = declared.varkw is not None and hasattr(owner, "get_params")
    if key not in known and (not takes_any or get_close_matches(key, known, 1, _MISSPELT)):
        raise unknown(f"parameter of {family}", key, dict.fromkeys(known))


def _table(state: State, raw: Array) -> Any:
    return Layout.from_state(state).frame(raw) if "layout_names" in state else raw


def _listed(values: Any) -> list[Any]:
    """The choices of a range that has such."""
    if isinstance(values, CategoricalDistribution):
        return list(values.choices)
    if isinstance(values, IntDistribution | FloatDistribution) and values.step:
        if isinstance(values, IntDistribution) and values.step == 1:
            return []
        count = round((values.high - values.low) / values.step)
        return [round(values.low + place * values.step, 12) for place in range(count + 1)]
    return values if isinstance(values, list) else []


def _is_linear(refit: Callable[[Array], Array], data: Dataset) -> bool:
    y, size = data.target.y[:, 0], np.sqrt(data.target.total / data.n)
    noise = size * np.random.default_rng(0).standard_normal(data.n)
    expected = 3 * refit(noise) - 2 * refit(y)
    return np.allclose(refit(3 * noise - 2 * y), expected, rtol=0, atol=1e-6 * size)


def _label(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return value if isinstance(value, str | int | float | None) else repr(value)


def _parameter(values: Any) -> Parameter:
    if isinstance(values, Parameter):
        return values
    if isinstance(values, list) or _listed(values):
        return Choice([_label(each) for each in _listed(values)])
    if isinstance(values, IntDistribution | FloatDistribution):
        kind = Int if values.step else Float
        return kind(values.low, values.high, log=values.log)
    if not isinstance(values, tuple) or len(values) != 2:
        raise ValueError(f"A range is a (low, high) tuple or a list of values, not {values!r}.")
    low, high = values
    if isinstance(low, int) and isinstance(high, int):
        return Int(low, high, minimum=1 if low == 1 else -np.inf)
    return Float(low, high, log=low > 0 and high >= 100 * low)
