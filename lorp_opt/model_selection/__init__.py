"""Searches over the user's own estimator, under the names that their code already has.

``GridSearchCV``, ``RandomizedSearchCV``, ``OptunaSearchCV`` and ``cross_val_score`` are lorp-opt's.
Every other public name of ``sklearn.model_selection`` is here too, as scikit-learn's own object, so
that a whole import line can be changed.
"""

from typing import TYPE_CHECKING, Any

from sklearn import model_selection as _sklearn

from .optuna_search import OptunaSearchCV
from .sklearn_searches import GridSearchCV, RandomizedSearchCV
from .validation import cross_val_score

_OURS = ("GridSearchCV", "OptunaSearchCV", "RandomizedSearchCV", "cross_val_score")
# Until they are enabled, scikit-learn answers for these with an ImportError that says how.
_EXPERIMENTAL = ("HalvingGridSearchCV", "HalvingRandomSearchCV")


def _public_names() -> list[str]:
    """Those of the installed scikit-learn, whose ``__all__`` may list some that are not enabled."""
    return sorted({*_OURS, *(name for name in _sklearn.__all__ if name in vars(_sklearn))})


if TYPE_CHECKING:  # type checkers and editors need the names written out
    from sklearn.model_selection import (
        BaseCrossValidator,
        BaseShuffleSplit,
        FixedThresholdClassifier,
        GroupKFold,
        GroupShuffleSplit,
        HalvingGridSearchCV,
        HalvingRandomSearchCV,
        KFold,
        LearningCurveDisplay,
        LeaveOneGroupOut,
        LeaveOneOut,
        LeavePGroupsOut,
        LeavePOut,
        ParameterGrid,
        ParameterSampler,
        PredefinedSplit,
        RepeatedKFold,
        RepeatedStratifiedKFold,
        ShuffleSplit,
        StratifiedGroupKFold,
        StratifiedKFold,
        StratifiedShuffleSplit,
        TimeSeriesSplit,
        TunedThresholdClassifierCV,
        ValidationCurveDisplay,
        check_cv,
        cross_val_predict,
        cross_validate,
        learning_curve,
        permutation_test_score,
        train_test_split,
        validation_curve,
    )

    __all__ = [
        "BaseCrossValidator",
        "BaseShuffleSplit",
        "FixedThresholdClassifier",
        "GridSearchCV",
        "GroupKFold",
        "GroupShuffleSplit",
        "HalvingGridSearchCV",
        "HalvingRandomSearchCV",
        "KFold",
        "LearningCurveDisplay",
        "LeaveOneGroupOut",
        "LeaveOneOut",
        "LeavePGroupsOut",
        "LeavePOut",
        "OptunaSearchCV",
        "ParameterGrid",
        "ParameterSampler",
        "PredefinedSplit",
        "RandomizedSearchCV",
        "RepeatedKFold",
        "RepeatedStratifiedKFold",
        "ShuffleSplit",
        "StratifiedGroupKFold",
        "StratifiedKFold",
        "StratifiedShuffleSplit",
        "TimeSeriesSplit",
        "TunedThresholdClassifierCV",
        "ValidationCurveDisplay",
        "check_cv",
        "cross_val_predict",
        "cross_val_score",
        "cross_validate",
        "learning_curve",
        "permutation_test_score",
        "train_test_split",
        "validation_curve",
    ]
else:

    def __getattr__(name: str) -> Any:
        if name == "__all__":
            return _public_names()
        if name in _sklearn.__all__ or name in _EXPERIMENTAL:
            return getattr(_sklearn, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *_public_names(), "__all__"})
