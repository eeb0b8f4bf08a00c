"""Whether a change alters any prediction: ``python -m benchmarks.unchanged FILE``.

The first run writes the predictions, probabilities and intervals of many varied fits to FILE. Later
runs, as on another commit, compare theirs with those.
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.tree import DecisionTreeRegressor

from lorp_opt import LossRankClassifier, LossRankRegressor, LossRankWarning
from lorp_opt_plugins import BlackBox, Pinball

ROUNDING = 1e-7  # of the largest value


def table(rows: int, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Features of every kind, and a target of every kind."""
    rng = np.random.default_rng(seed)
    shop, a, b = rng.integers(0, 40, rows), rng.uniform(0, 3, rows), rng.normal(size=rows)
    X = pd.DataFrame({"a": a, "b": b, "site": rng.choice(list("xyz"), rows)})
    X["shop"] = [f"shop {'abcde'[each % 5]}{'stuvwxyz'[each // 5]}" for each in shop]
    X["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(rows) // 4, "D")
    mean = np.sin(2 * a) + 0.5 * b + (X["site"] == "x") + 0.4 * np.cos(shop)
    level = mean + 0.3 * rng.normal(size=rows)
    targets = {
        "level": level,
        "amount": np.exp(level),
        "outliers": level + 25 * (np.arange(rows) % 47 == 0),
        "line": 2 * a - b,
        "noise": rng.normal(size=rows),
        "count": rng.poisson(np.exp(mean - 1)),
        "claim": rng.poisson(np.exp(mean - 2)) * rng.gamma(2, 50, rows),
        "flag": level > 1.2,
        "coin": rng.random(rows) < 0.2,
        "kind": np.array(["low", "mid", "high"])[np.digitize(level, [-0.2, 0.8])],
    }
    return X, pd.DataFrame(targets)


def fits() -> Iterator[tuple[str, Any]]:
    few = {"families": ["spline", "knn", "lbfr"], "n_trials": 10}
    weights = np.random.default_rng(1).uniform(0.3, 3, 240)
    dependence = {
        "weights": {"sample_weight": weights},
        "groups": {"groups": "shop"},
        "time": {"time": "day"},
        "series": {"groups": "shop", "time": "day"},
    }
    median = GradientBoostingRegressor(loss="quantile", alpha=0.8, n_estimators=20)
    tree = BlackBox(DecisionTreeRegressor(), {"max_depth": (2, 4)})
    X, y = table(240, 0)

    def fit(target: Any, options: dict, given: dict | None = None, rows: Any = slice(None)) -> Any:
        labels = target in ("flag", "coin", "kind")
        model = (LossRankClassifier if labels else LossRankRegressor)(**options)
        return model.fit(X.iloc[rows], y[target].iloc[rows], **given or {})

    for target in y:
        yield target, fit(target, {})
    for name, given in dependence.items():
        for target in ("level", "amount", "count", "kind"):
            yield f"{target}, {name}", fit(target, few, given)
        yield f"quantile, {name}", fit("level", few | {"losses": [Pinball(level=0.8)]}, given)
    scorers = {
        "level": "neg_mean_absolute_error",
        "outliers": "neg_median_absolute_error",
        "count": "neg_mean_poisson_deviance",
        "flag": "f1",
        "coin": "balanced_accuracy",
        "kind": "f1_macro",
    }
    for target, scoring in scorers.items():
        yield f"{target}, {scoring}", fit(target, few | {"scoring": scoring})
    yield "AUC", fit("flag", few | {"scoring": "roc_auc"}, dependence["weights"])
    yield "balanced", fit("kind", few | {"class_weight": "balanced"})
    yield "logistic", fit("flag", {"families": ["lbfr"], "losses": ["logistic"]})
    yield "outputs", fit(["level", "amount"], few)
    yield "no blend", fit("amount", few | {"blend": False})
    yield "recurring", fit("level", few, rows=np.r_[0:240, 0:90, 0:30])
    yield "black box", fit("level", {"families": [tree, "spline"], "n_trials": 6})
    yield "own aim", fit("level", {"families": [BlackBox(median)]})
    yield "shifted", fit("level", {"families": [tree], "losses": [Pinball(level=0.8)]})
    X, y = table(2400, 1)
    for target in ("level", "count", "kind"):
        yield f"{target}, many rows", fit(target, {})
    yield "trees in time", fit("level", {"families": ["trees", "spline"]}, dependence["time"])


def outputs() -> dict[str, np.ndarray]:
    """On training rows, on new ones, on some far outside, and on some with new labels."""
    new = pd.concat([table(240, 0)[0][:10], table(40, 2)[0]], ignore_index=True)
    new.loc[40:44, ["a", "b"]] *= 6
    new.loc[43:46, "day"] += pd.Timedelta(days=900)
    new.loc[46:, ["site", "shop"]] = "new"
    found = {}
    for name, blend in fits():
        for part, model in (("blend", blend), ("winner", blend.best_estimator_)):
            found[f"{name}: {part}'s error"] = np.array([model.expected_error_])
            if hasattr(model, "classes_"):
                found[f"{name}: {part}"] = np.searchsorted(model.classes_, model.predict(new))
                found[f"{name}: {part}'s probabilities"] = model.predict_proba(new)
            else:
                found[f"{name}: {part}"] = model.predict(new)
                found[f"{name}: {part}'s intervals"] = model.predict_interval(new)
    return found


def main(path: Path) -> None:
    warnings.simplefilter("ignore", LossRankWarning)
    found = outputs()
    count = len({name.partition(":")[0] for name in found})
    if not path.exists():
        with path.open("wb") as file:
            np.savez(file, **found)
        print(f"Wrote the outputs of {count} fits.")
        return
    before = np.load(path)
    gaps = {
        k: np.abs(v - before[k]).max() / (np.abs(before[k]).max() or 1) for k, v in found.items()
    }
    changed = {name: gap for name, gap in gaps.items() if not gap <= ROUNDING}
    for name, gap in changed.items():
        print(f"{name} differs by {gap:.2g}")
    print(f"{count} fits. The largest relative difference is {max(gaps.values()):.2g}.")
    sys.exit(bool(changed))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
