"""Writing a benchmark's table into its place in the docs."""

import re
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import lorp_opt

DOCS = Path(__file__).parents[1] / "docs"


def publish(page: str, name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a table, and put it between ``<!-- name -->`` and ``<!-- end -->`` in the page."""
    lines = [header, ["---"] * len(header), *rows]
    table = "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
    print(table, end="\n\n", flush=True)
    path = DOCS / page
    pattern = re.compile(f"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    text, count = pattern.subn(lambda m: f"{m[1]}{table}\n{m[2]}", path.read_text("utf-8"))
    if count != 1:
        raise ValueError(f"{path} must have one place marked {name!r}, and has {count}.")
    path.write_text(text, "utf-8")


def timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    began = time.perf_counter()
    return function(*arguments), time.perf_counter() - began


def geometric_mean(values: Any, axis: int | None = None) -> Any:
    return np.exp(np.mean(np.log(values), axis=axis))


def regressor(X: Any, y: Any, **options: Any) -> lorp_opt.LossRankRegressor:
    with warnings.catch_warnings(action="ignore", category=lorp_opt.LossRankWarning):
        return lorp_opt.LossRankRegressor(**options).fit(X, y)


def warm_up() -> None:
    """Compiles the loops, which a user waits for only once."""
    X = np.random.default_rng(0).normal(size=(2600, 2))
    regressor(X, np.sin(X.prod(axis=1)), families=["geometry", "trees"], n_trials=2).predict(X)
