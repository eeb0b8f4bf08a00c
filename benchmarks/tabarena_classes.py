"""TabArena's classification tables: ``python -m benchmarks.tabarena_classes FOLDER [FOLD]``.

The folder is as in ``folders.py``. Its ``published.csv`` has other systems' error on fold 0.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from catboost import CatBoostClassifier

from lorp_opt import LossRankClassifier, LossRankWarning

from .folders import Cat, arguments, cpu, tables, test_error
from .publish import geometric_mean, publish, warm_up
from .tabarena import PUBLISHED, marked

LARGE_ROWS = 4000


def main(folder: Path, fold: int) -> None:
    warnings.simplefilter("ignore", LossRankWarning)
    measured = {}
    warm_up()
    for entry, train, test in tables(folder, fold):
        y, truth = (each.pop(entry["target"]).astype(str) for each in (train, test))
        own = measured[entry.name] = {"rows": entry["rows"], "classes": entry["classes"]}
        model, own["seconds"] = cpu(LossRankClassifier().fit, train, y)
        own["error"], own["peer_seconds"] = test_error(model, test, truth), np.nan
        if entry["classes"] == 2:  # with more, and many columns of labels, it takes too long
            own["peer_seconds"] = cpu(Cat(CatBoostClassifier).fit, train, y)[1]
        print(entry.name, own, flush=True)
    found = pd.DataFrame(measured).T.sort_values("rows")
    if fold:  # nothing is published for it
        print(geometric_mean(found["error"]), found.sum())
        return
    published = pd.read_csv(folder / "published.csv", index_col="name").loc[found.index]
    errors = found[["error"]].join(published[list(PUBLISHED)])
    ratios = errors.div(published["catboost"], axis=0)

    def line(name: str, rows: str, scores: pd.Series, part: pd.DataFrame | None) -> list[str]:
        totals = (
            [np.nan] * 2 if part is None else part[["seconds", "peer_seconds"]].sum(skipna=False)
        )
        times = ["" if np.isnan(each) else f"{each:.1f}" for each in totals]
        return [name, rows, *marked(scores), *times]

    rows = [
        line(k, f"{own['rows']:,.0f}", ratios.loc[k], found.loc[[k]]) for k, own in found.iterrows()
    ]
    parts = {
        "all": found,
        f"over {LARGE_ROWS:,} rows": found[found["rows"] > LARGE_ROWS],
        "two classes": found[found["classes"] == 2],
    }
    for name, part in parts.items():
        rows.append(line(f"**{name}**", "", ratios.loc[part.index].apply(geometric_mean), part))
    rows.append(line("**median**", "", ratios.median(), None))
    header = ["table", "rows", "lorp-opt", *PUBLISHED.values()]
    publish("benchmarks.md", "tabarena classes", [*header, "seconds", "CatBoost's"], rows)


if __name__ == "__main__":
    main(*arguments(__doc__))
