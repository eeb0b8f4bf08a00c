"""The options of each estimator that the bundled providers are known to be right for.

A library has more options than any list, and gains new ones. So a provider serves an estimator only
if every option that is not listed here is at its default. Otherwise the search makes plain fits.
A provider may still refuse some values of an option that is listed.
"""

from functools import cache
from typing import Any

from lorp_opt.plugin import Params

_ANY = "random_state n_jobs verbose warm_start copy_X"  # no provider depends on these
_LINEAR = "alpha fit_intercept solver tol max_iter"
_RIDGE = f"{_LINEAR} positive"
_LASSO = f"{_RIDGE} l1_ratio precompute selection"
_LINEAR_CLASSIFIER = f"{_LINEAR} C penalty class_weight dual"
_SVM = "C kernel gamma degree coef0 tol max_iter shrinking cache_size"
_NEIGHBORS = "n_neighbors weights algorithm leaf_size metric metric_params p"
_TREES = """n_estimators criterion max_depth max_features max_leaf_nodes min_samples_leaf
    min_samples_split min_weight_fraction_leaf min_impurity_decrease ccp_alpha"""
_FOREST = f"{_TREES} bootstrap max_samples class_weight monotonic_cst oob_score"
_BOOSTING = "loss learning_rate n_iter_no_change validation_fraction tol"

# By the name of the exact class, without any ending "Regressor" or "Classifier".
_KNOWN = {
    "sklearn.LinearRegression": _RIDGE,
    "sklearn.Ridge": f"{_RIDGE} class_weight",
    "sklearn.Lasso": _LASSO,
    "sklearn.ElasticNet": _LASSO,
    "sklearn.Poisson": _LINEAR,
    "sklearn.Gamma": _LINEAR,
    "sklearn.Tweedie": f"{_LINEAR} power link",
    "sklearn.LogisticRegression": f"{_LINEAR_CLASSIFIER} l1_ratio",
    "sklearn.LinearSVC": _LINEAR_CLASSIFIER,
    "sklearn.SVC": f"{_SVM} class_weight break_ties decision_function_shape",
    "sklearn.SVR": f"{_SVM} epsilon",
    "sklearn.KernelRidge": "alpha kernel gamma degree coef0 kernel_params",
    "sklearn.KNeighbors": _NEIGHBORS,
    "sklearn.RandomForest": _FOREST,
    "sklearn.ExtraTrees": _FOREST,
    "sklearn.GradientBoosting": f"{_TREES} {_BOOSTING} subsample alpha",
    "sklearn.HistGradientBoosting": f"""{_BOOSTING} max_iter max_depth max_features max_leaf_nodes
        min_samples_leaf max_bins l2_regularization quantile class_weight categorical_features
        monotonic_cst interaction_cst early_stopping scoring""",
    "lightgbm.LGBM": """n_estimators objective alpha tweedie_variance_power num_class metric
        learning_rate num_leaves max_depth max_bin subsample_for_bin min_split_gain
        min_gain_to_split min_child_samples min_data_in_leaf min_child_weight
        min_sum_hessian_in_leaf subsample bagging_fraction subsample_freq bagging_freq
        colsample_bytree feature_fraction colsample_bynode reg_alpha lambda_l1 reg_lambda lambda_l2
        path_smooth extra_trees cat_smooth cat_l2 monotone_constraints class_weight is_unbalance
        scale_pos_weight importance_type verbosity seed num_threads deterministic force_col_wise
        force_row_wise early_stopping_round early_stopping_rounds early_stopping n_iter_no_change
        early_stopping_min_delta first_metric_only""",
    "xgboost.XGB": """n_estimators booster objective quantile_alpha tweedie_variance_power num_class
        eval_metric base_score learning_rate max_depth max_leaves max_bin grow_policy tree_method
        gamma min_child_weight max_delta_step subsample colsample_bytree colsample_bylevel
        colsample_bynode reg_alpha reg_lambda scale_pos_weight num_parallel_tree missing
        monotone_constraints interaction_constraints enable_categorical feature_types
        max_cat_to_onehot max_cat_threshold importance_type verbosity device
        early_stopping_rounds""",
    "catboost.CatBoost": """iterations n_estimators num_trees num_boost_round loss_function
        objective eval_metric learning_rate eta depth max_depth l2_leaf_reg reg_lambda border_count
        max_bin random_strength bagging_temperature bootstrap_type subsample rsm colsample_bylevel
        grow_policy min_data_in_leaf min_child_samples max_leaves num_leaves
        leaf_estimation_iterations one_hot_max_size cat_features class_weights auto_class_weights
        scale_pos_weight nan_mode random_seed thread_count silent logging_level allow_writing_files
        train_dir""",
}


def known_kind(estimator: Any, only: str | None = None) -> str | None:
    """Such as ``lightgbm.LGBM``, or None if the class or any option that is set is not listed.

    It needs no import of the estimator's library, and a subclass has another name. With ``only``,
    any other kind is None too, which spares reading the options.
    """
    cls: type = type(estimator)
    stem = cls.__qualname__.removesuffix("Regressor").removesuffix("Classifier")
    kind = f"{cls.__module__.partition('.')[0]}.{stem}"
    if kind not in _KNOWN or only not in (None, kind):
        return None
    options, defaults = estimator.get_params(deep=False), _defaults(cls)
    unlisted = options.keys() - f"{_ANY} {_KNOWN[kind]}".split()
    untouched = all(name in defaults and repr(options[name]) == defaults[name] for name in unlisted)
    return kind if untouched else None


@cache
def _defaults(cls: type) -> Params:
    """Each option's default, as its ``repr``: NaN and arrays cannot be compared by ``==``."""
    return {name: repr(value) for name, value in cls().get_params(deep=False).items()}
