"""The loss rank as the objective of your own Optuna study."""

from pathlib import Path

import optuna
import pandas as pd

import lorp_opt

table = pd.read_csv(Path(__file__).with_name("concrete.csv")).drop_duplicates()
train = table.sample(300, random_state=0)
test = table.drop(train.index)
target = "compressive_strength"

objective = lorp_opt.LossRankObjective(train.drop(columns=target), train[target])
study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0))
objective.enqueue_starts(study)
study.optimize(objective, n_trials=25)

errors = objective.build(study.best_trial).predict(test) - test[target]
print(f"best: {study.best_params}")
print(f"test R²: {1 - (errors**2).mean() / test[target].var():.2f}")
