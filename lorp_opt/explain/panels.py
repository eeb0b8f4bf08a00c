"""Single charts, each drawn on given axes. Figures and the report arrange them."""

from typing import Any

import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from sklearn import metrics

from ..common.types import Array, Params
from ..fitting.solving import PATH_PARAMETER
from ..model.model import Model
from .classes import confusion, held_out_probabilities, reliability
from .ranking import trials

BLUE, _ORANGE, _GREY = "#3b6ea5", "#d9822b", "#9aa3ad"
_EFFECT_ROWS = 600  # predictions for one column's curve, which is what a report's time goes on
_POINTS = 20  # along a curve
_DATE_POINTS = 50  # more, for a date's curve may have seasons
_TICKS = 4  # intervals on an axis: long numbers must fit side by side in a narrow panel
_LARGE = 100  # numbers above this may be years, so their ticks are whole if they can be
_PLAIN_POWERS = (-6, 10)  # of ten, between which ticks are written in full
_NAME_LENGTH = 20


def draw_scores(axes: Axes, fitted: Model, family: str) -> str:
    """A family's score against its main parameter. Returns the chart's title."""
    own = [row for row in trials(fitted) if row["family"] == family]
    sizes = [row["rows"] for row in own]
    usual = max(sizes, key=sizes.count)
    name, points = _main_parameter(family, [row for row in own if row["rows"] == usual])
    x, scores = np.array(points).T
    axes.scatter(x, scores, color=BLUE, s=18)
    axes.scatter(x[scores.argmin()], scores.min(), color=_ORANGE, s=45)
    if x.min() > 0 and x.max() > 30 * x.min():
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(ticker.LogLocator(numticks=_TICKS + 1))
        axes.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
        axes.xaxis.set_minor_formatter(ticker.NullFormatter())
    else:
        _number_ticks(axes.xaxis, x)
    middle, reach = (scores.max() + scores.min()) / 2, max(0.6 * np.ptp(scores), 1)
    axes.set(xlabel=name, ylabel="score (nats)", ylim=(middle - reach, middle + reach))
    _number_ticks(axes.yaxis, scores)
    return family + (f" ({usual:,} rows)" if usual < fitted.search.n_rows else "")


def held_out_pairs(fitted: Model) -> list[tuple[Array, Array]]:
    """Each output's observed values and held-out predictions."""
    decode, both = fitted.preparation.coding.decode, (fitted.y, fitted.accuracy.held_out)
    observed, predicted = (decode(values).reshape(len(values), -1).T for values in both)
    return list(zip(observed, predicted, strict=True))


def draw_agreement(axes: Axes, observed: Array, predicted: Array) -> None:
    _against_prediction(axes, predicted, observed, "observed")
    axes.axline((observed.mean(), observed.mean()), slope=1, color=_GREY)


def draw_residuals(axes: Axes, observed: Array, predicted: Array) -> None:
    _against_prediction(axes, predicted, observed - predicted, "residual")
    axes.axhline(0, color=_GREY)


def draw_confusion(axes: Axes, fitted: Model) -> None:
    counts, classes = confusion(fitted), fitted.preparation.coding.classes
    axes.imshow(counts, cmap="Blues", vmin=0, vmax=1.6 * counts.max())
    for (row, column), count in np.ndenumerate(counts):
        axes.text(column, row, str(count or ""), ha="center", va="center")
    _name_ticks(axes.xaxis, classes, rotation=40, ha="right")
    _name_ticks(axes.yaxis, classes)
    axes.set(xlabel="held-out prediction", ylabel="observed")


def draw_calibration(axes: Axes, fitted: Model) -> None:
    axes.axline((0, 0), slope=1, color=_GREY)
    axes.plot(*reliability(fitted), marker="o", color=BLUE, clip_on=False)
    axes.set(xlabel="held-out probability", ylabel="observed share", xlim=(0, 1), ylim=(0, 1))


def draw_roc(axes: Axes, fitted: Model) -> str:
    """Of the second of two classes, or of each of more against the rest. Returns the title."""
    (labels, probabilities), areas = held_out_probabilities(fitted), []
    axes.axline((0, 0), slope=1, color=_GREY)
    for place in range(probabilities.shape[1] == 2, probabilities.shape[1]):
        if 0 < np.sum(own := labels == place) < len(own):
            false, found, _ = metrics.roc_curve(own, probabilities[:, place])
            axes.plot(false, found, color=f"C{place}", clip_on=False)
            areas.append(metrics.auc(false, found))
    axes.set(xlabel="share of the others, taken for it", ylabel="share of a class found")
    axes.set(xlim=(0, 1), ylim=(0, 1))
    area = f": {'mean ' * (len(areas) > 1)}area {np.mean(areas):.3f}" if areas else ""
    return f"ROC curve{'s' * (len(areas) > 1)}{area}"


def draw_precision(axes: Axes, fitted: Model) -> str:
    """Of the rarer of two classes. Returns the title."""
    labels, probabilities = held_out_probabilities(fitted)
    classes = fitted.preparation.coding.classes
    assert classes is not None
    place = int(np.mean(labels) <= 0.5)
    if (own := labels == place).any():
        precision, recall, _ = metrics.precision_recall_curve(own, probabilities[:, place])
        axes.plot(recall, precision, color=BLUE, drawstyle="steps-post", clip_on=False)
    axes.axhline(own.mean(), color=_GREY)
    axes.set(xlabel="share found (recall)", ylabel="right when predicted", xlim=(0, 1), ylim=(0, 1))
    return f"Precision and recall of class {classes[place]}"


def effect(fitted: Model, place: int) -> tuple[Any, Array]:
    """Values of one column, and the mean prediction or probabilities when all rows take each."""
    raw, column = fitted.raw, fitted.preparation.columns[place]
    own = fitted.preparation.sources == place
    grid: Any
    if column.kind == "label":
        grid, encoded = column.examples()
    else:
        encoded = _spread_out(raw[:, own], column.gaps, _DATE_POINTS if column.cycles else _POINTS)
        grid = encoded[:, 0].astype("datetime64[s]") if column.kind == "date" else encoded[:, 0]
    count = _EFFECT_ROWS // max(len(grid), _POINTS)
    background = raw[np.random.default_rng(0).permutation(len(raw))[:count]]
    rows = np.repeat(background[None], len(grid), axis=0)
    rows[:, :, own] = encoded[:, None]
    outputs = fitted.probe(rows.reshape(-1, raw.shape[1]))
    means = outputs.reshape(len(grid), len(background), -1).mean(axis=1)
    return grid, fitted.kind.decode(means)


def draw_effect(axes: Axes, grid: Any, means: Array) -> None:
    """One line, or one set of dots, for each output or class."""
    style: Params = {"color": BLUE} if means.ndim == 1 else {}
    if isinstance(grid, list):
        axes.plot(means, "o", **style)
        _name_ticks(axes.xaxis, [level or "(empty)" for level in grid], rotation=40, ha="right")
        axes.set_xlim(-0.5, len(grid) - 0.5)
    else:
        axes.plot(grid, means, marker="o" if len(grid) < _POINTS / 2 else "", **style)
        if grid.dtype.kind == "M":
            _date_ticks(axes)
        else:
            _number_ticks(axes.xaxis, grid)
    _number_ticks(axes.yaxis, means)


def _spread_out(encoded: Array, gaps: bool, points: int) -> Array:
    """Encoded values that occur, at even quantiles. So years stay whole, and waves in step."""
    if gaps and not encoded[:, -1].all():
        encoded = encoded[encoded[:, -1] == 0]
    encoded = encoded[np.argsort(encoded[:, 0])]
    places = np.rint(np.linspace(0.01, 0.99, points) * (len(encoded) - 1)).astype(int)
    if encoded[places[0], 0] == encoded[places[-1], 0]:  # nearly constant: only the ends differ
        places = np.array([0, places[0], -1])
    return encoded[places[np.unique(encoded[places, 0], return_index=True)[1]]]


def _against_prediction(axes: Axes, predicted: Array, values: Array, name: str) -> None:
    axes.scatter(predicted, values, s=9, alpha=0.5, color=BLUE, linewidths=0)
    axes.set(xlabel="held-out prediction", ylabel=name)
    _number_ticks(axes.xaxis, predicted)
    _number_ticks(axes.yaxis, values)


def _number_ticks(axis: Axis, values: Array) -> None:
    whole = not (values % 1).any() or np.abs(values).min() > _LARGE
    axis.set_major_locator(ticker.MaxNLocator(_TICKS, integer=whole, steps=[1, 2, 5, 10]))
    formatter = ticker.ScalarFormatter(useOffset=False)
    formatter.set_powerlimits(_PLAIN_POWERS)
    axis.set_major_formatter(formatter)


def _date_ticks(axes: Axes) -> None:
    """Each label is a whole date, down to the unit that the ticks step by."""
    locator = dates.AutoDateLocator(minticks=2, maxticks=_TICKS + 2)
    formatter = dates.AutoDateFormatter(locator)
    for per_day, clock in ((24, "%H:%M"), (24 * 60, "%H:%M"), (24 * 60 * 60, "%H:%M:%S")):
        formatter.scaled[1 / per_day] = f"%Y-%m-%d {clock}"
    axes.xaxis.set(major_locator=locator, major_formatter=formatter)
    for label in axes.get_xticklabels():
        label.set(rotation=30, ha="right")


def _name_ticks(axis: Any, names: Any, **style: Any) -> None:
    labels = [str(name)[:_NAME_LENGTH] for name in names]
    axis.set_ticks(range(len(names)), labels, parse_math=False, **style)


def _main_parameter(family: str, rows: list[Params]) -> tuple[str, list[tuple[float, float]]]:
    """The first searched number that varies, or else the degrees of freedom."""
    for key, value in rows[0]["params"].items():
        points = [(row["params"][key], row["score"]) for row in rows if key in row["params"]]
        number = isinstance(value, int | float) and not key.endswith(f".{PATH_PARAMETER}")
        usual, varies = 2 * len(points) > len(rows), number and len(dict(points)) > 1
        if key.startswith(f"{family}.") and usual and varies:
            return key.partition(".")[2], points
    if rows[0]["degrees_of_freedom"] is None:
        return "trial", [(row["trial"], row["score"]) for row in rows]
    return "degrees of freedom", [(row["degrees_of_freedom"], row["score"]) for row in rows]
