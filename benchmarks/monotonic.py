"""Monotonic constraints, against LightGBM: ``python -m benchmarks.monotonic FOLDER [FOLD]``.

FOLDER holds the folders ``tabarena`` and ``classification``, each as in ``folders.py``. LightGBM
gets the same constraints. It stops early on a fifth of the training rows, which also choose its
number of leaves and its method for the constraints, and is then refitted to all of them.
"""

import warnings
from itertools import product
from pathlib import Path
from typing import Any

import lightgbm
import numpy as np
import pandas as pd
from sklearn.metrics import log_loss, root_mean_squared_error
from sklearn.model_selection import train_test_split

from lorp_opt import LossRankClassifier, LossRankRegressor, LossRankWarning

from .folders import arguments, cpu, label_columns, tables
from .publish import geometric_mean, publish, warm_up

PAGE = "benchmarks.md"
LEAVES, METHODS = (7, 31), ("intermediate", "advanced")
RATE, MOST_ROUNDS, PATIENCE = 0.05, 5000, 50
SWEPT_ROWS, SWEPT_VALUES, ROUNDING = 20, 40, 1e-9
# The columns with which the target may only rise, and those with which it may only fall. For
# classes, that is the probability of the second in alphabetical order: "Good", "good" or "Yes".
CONSTRAINTS = {
    "concrete": ("Cement BlastFurnaceSlag Age", "Water"),
    "fiat500": ("engine_power", "age_in_days km previous_owners"),
    "miami": ("LND_SQFOOT TOT_LVG_AREA SPEC_FEAT_VAL structure_quality", "age OCEAN_DIST"),
    "diabetes": ("Glucose BMI DiabetesPedigreeFunction Pregnancies", ""),
    "credit_g": ("age_years", "duration_months credit_amount installment_rate_percent"),
    "heloc": (
        "ExternalRiskEstimate MSinceOldestTradeOpen AverageMInFile NumSatisfactoryTrades "
        "PercentTradesNeverDelq",
        "NumTrades60Ever2DerogPubRec NumTrades90Ever2DerogPubRec NumInqLast6M "
        "NetFractionRevolvingBurden NumBank2NatlTradesWHighUtilization",
    ),
}


def peer(X: pd.DataFrame, y: pd.Series, signs: dict[str, int], classes: bool) -> Any:
    kind = lightgbm.LGBMClassifier if classes else lightgbm.LGBMRegressor
    shared = {"learning_rate": RATE, "n_estimators": MOST_ROUNDS, "n_jobs": 1, "verbose": -1}
    shared |= {"monotone_constraints": [signs.get(name, 0) for name in X]}
    X_fit, X_stop, y_fit, y_stop = train_test_split(
        X, y, test_size=0.2, random_state=0, stratify=y if classes else None
    )

    def stopped(leaves: int, method: str) -> Any:
        stop = [lightgbm.early_stopping(PATIENCE, verbose=False)]
        model = kind(num_leaves=leaves, monotone_constraints_method=method, **shared)
        return model.fit(X_fit, y_fit, eval_set=[(X_stop, y_stop)], callbacks=stop)

    fits = [stopped(*setting) for setting in product(LEAVES, METHODS)]
    best = min(fits, key=lambda each: min(each.best_score_["valid_0"].values()))
    return best.set_params(n_estimators=best.best_iteration_).fit(X, y)


def predictions(model: Any, X: pd.DataFrame) -> Any:
    return model.predict_proba(X)[:, 1] if hasattr(model, "predict_proba") else model.predict(X)


def violations(model: Any, X: pd.DataFrame, signs: dict[str, int]) -> int:
    """The steps in the wrong direction, as each constrained column of some rows is swept."""
    count, rows = 0, X.iloc[np.repeat(np.arange(SWEPT_ROWS), SWEPT_VALUES + 2)]
    for name, sign in signs.items():
        inside, far = X[name].quantile(np.linspace(0, 1, SWEPT_VALUES)), 10 * np.ptp(X[name])
        sweep = np.r_[inside.min() - far, inside, inside.max() + far]
        values = predictions(model, rows.assign(**{name: np.tile(sweep, SWEPT_ROWS)}))
        steps = sign * np.diff(values.reshape(SWEPT_ROWS, -1))
        count += int(np.sum(steps < -ROUNDING * np.abs(values).max()))
    return count


def measure(entry: pd.Series, X: pd.DataFrame, new: pd.DataFrame) -> dict[str, Any]:
    y, truth, classes = X.pop(entry["target"]), new.pop(entry["target"]), "classes" in entry
    labels = {name: X[name].astype("category").dtype for name in label_columns(X)}
    X, new = X.astype(labels), new.astype(labels)
    rising, falling = (names.split() for names in CONSTRAINTS[entry.name])
    signs = dict.fromkeys(rising, 1) | dict.fromkeys(falling, -1)
    estimator = LossRankClassifier if classes else LossRankRegressor
    model, seconds = cpu(estimator(monotonic_cst=signs).fit, X, y)
    rival, peer_seconds = cpu(peer, X, y, signs, classes)
    metric = log_loss if classes else root_mean_squared_error
    return {
        "rows": len(y),
        "constraints": len(signs),
        "metric": "log loss" if classes else "RMSE",
        "loss": metric(truth, predictions(model, new)),
        "peer_loss": metric(truth, predictions(rival, new)),
        "violations": violations(model, new, signs),
        "seconds": seconds,
        "peer_seconds": peer_seconds,
    }


def main(folder: Path, fold: int) -> None:
    warnings.simplefilter("ignore", LossRankWarning)
    measured = {}
    warm_up()
    for part in ("tabarena", "classification"):
        for entry, train, test in tables(folder / part, fold):
            if entry.name in CONSTRAINTS:
                measured[entry.name] = measure(entry, train, test)
                print(entry.name, measured[entry.name], flush=True)
    found = pd.DataFrame.from_dict(measured, orient="index")
    found["ratio"] = found["loss"] / found["peer_loss"]
    if fold:  # nothing is published for it
        print(found.to_string())
        return
    rows = [
        [
            name,
            f"{own['rows']:,}",
            own["constraints"],
            own["metric"],
            *(f"{own[key]:,.5g}" for key in ("loss", "peer_loss")),
            f"{own['ratio']:.3f}",
            own["violations"],
            *(f"{own[key]:.1f}" for key in ("seconds", "peer_seconds")),
        ]
        for name, own in found.iterrows()
    ]
    totals = [f"{found[key].sum():.0f}" for key in ("seconds", "peer_seconds")]
    ratio = f"{geometric_mean(found['ratio']):.3f}"
    rows.append(["**all**", *[""] * 5, ratio, found["violations"].sum(), *totals])
    header = ["table", "rows", "constraints", "loss", "lorp-opt", "LightGBM", "ratio"]
    publish(PAGE, "monotonic", [*header, "violations", "seconds", "LightGBM's"], rows)


if __name__ == "__main__":
    main(*arguments(__doc__))
