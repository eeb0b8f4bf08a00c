"""Test error and fit time on real tables, against cross-validated search and other peers.

``python -m benchmarks.accuracy baseline`` runs only the first table, which takes five minutes.
"""

import sys
from collections import defaultdict

import numpy as np
from matplotlib.figure import Figure

from . import peers
from .publish import DOCS, geometric_mean, publish, regressor, timed
from .tables import MAIN, SECOND, Table

OURS, BASELINE = "lorp-opt", "Optuna + 5-fold CV (baseline)"
METHODS = {
    OURS: lambda X, y: regressor(X, y).predict,
    "lorp-opt, winner alone": lambda X, y: regressor(X, y, blend=False).predict,
    "lorp-opt, quadratic loss, winner alone": lambda X, y: (
        regressor(X, y, losses=["quadratic"], blend=False).predict
    ),
    BASELINE: peers.baseline,
    "Gaussian process": peers.gaussian_process,
    "FLAML, 5 s": peers.flaml,
    "random forest": peers.forest,
    "HistGradientBoosting": peers.boosting,
}


def measure(tables: list[Table], methods: list[str]) -> tuple[dict, dict]:
    """For each method, its ratio on each table and its mean seconds a fit."""
    errors, seconds = defaultdict(list), defaultdict(list)
    for table in tables:
        for split in table.splits():
            for name in methods:
                predict, took = timed(METHODS[name], split.X, split.y.astype(float))
                errors[name].append(split.error(predict(split.X_test)))
                seconds[name].append(took)
        print(table.name, flush=True)
    relative = {name: np.divide(errors[name], errors[BASELINE]) for name in methods}
    ratios = {name: geometric_mean(v.reshape(len(tables), -1), 1) for name, v in relative.items()}
    return ratios, {name: float(np.mean(seconds[name])) for name in methods}


def score(ratios: np.ndarray) -> float:
    return float(geometric_mean(np.clip(ratios, 0.5, 2)))


def report(place: str, ratios: dict, seconds: dict) -> None:
    header = ["method", "score", "worst ratio", "seconds a fit", "time / baseline's"]
    rows = [
        [
            name,
            f"{score(own):.3f}",
            f"{own.max():.2f}",
            f"{seconds[name]:.2f}",
            f"{seconds[name] / seconds[BASELINE]:.2f}",
        ]
        for name, own in ratios.items()
    ]
    publish("benchmarks.md", place, header, rows)


def plot(ratios: dict, seconds: dict) -> None:
    figure = Figure((8, 4.4), layout="constrained")
    axes = figure.subplots()
    for name, own in ratios.items():
        point = seconds[name], score(own)
        axes.scatter(*point, color="#d9822b" if name.startswith(OURS) else "#3b6ea5")
        axes.annotate(name, point, xytext=(6, 4), textcoords="offset points", fontsize=9)
    axes.set(xscale="log", xlabel="seconds a fit", ylabel="test error / baseline's (score)")
    axes.set_xlim(right=4 * max(seconds.values()))
    axes.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(DOCS / "images" / "accuracy.png", dpi=110)


def main() -> None:
    both, only_baseline = [OURS, BASELINE], sys.argv[1:] == ["baseline"]
    ratios, seconds = measure(MAIN, both if only_baseline else list(METHODS))
    report("accuracy", {name: ratios[name] for name in both}, seconds)
    if only_baseline:
        return
    report("peers", {name: own for name, own in ratios.items() if name not in both}, seconds)
    plot(ratios, seconds)
    rivals = [name for name in METHODS if not name.startswith(OURS)]
    rows = []
    for index, table in enumerate(MAIN):
        best = min(rivals, key=lambda name, index=index: ratios[name][index])
        ours, theirs = ratios[OURS][index], ratios[best][index]
        marked = f"**{theirs:.2f}**" if theirs < ours else f"{theirs:.2f}"
        rows.append([f"{table.package}::{table.name}", f"{ours:.2f}", marked, best])
    publish("benchmarks.md", "sets", ["data set", "lorp-opt", "best peer", "which"], rows)
    report("second", *measure(SECOND, [OURS, BASELINE]))


if __name__ == "__main__":
    main()
