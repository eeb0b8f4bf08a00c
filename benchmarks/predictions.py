"""The time of a prediction: ``python -m benchmarks.predictions FOLDER [FOLD]``.

The folder is that of ``tabarena.py``. It needs the git history, and an idle machine. This version,
an earlier release and CatBoost each fit the tables in a process of their own, at default threads.
The times are those of a process that keeps predicting, as a server does.
"""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

from . import ALL_CORES
from .folders import Cat, arguments, tables
from .publish import publish, regressor, timed

PAGE = "benchmarks.md"
TABLES = ("airfoil", "concrete", "miami", "california")
RELEASE = "7f190d8"
ROOT = Path(__file__).parents[1]
_SINGLE_ROWS, _BATCHES = 101, 9  # that are timed; the median counts
_WARM_UP = 3  # seconds of predictions before those, in which loops are compiled or loaded


def _fitted(X: Any, y: Any, peer: bool) -> Any:
    if not peer:
        return regressor(X, y)
    from catboost import CatBoostRegressor

    return Cat(CatBoostRegressor, threads=-1).fit(X, y)


def _median_ms(model: Any, frames: list[Any]) -> float:
    times = [timed(model.predict, X)[1] for X in frames]
    return 1000 * sorted(times)[len(times) // 2]


def print_times(folder: str, fold: str, contestant: str) -> None:
    """Each table's test rows, and the milliseconds for one of them and for all, as JSON."""
    warnings.simplefilter("ignore")
    found = {}
    for entry, X, new in tables(Path(folder), int(fold)):
        if entry.name in TABLES:
            y, _ = X.pop(entry["target"]), new.pop(entry["target"])
            model = _fitted(X, y, peer=contestant == "CatBoost")
            rows = [new.iloc[[place]] for place in range(_SINGLE_ROWS)]
            batches, spent = [new] * _BATCHES, 0.0
            while spent < _WARM_UP:
                spent += timed(model.predict, new)[1]
            found[entry.name] = len(new), _median_ms(model, rows), _median_ms(model, batches)
    print(json.dumps(found))


def _times(source: Path, folder: Path, fold: int, contestant: str) -> dict[str, list[float]]:
    """From a new process, with the package of ``source`` and the benchmarks of this version."""
    paths = os.pathsep.join(map(str, [source, source / "plugins", ROOT]))
    program = f"import sys, {__package__}.predictions as own; own.print_times(*sys.argv[1:])"
    done = subprocess.run(
        [sys.executable, "-c", program, str(folder.resolve()), str(fold), contestant],
        cwd=source,
        env=os.environ | {ALL_CORES: "1", "PYTHONPATH": paths},
        stdout=subprocess.PIPE,
        check=True,
    )
    return dict(json.loads(done.stdout.splitlines()[-1]))


def _check_out(target: Path) -> None:
    command = ["git", "archive", RELEASE, "lorp_opt", "plugins"]
    archive = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    subprocess.run(["tar", "-x"], cwd=target, input=archive, check=True)


def main(folder: Path, fold: int) -> None:
    with tempfile.TemporaryDirectory() as release:
        _check_out(Path(release))
        before = _times(Path(release), folder, fold, RELEASE)
    own, peer = (_times(ROOT, folder, fold, each) for each in ("this version", "CatBoost"))
    rows = []
    for name in own:
        for place, count in ((1, 1), (2, own[name][0])):
            now, then, other = (each[name][place] for each in (own, before, peer))
            figures = f"{now:.1f}", f"{then:.1f}", f"{other:.1f}", f"{now / then:.2f}"
            rows.append([name, f"{count:,}", *figures, f"{now / other:.1f}"])
    header = ["table", "rows", "ms", RELEASE, "CatBoost", f"over {RELEASE}", "over CatBoost"]
    publish(PAGE, "predictions", header, rows)


if __name__ == "__main__":
    main(*arguments(__doc__))
