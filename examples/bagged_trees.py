"""A plugin with no hat whose final fit is a bag of small trees, for numbers and for classes."""

import numpy as np
from sklearn.model_selection import GroupKFold
from sklearn.tree import DecisionTreeRegressor

import lorp_opt
from lorp_opt.plugin import Array, Dataset, Params, Rows, State


class BaggedTrees(lorp_opt.RegressorFamily):
    """A leaf predicts its mean of ``data.y``. For classes, that mean codes their probabilities."""

    name = "bagged_trees"

    def space(self, data: Dataset) -> dict[str, lorp_opt.Choice]:
        return {"leaf": lorp_opt.Choice([5, 15])}

    def fit(self, data: Dataset, params: Params) -> State:
        # A model file holds plain arrays, so `predict` grows a tree for each row of "seen".
        seen = np.ones((1, data.n), dtype=bool)
        return {"X": data.X, "y": data.target.y, "weights": data.weights, "seen": seen}

    def bag(self, data: Dataset, params: Params) -> tuple[State, Array]:
        if data.time is not None:
            folds = [(block.earlier, block.rows) for block in data.orders[0]]
        else:
            units = data.shuffled_rows() if data.units is None else data.units
            folds = list(GroupKFold(min(5, len(set(units)))).split(data.X, groups=units))
        seen = np.array([np.isin(np.arange(data.n), train) for train, _ in folds])
        state = self.fit(data, params)
        held_out = np.tile(data.target.mean, (data.n, 1))  # stays for the earliest rows in time
        for place, (_, test) in enumerate(folds):
            held_out[test] = self.predict(state | {"seen": seen[[place]]}, params, data.take(test))
        # In time, no fold has fitted the latest rows, so the tree on all the rows is kept.
        return (state | {"seen": seen} if data.time is None else state), held_out

    def predict(self, state: State, params: Params, new: Rows) -> Array:
        found = []
        for rows in state["seen"]:
            tree = DecisionTreeRegressor(min_samples_leaf=params["leaf"], random_state=0)
            tree.fit(state["X"][rows], state["y"][rows], state["weights"][rows])
            found.append(tree.predict(new.X).reshape(new.n, -1))
        return np.mean(found, axis=0)


rng = np.random.default_rng(0)
X = rng.uniform(-1, 1, (600, 3))
corner = (X[:, 0] > 0) * (1 + (X[:, 1] > 0))
y, labels = corner + rng.normal(0, 0.2, 600), np.array(["a", "b", "c"])[corner]
numbers = lorp_opt.LossRankRegressor(families=[BaggedTrees()]).fit(X[:400], y[:400])
classes = lorp_opt.LossRankClassifier(families=[BaggedTrees()]).fit(X[:400], labels[:400])
print(f"expected error {numbers.expected_error_:.2f}; R² {numbers.score(X[400:], y[400:]):.2f}")
print(f"accuracy {classes.score(X[400:], labels[400:]):.2f}")
