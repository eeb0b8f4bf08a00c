"""The figures of a fitted model."""

from collections.abc import Sequence
from math import ceil
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from ..common.errors import unknown
from ..common.types import Array, Params
from ..inputs.columns import Column
from ..model.model import Model
from ..plugin.solving import PATH_PARAMETER
from .summary import column_title, family_ranking, trials

_BLUE, _ORANGE, _GREY = "#3b6ea5", "#d9822b", "#9aa3ad"


def plot_ranking(model: BaseEstimator, *, figure: Figure | None = None) -> Figure:
    """How far each family's best is behind the winner."""
    fitted = _fitted(model)
    ranking = family_ranking(fitted)
    figure = figure or Figure((7, 1.1 + 0.4 * len(ranking)), layout="constrained")
    axes = figure.subplots()
    bars = axes.barh(range(len(ranking)), [row["behind"] for row in ranking], color=_BLUE)
    notes = [
        f"{row['behind']:.1f}"
        + (f" on {row['rows']:,} rows" if row["rows"] < fitted.n_rows else "")
        for row in ranking
    ]
    axes.bar_label(bars, ["winner", *notes[1:]], padding=4)
    axes.set_yticks(range(len(ranking)), [row["family"] for row in ranking])
    axes.set(xlabel="nats behind the winner (loss rank + code length)")
    axes.set_xlim(0, 1.3 * max(1, *(row["behind"] for row in ranking)))
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    return figure


def plot_scores(model: BaseEstimator, *, figure: Figure | None = None) -> Figure:
    """Each family's score against its main parameter, on the rows where it has most trials."""
    fitted = _fitted(model)
    families = [row["family"] for row in family_ranking(fitted)]
    figure, panels = _panels(figure, len(families))
    for family, axes in zip(families, panels, strict=True):
        own = [row for row in trials(fitted) if row["family"] == family]
        sizes = [row["rows"] for row in own]
        usual = max(sizes, key=sizes.count)
        own = [row for row in own if row["rows"] == usual]
        name, points = _main_parameter(family, own)
        x, scores = np.array(points).T
        axes.scatter(x, scores, color=_BLUE, s=18)
        axes.scatter(x[scores.argmin()], scores.min(), color=_ORANGE, s=45)
        if x.min() > 0 and x.max() > 30 * x.min():
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
            axes.xaxis.set_minor_formatter(NullFormatter())
        middle, reach = (scores.max() + scores.min()) / 2, max(0.6 * np.ptp(scores), 1)
        axes.set_ylim(middle - reach, middle + reach)
        axes.ticklabel_format(axis="y", useOffset=False, style="plain")
        sampled = f" ({own[0]['rows']:,} rows)" if own[0]["rows"] < fitted.n_rows else ""
        axes.set(title=family + sampled, xlabel=name, ylabel="score (nats)")
    return figure


def plot_fit(model: BaseEstimator, *, figure: Figure | None = None) -> Figure:
    """Held-out predictions against the targets, with residuals; or a confusion matrix."""
    fitted = _fitted(model)
    coding, held_out = fitted.preparation.coding, fitted.calibration.held_out
    if coding.classes is not None:
        figure = figure or Figure((5.5, 4.5), layout="constrained")
        _confusion(
            figure.subplots(),
            coding.classes,
            *(coding.indicators(v).argmax(axis=1) for v in (fitted.y, held_out)),
        )
        return figure
    observed, predicted = (coding.decode(v).reshape(len(v), -1).T for v in (fitted.y, held_out))
    figure = figure or Figure((9, 3.6 * len(observed)), layout="constrained")
    grid = figure.subplots(len(observed), 2, squeeze=False)
    for (left, right), y, guess in zip(grid, observed, predicted, strict=True):
        left.scatter(guess, y, s=9, alpha=0.5, color=_BLUE)
        left.axline((y.mean(), y.mean()), slope=1, color=_GREY)
        left.set(xlabel="held-out prediction", ylabel="observed")
        right.scatter(guess, y - guess, s=9, alpha=0.5, color=_BLUE)
        right.axhline(0, color=_GREY)
        right.set(xlabel="held-out prediction", ylabel="residual")
    return figure


def plot_effects(
    model: BaseEstimator,
    features: Sequence[str | int] | None = None,
    *,
    figure: Figure | None = None,
) -> Figure:
    """The mean prediction as one feature varies. By default, for the 12 most relevant."""
    fitted = _fitted(model)
    preparation, relevance = fitted.preparation, fitted.relevance
    usable = [preparation.names[i] for i in np.argsort(-relevance) if preparation.columns[i].width]
    for name in features or ():
        if name not in usable:
            raise unknown("feature", name, usable)
    places = [preparation.names.index(name) for name in features or usable[:12]]
    figure, panels = _panels(figure, len(places), sharey=True)
    for place, axes in zip(places, panels, strict=True):
        column = preparation.columns[place]
        grid, means = _effect(fitted, column, preparation.sources == place)
        if column.kind == "label":
            lines = axes.plot(means, "o")
            _name_ticks(axes.xaxis, [level or "(empty)" for level in grid], rotation=40, ha="right")
        else:
            lines = axes.plot(grid, means)
            axes.tick_params("x", labelrotation=30 * (column.kind == "date"))
        title = f"{column_title(column.name)[:32]} ({relevance[place]:.0%})"
        axes.set_title(title, parse_math=False)
    classes = preparation.coding.classes
    panels[0].set_ylabel("mean prediction" if classes is None else "mean class score")
    if classes is not None:
        for text in figure.legend(
            lines, [f" {c}" for c in classes], loc="outside right upper"
        ).get_texts():
            text.set_parse_math(False)
    return figure


def _fitted(model: BaseEstimator) -> Model:
    check_is_fitted(model)
    return model._model


def _panels(figure: Figure | None, count: int, sharey: bool = False) -> tuple[Figure, list[Axes]]:
    columns = min(count, 3)
    rows = ceil(count / columns)
    figure = figure or Figure((0.6 + 3 * columns, 2.7 * rows), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, sharey=sharey).flat)
    for spare in panels[count:]:
        spare.remove()
    return figure, panels[:count]


def _main_parameter(family: str, rows: list[Params]) -> tuple[str, list[tuple[float, float]]]:
    """The first searched number that varies, or else the degrees of freedom."""
    for key, value in rows[0]["params"].items():
        points = [(row["params"][key], row["score"]) for row in rows if key in row["params"]]
        number = isinstance(value, int | float) and not key.endswith(f".{PATH_PARAMETER}")
        if (
            key.startswith(f"{family}.")
            and number
            and 2 * len(points) > len(rows)
            and len(dict(points)) > 1
        ):
            return key.partition(".")[2], points
    if rows[0]["degrees_of_freedom"] is None:
        return "trial", [(row["trial"], row["score"]) for row in rows]
    return "degrees of freedom", [(row["degrees_of_freedom"], row["score"]) for row in rows]


def _effect(fitted: Model, column: Column, encoded: Array) -> tuple[Any, Array]:
    raw, coding = fitted.raw, fitted.preparation.coding
    grid: Any = column.levels
    if column.kind != "label":
        grid = np.unique(np.quantile(raw[:, encoded][:, 0], np.linspace(0.01, 0.99, 25)))
        grid = pd.to_datetime(grid, unit="s") if column.kind == "date" else grid
    background = raw[:: max(len(raw) // 40, 1)]
    rows = np.repeat(background[None], len(grid), axis=0)
    rows[:, :, encoded] = column.encode(pd.Series(grid))[:, None]
    outputs = fitted.outputs_at(rows.reshape(-1, raw.shape[1]))
    means = outputs.reshape(len(grid), len(background), -1).mean(axis=1)
    return grid, coding.decode(means) if coding.classes is None else coding.indicators(means)


def _confusion(axes: Axes, classes: Array, observed: Array, predicted: Array) -> None:
    counts = np.zeros((len(classes), len(classes)), dtype=int)
    np.add.at(counts, (observed, predicted), 1)
    axes.imshow(counts, cmap="Blues", vmin=0, vmax=1.6 * counts.max())
    for (row, column), count in np.ndenumerate(counts):
        axes.text(column, row, str(count or ""), ha="center", va="center")
    _name_ticks(axes.xaxis, classes, rotation=40, ha="right")
    _name_ticks(axes.yaxis, classes)
    axes.set(xlabel="held-out prediction", ylabel="observed")


def _name_ticks(axis: Any, names: Any, **style: Any) -> None:
    axis.set_ticks(range(len(names)), [str(name)[:20] for name in names], parse_math=False, **style)
