"""The ``subset`` family as a scikit-learn feature selector."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.feature_selection import SelectorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from lorp_opt import LossRankObjective
from lorp_opt.plugin import Array

from .regressors.subset import BestSubset, Name


class LossRankSelector(SelectorMixin, BaseEstimator):
    """Keeps the columns of the linear model with the lowest loss rank plus code length.

    The arguments are those of :class:`BestSubset`. A target of text labels is classified.

    Attributes:
        support_: Whether each column is kept.
        exact_: Whether the subset is proved the best.

    Example:
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True)
        >>> LossRankSelector(size=2).fit(X, y).get_support(indices=True).tolist()
        [2, 8]
    """

    def __init__(
        self,
        *,
        aim: str = "identify",
        forced: Sequence[Name] = (),
        groups: Sequence[Sequence[Name]] = (),
        size: int | None = None,
    ) -> None:
        self.aim = aim
        self.forced = forced
        self.groups = groups
        self.size = size

    def fit(self, X: Any, y: Any) -> "LossRankSelector":
        family = BestSubset(aim=self.aim, forced=self.forced, groups=self.groups, size=self.size)
        model = LossRankObjective(X, y, families=[family]).build({})
        params = model.best_params_
        names = getattr(model, "feature_names_in_", range(model.n_features_in_))
        validate_data(self, X, skip_check_array=True)
        self.support_ = np.array([name in params["subset.features"] for name in names])
        self.exact_ = params["subset.exact"]
        return self

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return self.support_

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.target_tags.required = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
