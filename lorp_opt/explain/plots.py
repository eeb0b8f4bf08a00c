"""The figures of a fitted model."""

from collections.abc import Sequence
from math import ceil

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from ..common.errors import unknown
from ..model.model import Model
from . import panels
from .ranking import family_ranking
from .words import column_title


def plot_ranking(model: BaseEstimator, *, figure: Figure | None = None) -> Figure:
    """How far each family's best is behind the winner.

    Args:
        model: A fitted regressor or classifier.
        figure: The figure to draw in. By default a new one, which pyplot does not know.

    Returns:
        The figure.

    Example:
        >>> from lorp_opt import LossRankRegressor
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True)
        >>> model = LossRankRegressor(families="lbfr", n_trials=3).fit(X, y)
        >>> figure = plot_ranking(model)
    """
    fitted = _fitted(model)
    ranking = [row for row in family_ranking(fitted) if row["behind"] is not None]
    figure = figure or Figure((7, 1.1 + 0.4 * len(ranking)), layout="constrained")
    axes = figure.subplots()
    bars = axes.barh(range(len(ranking)), [row["behind"] for row in ranking], color=panels.BLUE)
    notes = [
        f"{row['behind']:.1f}"
        + (f" on {row['rows']:,} rows" if row["rows"] < fitted.search.n_rows else "")
        for row in ranking
    ]
    if ranking[0]["family"] == fitted.search.results["family"][0]:
        notes[0] = "winner"
    axes.bar_label(bars, notes, padding=4)
    axes.set_yticks(range(len(ranking)), [row["family"] for row in ranking])
    axes.set(xlabel="nats behind the winner (loss rank + code length)")
    gaps = [row["behind"] for row in ranking]
    axes.set_xlim(1.6 * min(gaps), 1.3 * max(1, *gaps))
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def plot_scores(model: BaseEstimator, *, figure: Figure | None = None) -> Figure:
    """Each family's score against its main parameter, on the rows where it has most trials.

    Args:
        model: A fitted regressor or classifier.
        figure: The figure to draw in. By default a new one, which pyplot does not know.

    Returns:
        The figure.

    Example:
        >>> from lorp_opt import LossRankRegressor
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True)
        >>> model = LossRankRegressor(families="lbfr", n_trials=3).fit(X, y)
        >>> figure = plot_scores(model)
    """
    fitted = _fitted(model)
    families = [row["family"] for row in family_ranking(fitted)]
    figure, grid = _grid(figure, len(families))
    for family, axes in zip(families, grid, strict=True):
        axes.set_title(panels.draw_scores(axes, fitted, family))
    return figure


def plot_fit(model: BaseEstimator, *, figure: Figure | None = None) -> Figure:
    """Held-out predictions against the targets, with residuals; or a confusion matrix.

    Args:
        model: A fitted regressor or classifier.
        figure: The figure to draw in. By default a new one, which pyplot does not know.

    Returns:
        The figure.

    Example:
        >>> from lorp_opt import LossRankRegressor
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True)
        >>> model = LossRankRegressor(families="lbfr", n_trials=3).fit(X, y)
        >>> figure = plot_fit(model)
    """
    fitted = _fitted(model)
    if not len(fitted.y):
        raise ValueError("plot_fit shows training rows, and with keep_rows=False none is kept.")
    if fitted.preparation.coding.classes is not None:
        figure = figure or Figure((5.5, 4.5), layout="constrained")
        panels.draw_confusion(figure.subplots(), fitted)
        return figure
    pairs = panels.held_out_pairs(fitted)
    figure = figure or Figure((9, 3.6 * len(pairs)), layout="constrained")
    grid = figure.subplots(len(pairs), 2, squeeze=False)
    for (left, right), pair in zip(grid, pairs, strict=True):
        panels.draw_agreement(left, *pair)
        panels.draw_residuals(right, *pair)
    return figure


def plot_effects(
    model: BaseEstimator,
    features: Sequence[str | int] | None = None,
    *,
    figure: Figure | None = None,
) -> Figure:
    """The mean prediction as one feature varies. By default, for the 12 most relevant.

    A column of free text has no such curve.

    Args:
        model: A fitted regressor or classifier.
        features: Their names or positions.
        figure: The figure to draw in. By default a new one, which pyplot does not know.

    Returns:
        The figure.

    Example:
        >>> from lorp_opt import LossRankRegressor
        >>> from sklearn.datasets import load_diabetes
        >>> X, y = load_diabetes(return_X_y=True)
        >>> model = LossRankRegressor(families="lbfr", n_trials=3).fit(X, y)
        >>> figure = plot_effects(model, [2, 8])
    """
    fitted = _fitted(model)
    preparation, relevance = fitted.preparation, fitted.relevance
    columns = (preparation.columns[place] for place in np.argsort(-relevance))
    usable = [column.name for column in columns if column.width and not column.text]
    if not usable:
        raise ValueError("The model has only free text, which has no curve to plot.")
    for name in features or ():
        if name not in usable:
            raise unknown("feature", name, usable)
    places = [preparation.names.index(name) for name in features or usable[:12]]
    figure, grid = _grid(figure, len(places), sharey=True)
    for place, axes in zip(places, grid, strict=True):
        panels.draw_effect(axes, *panels.effect(fitted, place))
        title = f"{column_title(preparation.names[place])[:32]} ({relevance[place]:.0%})"
        axes.set_title(title, parse_math=False)
    grid[0].set_ylabel(f"mean {fitted.kind.predicts}")
    if (classes := preparation.coding.classes) is not None:
        names = [f" {name}" for name in classes]  # a leading underscore would hide one
        for text in figure.legend(grid[0].lines, names, loc="outside right upper").get_texts():
            text.set_parse_math(False)
    return figure


def _fitted(model: BaseEstimator) -> Model:
    check_is_fitted(model)
    return model._model


def _grid(figure: Figure | None, count: int, sharey: bool = False) -> tuple[Figure, list[Axes]]:
    columns = min(count, 3)
    rows = ceil(count / columns)
    figure = figure or Figure((0.6 + 3 * columns, 2.7 * rows), layout="constrained")
    grid = list(figure.subplots(rows, columns, squeeze=False, sharey=sharey).flat)
    for spare in grid[count:]:
        spare.remove()
    return figure, grid[:count]
