"""Early stopping in LightGBM, XGBoost and CatBoost, on rows that a search holds back.

Each ``fit_…`` returns the values for ``set_params`` that give as many rounds without stopping.
"""

import warnings
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from sklearn.utils.class_weight import compute_sample_weight

from lorp_opt.plugin import Array, FittedRows, Params

_LIGHTGBM_PATIENCE = "early_stopping_round early_stopping_rounds early_stopping n_iter_no_change"
_LIGHTGBM_ROUNDS = """n_estimators num_iterations num_iteration n_iter num_tree num_trees num_round
    num_rounds nrounds num_boost_round max_iter"""
_CATBOOST_COLUMNS = ("cat_features", "text_features", "embedding_features")
# Their defaults depend on the number of rounds, so the final fit must not choose them anew.
_CATBOOST_DEFAULTS = ("leaf_estimation_iterations", "max_ctr_complexity")


def lacks_rows(estimator: Any, kind: str, fit_params: Collection[str]) -> bool:
    """Whether it is a regressor or classifier of this kind, or a subclass, with no ``eval_set``."""
    names = {f"{cls.__module__.partition('.')[0]}.{cls.__name__}" for cls in type(estimator).mro()}
    ours = not names.isdisjoint({f"{kind}Regressor", f"{kind}Classifier"})
    return ours and {"eval_set", "eval_X"}.isdisjoint(fit_params)


def lightgbm_patience(estimator: Any) -> Params:
    """The rounds that it waits for a gain, under each name by which they are set."""
    params = estimator.get_params()
    if not params.get("early_stopping_round", True):  # the main name overrules the others
        return {}
    return {
        name: params[name] for name in _LIGHTGBM_PATIENCE.split() if (params.get(name) or 0) > 0
    }


def xgboost_patience(estimator: Any) -> Params:
    rounds = estimator.early_stopping_rounds
    return {"early_stopping_rounds": rounds} if rounds else {}


def catboost_stops(estimator: Any, fit_params: Collection[str]) -> bool:
    params = estimator.get_params()
    waits = any(params.get(name) for name in ("early_stopping_rounds", "od_wait", "od_pval"))
    return waits or params.get("od_type") == "Iter" or "early_stopping_rounds" in fit_params


def fit_lightgbm(estimator: Any, rows: FittedRows, held: FittedRows) -> Params:
    given = _for_held(held, sample_weight="eval_sample_weight", init_score="eval_init_score")
    if estimator.class_weight is not None and hasattr(estimator, "predict_proba"):
        own = 1 if held.weights is None else held.weights
        given["eval_sample_weight"] = [own * _class_weights(estimator.class_weight, rows, held)]
    with warnings.catch_warnings():
        # LightGBM 4.7 prefers eval_X and eval_y, but does not encode the labels in eval_y.
        warnings.filterwarnings("ignore", "The argument 'eval_set' is deprecated")
        estimator.fit(rows.X, rows.y, **rows.params | given)
    rounds = int(estimator.best_iteration_ or estimator.n_iter_)  # DART has no best round
    rounds = max(rounds - _lightgbm_rounds(rows.params.get("init_model")), 1)
    params = estimator.get_params()
    names = [name for name in _LIGHTGBM_ROUNDS.split() if params.get(name) is not None]
    return dict.fromkeys(names, rounds) | dict.fromkeys(lightgbm_patience(estimator), 0)


def fit_xgboost(estimator: Any, rows: FittedRows, held: FittedRows) -> Params:
    given = _for_held(
        held, sample_weight="sample_weight_eval_set", base_margin="base_margin_eval_set"
    )
    estimator.fit(rows.X, rows.y, **{"verbose": False} | rows.params | given)
    earlier = _xgboost_rounds(rows.params.get("xgb_model"))
    rounds = max(int(estimator.best_iteration) + 1 - earlier, 1)
    return {"n_estimators": rounds, "early_stopping_rounds": None}


def fit_catboost(
    estimator: Any, rows: FittedRows, held: FittedRows, round_names: Sequence[str]
) -> Params:
    """CatBoost ignores its options for stopping when it has no rows to stop on, so they stay."""
    from catboost import Pool

    params = estimator.get_params()
    columns = {name: rows.params.get(name, params.get(name)) for name in _CATBOOST_COLUMNS}
    pool = Pool(
        held.X, held.y, weight=held.weights, baseline=held.params.get("baseline"), **columns
    )
    estimator.fit(rows.X, rows.y, **rows.params | {"eval_set": pool})
    name = next((name for name in round_names if name in params), round_names[0])
    rounds = max(int(estimator.tree_count_) - _catboost_rounds(rows.params.get("init_model")), 1)
    values: Params = {name: rounds, "use_best_model": False}
    chosen = estimator.get_all_params()
    values["eta" if "eta" in params else "learning_rate"] = chosen["learning_rate"]
    return values | {name: chosen[name] for name in _CATBOOST_DEFAULTS if name in chosen}


def _for_held(held: FittedRows, **names: str) -> Params:
    """The arguments that give ``fit`` these rows. ``names`` translates those with a value a row."""
    own = {
        to: [held.params[name]] for name, to in names.items() if held.params.get(name) is not None
    }
    return {"eval_set": [(held.X, held.y)]} | own


def _class_weights(class_weight: Any, rows: FittedRows, held: FittedRows) -> Array:
    """For each held row, the weight that its class has in the fit.

    LightGBM's ``eval_class_weight`` would balance those rows anew, and fail if they lack a class.
    """
    classes, firsts = np.unique(rows.y, return_index=True)
    alike = firsts[np.searchsorted(classes, held.y.ravel())]
    return compute_sample_weight(class_weight, rows.y)[alike]


# The rounds of the model that a fit continues: None, an estimator, a booster or a file. The final
# fit continues it too, so they are not among the rounds that it is given.


def _lightgbm_rounds(model: Any) -> int:
    from lightgbm import Booster

    if model is None:
        return 0
    booster = getattr(model, "booster_", model)
    booster = booster if isinstance(booster, Booster) else Booster(model_file=booster)
    return booster.current_iteration()


def _catboost_rounds(model: Any) -> int:
    from catboost import CatBoost

    if model is None:
        return 0
    return int((model if isinstance(model, CatBoost) else CatBoost().load_model(model)).tree_count_)


def _xgboost_rounds(model: Any) -> int:
    from xgboost import Booster

    if model is None:
        return 0
    booster = model.get_booster() if hasattr(model, "get_booster") else model
    booster = booster if isinstance(booster, Booster) else Booster(model_file=booster)
    return booster.num_boosted_rounds()
