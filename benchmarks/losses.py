"""Losses that drive the fit: ``python -m benchmarks.losses [PART] [FOLDER]``.

Without arguments it runs the parts that need no folder: quantiles, thresholds and selection. The
part ``insurance`` needs one as in ``folders.py``, with each table's ``loss`` in the index, and the
columns ``rate`` and ``weight``.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import lightgbm
import numpy as np
import pandas as pd
from sklearn import metrics, preprocessing
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression, TweedieRegressor
from sklearn.model_selection import GridSearchCV, KFold, TunedThresholdClassifierCV
from sklearn.pipeline import make_pipeline

from lorp_opt import LossRankClassifier, LossRankRegressor
from lorp_opt_plugins import Pinball

from .classification import splits
from .folders import cpu, label_columns, tables
from .publish import geometric_mean, publish, warm_up
from .tables import Table

PAGE = "benchmarks.md"
POWERS = {"poisson": 1, "tweedie": 1.5, "gamma": 2}
QUIET = {"verbose": -1, "n_jobs": 1, "n_estimators": 3000}
NUMBERS = [
    Table("modeldata", "concrete", "compressive_strength"),
    Table("mosaicData", "SaratogaHouses", "price"),
    Table("Ecdat", "Computers", "price"),
    Table("ggplot2", "diamonds", "price"),
    Table("robustbase", "NOxEmissions", "LNOx"),
    Table("ISLR", "Wage", "wage", "logwage region"),
    Table("AER", "NMES1988", "visits"),
]
RARE = [
    Table("ISLR", "Default", "default"),
    Table("ISLR", "Caravan", "Purchase"),
    Table("modeldata", "mlc_churn", "churn", "state"),
    Table("modeldata", "attrition", "Attrition"),
    Table("modeldata", "lending_club", "Class", "addr_state sub_grade"),
    Table("AER", "HMDA", "deny"),
]


def categories(*frames: pd.DataFrame) -> list[pd.DataFrame]:
    both = pd.concat(frames)
    kinds = {name: both[name].astype("category").dtype for name in label_columns(both)}
    return [each.astype(kinds) for each in frames]


def bag(X: pd.DataFrame, y: Any, weights: Any, new: pd.DataFrame, fits: int, **options: Any) -> Any:
    """The mean of LightGBM fits, each stopped early on a fifth of the rows."""
    (X, new), found = categories(X, new), []
    y, weights = np.asarray(y), np.asarray(weights)
    for train, test in list(KFold(5, shuffle=True, random_state=0).split(X))[:fits]:
        model = lightgbm.LGBMRegressor(**QUIET, **options)
        stop = {"eval_set": [(X.iloc[test], y[test])], "eval_sample_weight": [weights[test]]}
        callbacks = [lightgbm.early_stopping(50, verbose=False)]
        model.fit(X.iloc[train], y[train], weights[train], callbacks=callbacks, **stop)
        found.append(model.predict(new))
    return np.mean(found, axis=0)


def additive(X: pd.DataFrame, y: Any, weights: Any, new: pd.DataFrame, power: float) -> Any:
    labels = label_columns(X)
    columns = make_column_transformer(
        (preprocessing.OneHotEncoder(handle_unknown="ignore"), labels),
        remainder=preprocessing.SplineTransformer(knots="quantile"),
        sparse_threshold=0,
    )
    model = TweedieRegressor(power=power, link="log", solver="newton-cholesky")
    unit = np.average(y, weights=weights)
    search = GridSearchCV(model, {"alpha": [1e-3, 1e-2, 1e-1]}, cv=3)
    search.fit(columns.fit_transform(X), y / unit, sample_weight=weights)
    return unit * search.predict(columns.transform(new))


def insured(loss: str, X: pd.DataFrame, new: pd.DataFrame) -> list[str]:
    (y, truth), (weights, exposure) = ((X.pop(key), new.pop(key)) for key in ("rate", "weight"))

    def ours(losses: Any) -> Any:
        return LossRankRegressor(losses=losses).fit(X, y, weights).predict(new)

    def deviance(said: Any) -> float:
        return metrics.mean_tweedie_deviance(
            truth, said, sample_weight=exposure, power=POWERS[loss]
        )

    runs = [
        cpu(ours, [loss]),
        cpu(ours, None),
        cpu(additive, X, y, weights, new, POWERS[loss]),
        cpu(bag, X, y, weights, new, 5, objective=loss, num_leaves=6, learning_rate=0.05),
    ]
    null = deviance(np.full(len(new), np.average(y, weights=weights)))
    return [f"{100 * (1 - deviance(said) / null):.1f}% in {took:.1f} s" for said, took in runs]


def insurance(folder: str) -> None:
    warm_up()
    found = tables(Path(folder), 0)
    rows = [[e.name, e["loss"], f"{len(X):,}", *insured(e["loss"], X, new)] for e, X, new in found]
    header = ["table", "loss", "rows", "loss named", "none named", "additive model", "LightGBM"]
    publish(PAGE, "insurance", header, rows)


def quantiles() -> None:
    rows, found = [], []
    for table in NUMBERS:
        X, y = table.frame()
        order = np.random.default_rng(0).permutation(len(y))
        size = min(int(0.6 * len(y)), 1400)
        (X, y), (new, truth) = ((X.iloc[r], y.iloc[r]) for r in (order[:size], order[size:][:3000]))
        found.append([])
        for level, loss in ((0.5, "absolute"), (0.9, Pinball(0.9))):
            said = LossRankRegressor(losses=[loss]).fit(X, y).predict(new)
            objective = (
                {"objective": "quantile", "alpha": level} if level > 0.5 else {"objective": "l1"}
            )
            peer = bag(X, y, np.ones(size), new, 1, learning_rate=0.05, **objective)
            own, other = (metrics.mean_pinball_loss(truth, p, alpha=level) for p in (said, peer))
            found[-1].append(own / other)
        below = (f"{np.mean(truth <= each):.1%}" for each in (said, peer))
        rows.append([table.name, f"{size:,}", *(f"{each:.3f}" for each in found[-1]), *below])
    rows.append(["**all**", "", *(f"{each:.3f}" for each in geometric_mean(found, 0)), "", ""])
    header = ["table", "rows", "`absolute`", "`Pinball(0.9)`", "rows below it", "below LightGBM's"]
    publish(PAGE, "quantiles", header, rows)


def thresholds() -> None:
    rows, found = [], []
    for table in RARE:
        X, y = table.frame()
        X, y = pd.get_dummies(X).astype(float), 1 * (y == y.value_counts().idxmin())
        line = make_pipeline(preprocessing.StandardScaler(), LogisticRegression(max_iter=1000))
        models = LossRankClassifier(scoring="f1"), TunedThresholdClassifierCV(line, scoring="f1")
        scores = [
            [metrics.f1_score(truth, each.fit(seen, labels).predict(new)) for each in models]
            for seen, new, labels, truth in splits(X, y, 3000, 2)
        ]
        found.append(np.mean(scores, axis=0))
        rows.append([table.name, f"{y.mean():.0%}", *(f"{each:.3f}" for each in found[-1])])
    rows.append(["**mean**", "", *(f"{each:.3f}" for each in np.mean(found, axis=0))])
    publish(PAGE, "thresholds", ["table", "rare class", "lorp-opt", "scikit-learn"], rows)


def drawn(name: str, seed: int) -> tuple[Any, Any]:
    rng = np.random.default_rng(seed)
    X = rng.uniform(-1, 1, (400, 3))
    eta = np.sin(2 * X[:, 0]) + 0.5 * X[:, 1]
    mean, (up, down) = np.exp(eta), rng.exponential(0.3, (2, 400))
    return X, {
        "penalized": eta + rng.normal(0, 0.4, 400),
        "poisson": rng.poisson(2 * mean),
        "gamma": rng.gamma(3, mean / 3),
        "tweedie": rng.gamma(rng.poisson(np.sqrt(mean)), np.sqrt(mean)),
        "absolute": eta + up - down,
        "pinball": eta + up / 4.5 - down / 0.5,
        "logistic": rng.logistic(3 * eta) > 0,
    }[name]


def selection() -> None:
    named, rows = ["penalized", *POWERS, "absolute", Pinball(0.9)], []
    for name in ["penalized", *POWERS, "absolute", "pinball", "logistic"]:
        kind, losses = LossRankRegressor, named
        if name == "logistic":
            kind, losses = LossRankClassifier, ["log_loss", "logistic"]
        counts = [
            sum(
                kind(families=["spline"], losses=each, n_trials=20)
                .fit(*drawn(name, seed))
                .best_loss_
                == name
                for seed in range(10)
            )
            for each in (losses, None)
        ]
        default = name in ("penalized", *POWERS)
        rows.append([f"`{name}`", counts[0], counts[1] if default else "not a default"])
    publish(PAGE, "selection", ["drawn from", "found among those named", "with none named"], rows)


PARTS = {each.__name__: each for each in (quantiles, thresholds, selection, insurance)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in sys.argv[1:2] or list(PARTS)[:-1]:
        PARTS[part](*sys.argv[2:])
