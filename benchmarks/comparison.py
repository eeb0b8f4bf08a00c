"""How often ``compare``'s intervals hold the true gap: ``python -m benchmarks.comparison``.

The truth is each fit's error on many fresh rows of the same law.
"""

import warnings
from collections.abc import Mapping
from typing import Any
from unittest import mock

import numpy as np
from scipy import special
from sklearn.metrics import get_scorer

from lorp_opt import LossRankClassifier, LossRankRegressor
from lorp_opt.estimators.model_file import as_estimator
from lorp_opt.model.assembly import Assembly
from lorp_opt.model.blend.ensemble import Ensemble
from lorp_opt.model.blend.finalists import Finalist
from lorp_opt.model.model import Model

from .publish import publish

RUNS, FRESH_ROWS, GROUP_ROWS = 15, 6000, 8
LAWS = {
    "a line": lambda X: X @ [1, 0.5, -0.5, 0],
    "curves": lambda X: np.sin(2 * X[:, 0]) + np.abs(X[:, 1]),
    "an interaction": lambda X: X[:, 0] * X[:, 1] + X[:, 2],
}
# The target, the rows, the scorer, and whether the rows come in groups.
CASES = [
    ("numbers", 100, None, False),
    ("numbers", 400, None, False),
    ("numbers", 400, None, True),
    ("classes", 400, None, False),
    ("classes", 400, "roc_auc", False),
]


def sample(law: Any, target: str, n: int, grouped: bool, rng: np.random.Generator) -> Any:
    groups = np.arange(n) // (GROUP_ROWS if grouped else 1)
    shared, own = rng.normal(size=(n, 5))[groups], rng.normal(size=(n, 5))
    X, noise = np.split((shared + own) / np.sqrt(2), [4], axis=1)
    if target == "classes":
        return X, (rng.random(n) < special.expit(1.5 * law(X))).astype(int), None
    return X, law(X) + 0.7 * noise[:, 0], groups if grouped else None


def fit_with_rivals(model: Any, X: Any, y: Any, groups: Any) -> dict[str, Any]:
    """Fits ``model``, and returns each family's fit as an estimator."""
    found, assemble = {}, Assembly.model

    def keeping_rivals(self: Assembly, ensemble: Ensemble, rivals: Mapping[int, Finalist]) -> Model:
        for number, rival in rivals.items():
            found[rival.member.family.name] = as_estimator(self.alone(number, rival))
        return assemble(self, ensemble, rivals)

    with mock.patch.object(Assembly, "model", keeping_rivals):
        model.fit(X, y, groups=groups)
    return found


def covered(target: str, n: int, scoring: str | None, grouped: bool, seed: int) -> list[bool]:
    law, rng = list(LAWS.values())[seed % len(LAWS)], np.random.default_rng(seed)
    model = (LossRankClassifier if target == "classes" else LossRankRegressor)(scoring=scoring)
    rivals = fit_with_rivals(model, *sample(law, target, n, grouped, rng))
    usual = "neg_log_loss" if target == "classes" else "neg_root_mean_squared_error"
    scorer, fresh = get_scorer(scoring or usual), sample(law, target, FRESH_ROWS, False, rng)[:2]
    own, table = scorer(model, *fresh), model.compare()
    gaps = np.array([own - scorer(rivals[name], *fresh) for name in table.index])
    inside = (table["gap_low"] <= gaps) & (gaps <= table["gap_high"])
    return inside[table["gap_low"] < table["gap_high"]].tolist()  # the model itself has no gap


def main() -> None:
    warnings.simplefilter("ignore")
    rows, every = [], []
    for target, n, scoring, grouped in CASES:
        found = [hit for seed in range(RUNS) for hit in covered(target, n, scoring, grouped, seed)]
        name = target + ", in groups" * grouped + f", `{scoring}`" * bool(scoring)
        rows.append([name, n, len(found), f"{np.mean(found):.0%}"])
        print(rows[-1], flush=True)
        every += found
    rows.append(["**all**", "", len(every), f"{np.mean(every):.0%}"])
    publish("benchmarks.md", "comparison", ["target", "rows", "intervals", "hold the gap"], rows)


if __name__ == "__main__":
    main()
