"""A plugin for principal-components regression: least squares on the leading directions of X."""

import numpy as np

import lorp_opt
from lorp_opt.hats import RidgePath
from lorp_opt.plugin import Dataset, Params


class PrincipalComponents(lorp_opt.RegressorFamily):
    name = "components"
    symmetric = True

    def space(self, data: Dataset) -> dict[str, lorp_opt.Int]:
        return {"count": lorp_opt.Int(1, data.p, log=True, minimum=1, maximum=data.p)}

    def hat(self, data: Dataset, params: Params) -> RidgePath:
        scores = np.linalg.svd(data.X - data.X.mean(axis=0), full_matrices=False).U
        return RidgePath.projection(scores[:, : params["count"]], data)


rng = np.random.default_rng(0)
factors = rng.normal(size=(150, 3))
X = factors @ rng.normal(size=(3, 20)) + rng.normal(0, 0.2, (150, 20))
y = factors.sum(axis=1) + rng.normal(0, 0.3, 150)
model = lorp_opt.LossRankRegressor(families=[PrincipalComponents(), "knn"]).fit(X[:100], y[:100])
print(
    f"{model.best_params_['components.count']} components; R² {model.score(X[100:], y[100:]):.2f}"
)
