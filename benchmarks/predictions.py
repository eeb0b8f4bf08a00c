"""The time of a prediction: ``python -m benchmarks.predictions FOLDER [FOLD]``.

The folder is that of ``tabarena.py``. It needs the git history, and an idle machine. This version,
an earlier release and CatBoost each fit the tables in a process of their own, at default threads.
The times are those of a process that keeps predicting, as a server does. The three take turns, so
that a change in the machine's speed meets them all.
"""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from . import ALL_CORES
from .folders import Cat, arguments, tables
from .publish import publish, regressor, timed

PAGE = "benchmarks.md"
TABLES = ("airfoil", "concrete", "miami", "california")
RELEASE = "7f190d8"
ROOT = Path(__file__).parents[1]
_ROUNDS, _SINGLE_ROWS = 15, 21  # each round times a batch and these rows; the medians count
_WARM_UP = 3  # seconds of predictions before the rounds, in which loops are compiled or loaded


def _fitted(X: Any, y: Any, peer: bool) -> Any:
    if not peer:
        return regressor(X, y)
    from catboost import CatBoostRegressor

    return Cat(CatBoostRegressor, threads=-1).fit(X, y)


def _rounds(folder: Path, fold: int, peer: bool) -> Iterator[list[Any]]:
    """For each round, the table, its test rows, and the seconds for one of them and for all."""
    for entry, X, new in tables(folder, fold):
        if entry.name in TABLES:
            y, _ = X.pop(entry["target"]), new.pop(entry["target"])
            model, spent = _fitted(X, y, peer), 0.0
            while spent < _WARM_UP:
                spent += timed(model.predict, new)[1]
            rows = [new.iloc[[place]] for place in range(_SINGLE_ROWS)]
            for _ in range(_ROUNDS):
                one = np.median([timed(model.predict, row)[1] for row in rows])
                yield [entry.name, len(new), one, timed(model.predict, new)[1]]


def serve(folder: str, fold: str, contestant: str) -> None:
    """Answers each line of standard input with the next round, as JSON."""
    warnings.simplefilter("ignore")
    rounds = _rounds(Path(folder), int(fold), peer=contestant == "CatBoost")
    for _ in sys.stdin:
        print(json.dumps(next(rounds)), flush=True)


def _started(source: Path, folder: Path, fold: int, contestant: str) -> Any:
    """A process with the package of ``source`` and the benchmarks of this version."""
    paths = os.pathsep.join(map(str, [source, source / "plugins", ROOT]))
    program = f"import sys, {__package__}.predictions as own; own.serve(*sys.argv[1:])"
    return subprocess.Popen(
        [sys.executable, "-c", program, str(folder.resolve()), str(fold), contestant],
        cwd=source,
        env=os.environ | {ALL_CORES: "1", "PYTHONPATH": paths},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def _next_round(process: Any) -> Any:
    print(file=process.stdin, flush=True)
    return json.loads(process.stdout.readline())


def _check_out(target: Path) -> None:
    command = ["git", "archive", RELEASE, "lorp_opt", "plugins"]
    archive = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    subprocess.run(["tar", "-x"], cwd=target, input=archive, check=True)


def main(folder: Path, fold: int) -> None:
    rows = []
    with tempfile.TemporaryDirectory() as release, ExitStack() as stack:
        _check_out(Path(release))
        sources = {"this version": ROOT, RELEASE: Path(release), "CatBoost": ROOT}
        processes = [
            stack.enter_context(_started(source, folder, fold, contestant))
            for contestant, source in sources.items()
        ]
        for _ in TABLES:
            rounds = [[_next_round(each) for each in processes] for _ in range(_ROUNDS)]
            name, size = rounds[0][0][:2]
            times = 1000 * np.median([[each[2:] for each in turns] for turns in rounds], axis=0)
            for count, (now, then, other) in zip((1, size), times.T, strict=True):
                figures = f"{now:.1f}", f"{then:.1f}", f"{other:.1f}", f"{now / then:.2f}"
                rows.append([name, f"{count:,}", *figures, f"{now / other:.1f}"])
    header = ["table", "rows", "ms", RELEASE, "CatBoost", f"over {RELEASE}", "over CatBoost"]
    publish(PAGE, "predictions", header, rows)


if __name__ == "__main__":
    main(*arguments(__doc__))
