"""A plugin with no hat. A forest is grown on y, so it and its rivals are ranked by refitting."""

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor

import lorp_opt
from lorp_opt.plugin import Array, Dataset, Params, Rows, State


class Forest(lorp_opt.RegressorFamily):
    name = "forest"
    losses = ("quadratic",)

    def space(self, data: Dataset) -> dict[str, lorp_opt.Choice]:
        return {"leaf": lorp_opt.Choice([1, 3, 10])}

    def fit(self, data: Dataset, params: Params) -> State:
        # A model file holds plain arrays. From these and a fixed seed, the same trees grow again.
        return {"X": data.X, "y": data.y, "weights": data.weights}

    def predict(self, state: State, params: Params, new: Rows) -> Array:
        forest = ExtraTreesRegressor(20, min_samples_leaf=params["leaf"], random_state=0)
        return forest.fit(state["X"], state["y"], state["weights"]).predict(new.X)


rng = np.random.default_rng(0)
X = rng.uniform(-1, 1, (300, 4))
y = 2.0 * (X[:, 0] > 0) * (X[:, 1] > 0) + rng.normal(0, 0.2, 300)
model = lorp_opt.LossRankRegressor(families=[Forest(), "spline"], n_trials=6).fit(X[:200], y[:200])
print(f"{model.best_family_} wins; R² {model.score(X[200:], y[200:]):.2f}")
