"""A plugin for a kernel on any number of rows: each is predicted from its nearest ones."""

import numpy as np

import lorp_opt
from lorp_opt.hats import SequentialHat
from lorp_opt.plugin import Array, Dataset, Parameter, Params, Rows, State, nearest_rows


def kernel(a: Array, b: Array, params: Params) -> Array:
    return 20 * np.exp(-np.linalg.norm(a[:, :, None] - b[:, None], axis=3) / params["width"])


def covariance(X: Array, weights: Array, params: Params) -> Array:
    return kernel(X, X, params) + np.eye(X.shape[1]) / weights[:, None]


class Kriging(lorp_opt.RegressorFamily):
    name, symmetric = "kriging", True

    def space(self, data: Dataset) -> dict[str, Parameter]:
        return {"width": lorp_opt.Float(0.3, 100, log=True)}

    def hat(self, data: Dataset, params: Params) -> SequentialHat:
        return SequentialHat.nearest(
            lambda sets: covariance(data.X[sets], data.weights[sets], params), data, data.X, 15
        )

    def fit(self, data: Dataset, params: Params) -> State:
        _, mean = self.hat(data, params).coefficients(data.target)
        return {"X": data.X, "y": data.target.y - mean, "mean": mean, "weights": data.weights}

    def predict(self, state: State, params: Params, new: Rows) -> Array:
        sets = nearest_rows(state["X"], new.X, min(30, len(state["X"])))
        X = state["X"][sets]
        duals = np.linalg.solve(covariance(X, state["weights"][sets], params), state["y"][sets])
        return state["mean"] + (kernel(new.X[:, None], X, params) @ duals)[:, 0]


X = np.random.default_rng(0).uniform(size=(300, 2))
y = np.sin(6 * X[:, 0]) + X[:, 1]
model = lorp_opt.LossRankRegressor(families=[Kriging()], n_trials=3).fit(X, y)
print(f"R² {model.score(X, y):.2f}")
