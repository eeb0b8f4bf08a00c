"""Saving and loading fitted estimators."""

import os
from typing import Any

from sklearn.utils.validation import check_is_fitted

from ..model.file.archive import naming_damage, read_model, write_model
from ..model.model import Model
from ..plugin import registry
from ..plugin.regressor import RegressorFamily
from ..search.space import as_list
from .base import LossRankEstimator
from .classifier import LossRankClassifier
from .regressor import LossRankRegressor
from .stored_options import restored_options


def save(model: LossRankEstimator, path: str | os.PathLike[str]) -> None:
    """Write a fitted regressor or classifier, atomically and without pickle.

    The file holds up to 2,000 training rows, and more for families that predict from them. With
    ``keep_rows=False`` it holds none.

    Args:
        model: A fitted regressor or classifier.
        path: Where to write it.

    Example:
        >>> save(model, "model.lorp")  # doctest: +SKIP
    """
    if not isinstance(model, LossRankEstimator):
        raise TypeError(f"save takes a LossRankRegressor or LossRankClassifier, not {model!r}.")
    check_is_fitted(model)
    write_model(model._model, path)


def load(path: str | os.PathLike[str], *, families: Any = None) -> Any:
    """Read a model file. No code in it is run.

    Args:
        path: A file written by :func:`save`.
        families: The configured families that are not installed plugins, such as a ``BlackBox``
            or an ``LBFR`` with a basis function.

    Returns:
        A fitted regressor or classifier, without its study.

    Example:
        >>> model = load("model.lorp")  # doctest: +SKIP
    """
    given = [registry.resolve(each, RegressorFamily) for each in as_list(families or [])]
    model = read_model(path, given)
    with naming_damage(path):
        return as_estimator(model, **restored_options(model))


def as_estimator(model: Model, study: Any = None, **options: Any) -> Any:
    """A fitted regressor or classifier that holds ``model``."""
    kind = LossRankRegressor if model.preparation.coding.classes is None else LossRankClassifier
    return kind(**options)._adopt(model, study)
