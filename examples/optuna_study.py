"""The loss rank in your own Optuna study, beside a parameter of your own."""

from pathlib import Path

import optuna
import pandas as pd

import lorp_opt

table = pd.read_csv(Path(__file__).with_name("concrete.csv")).drop_duplicates()
X = table.sample(200, random_state=0)
y = X.pop("compressive_strength")
COLUMNS = {"all": list(X), "no age": [name for name in X if name != "age"]}


def objective(trial: optuna.Trial) -> float:
    columns = COLUMNS[trial.suggest_categorical("columns", list(COLUMNS))]
    return lorp_opt.LossRankObjective(X[columns], y)(trial)


study = optuna.create_study(sampler=lorp_opt.LossRankObjective(X, y).sampler())
study.optimize(objective, n_trials=40)

chosen = study.best_params["columns"]
model = lorp_opt.LossRankObjective(X[COLUMNS[chosen]], y).build(study)  # the blend
test = table.drop(X.index)
print(f"columns: {chosen}; family: {model.best_family_}")
print(f"test R²: {model.score(test, test['compressive_strength']):.2f}")
