"""Whether a study's best trial is the model to use: ``python -m benchmarks.winner FOLDER...``.

Each folder is as in ``folders.py``, and folds 1 and 2 are used. Each family's leader is built from
its trial, and all are judged on the test rows.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
from sklearn.metrics import log_loss, mean_squared_error

from lorp_opt import LossRankClassifier, LossRankObjective, LossRankRegressor, LossRankWarning

from .folders import cpu, tables
from .publish import geometric_mean, publish

FOLDS, TRAINING_ROWS, TEST_ROWS = (1, 2), 5000, 4000


def error(model: Any, X: pd.DataFrame, y: pd.Series) -> float:
    if hasattr(model, "classes_"):
        return log_loss(y, model.predict_proba(X), labels=model.classes_)
    return mean_squared_error(y, model.predict(X))


def measure(X: pd.DataFrame, new: pd.DataFrame, target: str, classify: bool) -> dict[str, Any]:
    y, truth = (each.pop(target).astype(str if classify else float) for each in (X, new))
    blend, seconds = cpu((LossRankClassifier if classify else LossRankRegressor)().fit, X, y)
    study, objective = blend.study_, LossRankObjective(X, y, classify=classify)
    results = pd.DataFrame(blend.results_).dropna(subset="score")
    leaders = results.drop_duplicates("family").set_index("family")["trial"]
    errors = {k: error(objective.build(study.trials[v]), new, truth) for k, v in leaders.items()}
    winner, best = study.best_trial.params["family"], min(errors, key=errors.__getitem__)
    assert leaders[winner] == study.best_trial.number == blend.results_["trial"][0]
    return {
        "winner": winner,
        "best": best,
        "ratio": errors[winner] / errors[best],
        "over blend": errors[winner] / error(blend, new, truth),
        "blend": error(blend, new, truth),
        "seconds": seconds,
    }


def main(folder: Path) -> None:
    measured = []
    for fold in FOLDS:
        for entry, *parts in tables(folder, fold):
            train, test = (
                part.sample(min(len(part), most), random_state=0)
                for part, most in zip(parts, (TRAINING_ROWS, TEST_ROWS), strict=True)
            )
            classify = "classes" in entry
            measured.append({"table": entry.name} | measure(train, test, entry["target"], classify))
            print(measured[-1], flush=True)
    found = pd.DataFrame(measured)

    def line(name: str, own: pd.DataFrame) -> list[str]:
        names = [", ".join(dict.fromkeys(own[key])) for key in ("winner", "best")]
        ratios = [
            f"{geometric_mean(own[key].to_numpy(float)):.3f}" for key in ("ratio", "over blend")
        ]
        return [name, *(names if len(own) == len(FOLDS) else ["", ""]), *ratios]

    rows = [line(name, own) for name, own in found.groupby("table", sort=False)]
    header = ["table", "best trial", "best on the test rows", "error over that", "over the blend's"]
    place = "winner classes" if classify else "winner numbers"
    publish("benchmarks.md", place, header, [*rows, line("**all**", found)])


if __name__ == "__main__":
    warnings.simplefilter("ignore", LossRankWarning)
    for argument in sys.argv[1:] or sys.exit(__doc__):
        main(Path(argument))
