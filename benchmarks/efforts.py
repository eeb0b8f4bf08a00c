"""Error against time, for each effort: ``python -m benchmarks.efforts PARENT [FOLD]``.

PARENT holds ``tabarena`` and ``classification``, each as in ``folders.py``. Two processes of one
thread each share the fits, and times are CPU time. Errors are over those that are published for
default CatBoost on fold 0, or on another fold over the default effort's.
"""

import multiprocessing
import resource
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import pandas as pd
from catboost import CatBoostClassifier, CatBoostRegressor
from lightgbm import LGBMClassifier, LGBMRegressor
from matplotlib.figure import Figure

from lorp_opt import LossRankClassifier, LossRankRegressor

from .folders import Cat, arguments, both_kinds, cpu, test_error
from .publish import DOCS, geometric_mean, publish, warm_up

EFFORTS = ("quick", "default", "thorough")
PEERS = ("LightGBM", "CatBoost")


def _estimator(method: str, classes: bool) -> Any:
    if method == "LightGBM":
        return (LGBMClassifier if classes else LGBMRegressor)(verbose=-1, n_jobs=1)
    if method == "CatBoost":
        return Cat(CatBoostClassifier if classes else CatBoostRegressor)
    return (LossRankClassifier if classes else LossRankRegressor)(effort=method)


def _measure(method: str, table: tuple[Any, ...]) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    name, classes, X, y, new, truth = table
    model, seconds = cpu(_estimator(method, classes).fit, X, y)
    found = {"table": name, "method": method, "classes": y.nunique() if classes else 0}
    found |= {"error": test_error(model, new, truth), "seconds": seconds}
    print(found, flush=True)
    return found | {"peak": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6}


def measure(parent: Path, fold: int) -> pd.DataFrame:
    tables = list(both_kinds(parent, fold))
    fits = [
        (method, table)
        for method in (*EFFORTS[::-1], *PEERS[::-1])  # the longest first
        for table in tables
        # With more classes, and many columns of labels, CatBoost takes too long.
        if method != "CatBoost" or not table[1] or table[3].nunique() == 2
    ]
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn"), warm_up) as pool:
        found = pd.DataFrame(pool.map(_measure, *zip(*fits, strict=True)))
    if fold:
        base = found[found["method"] == "default"].set_index("table")["error"]
    else:
        lists = (pd.read_csv(each, index_col="name") for each in parent.glob("*/published.csv"))
        base = pd.concat(lists)["catboost"]
    return found.assign(error=found["error"] / found["table"].map(base))


def summed(found: pd.DataFrame) -> pd.DataFrame:
    """Each method that ran on all these tables: its mean error, and its total time."""
    whole = found.groupby("method").filter(lambda own: len(own) == found["table"].nunique())
    return whole.groupby("method").agg({"error": geometric_mean, "seconds": "sum"})


def plot(panels: dict[str, pd.DataFrame]) -> None:
    figure = Figure((9, 3.8), layout="constrained")
    for axes, (title, found) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        points = summed(found)
        points["seconds"] /= found["table"].nunique()
        axes.plot("seconds", "error", "o-", data=points.loc[list(EFFORTS)], color="#d9822b")
        axes.plot("seconds", "error", "o", data=points.loc[list(PEERS)], color="#3b6ea5")
        for name, (error, seconds) in points.iterrows():
            axes.annotate(name, (seconds, error), xytext=(6, 4), textcoords="offset points")
        axes.set(title=title, xscale="log", xlabel="CPU seconds a table")
        axes.set(ylabel="test error over the published CatBoost's")
        axes.set_xlim(right=5 * points["seconds"].max())
        axes.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(DOCS / "images" / "efforts.png", dpi=110)


def main(parent: Path, fold: int) -> None:
    found = measure(parent, fold)
    numbers, classes = found[found["classes"] == 0], found[found["classes"] > 0]

    def cells(part: pd.DataFrame, method: str) -> list[str]:
        if method not in (totals := summed(part)).index:
            return ["", "", ""]
        error, seconds = totals.loc[method]
        share = seconds / totals["seconds"]["default"]
        return [f"{error:.3f}", f"{seconds:.0f}", f"{share:.2f}"]

    rows = [[each, *cells(numbers, each), *cells(classes, each)] for each in (*EFFORTS, *PEERS)]
    times = "seconds", "over the default's"
    publish("benchmarks.md", "efforts", ["method", "numbers", *times, "classes", *times], rows)
    publish(
        "benchmarks.md", "efforts memory", ["peak GB of any fit"], [[f"{found['peak'].max():.1f}"]]
    )
    plot({"10 tables of numbers": numbers, "15 with two classes": found[found["classes"] == 2]})


if __name__ == "__main__":
    main(*arguments(__doc__))
