"""A fit's account and its charts as one self-contained HTML page."""

import base64
import io
import os
import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import astuple
from html import escape
from importlib.resources import files
from typing import Any

from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from ..common.files import atomic_write
from ..model.model import Model
from . import comparison, panels
from .account import RANKING_NOTE, Account, account_of, relevant_columns
from .classes import confusion
from .words import column_title

_CHART_INCHES = (3.4, 2.6)  # a phone's width, at which the lettering keeps its size
_DPI = 192  # two dots to a CSS pixel
_DRAWN_CLASSES = 6  # a larger confusion matrix cannot be read at that width
_CHARTED_EFFECTS = 9


class _Markup(str):
    """HTML. Any other text is escaped on its way into an element."""


def write_report(
    model: BaseEstimator, path: str | os.PathLike[str], *, title: str = "lorp-opt report"
) -> None:
    """Write a page that needs no other file, script or network.

    Args:
        model: A fitted regressor or classifier.
        path: Where to write it.
        title: The page's heading.

    Example:
        >>> write_report(model, "report.html")  # doctest: +SKIP
    """
    check_is_fitted(model)
    fitted = model._model
    account = account_of(fitted)
    style = files(__package__).joinpath("report.css").read_text("utf-8")
    page = [
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        _tag("title", title),
        _tag("style", _Markup(style)),
        _opening(account, title),
        _columns(fitted, account) if account.columns else "",
        _fit(fitted) if len(fitted.y) else "",
        _comparison(fitted) if fitted.comparison else "",
        _blend(account) if account.blend else "",
        _search(fitted, account),
        "</html>\n",
    ]
    with atomic_write(path) as file:
        file.write("\n".join(page).encode())


def _opening(account: Account, title: str) -> _Markup:
    figures = [_tag("div", _tag("dt", k), _tag("dd", v)) for k, v in account.figures.items()]
    cautions = _tag("ul", *(_tag("li", text) for text in account.cautions))
    return _tag(
        "header",
        _tag("h1", title),
        _tag("dl", *figures, kind="figures"),
        *(_tag("p", text) for text in (account.choice, account.accuracy, account.relevance)),
        _tag("aside", _tag("h2", "What to distrust"), cautions),
    )


def _columns(fitted: Model, account: Account) -> _Markup:
    rows = [
        (each.name, f"{each.share:.0%}", _tag("span", kind="bar", style=f"width:{each.share:.1%}"))
        for each in account.columns
    ]
    columns = fitted.preparation.columns
    places = [each for each in relevant_columns(fitted) if not columns[each].text][
        :_CHARTED_EFFECTS
    ]
    effects = [panels.effect(fitted, place) for place in places]
    extremes = [(0, bound) for _, means in effects for bound in (means.min(), means.max())]

    def draw(axes: Axes, grid: Any, means: Any) -> None:
        axes.update_datalim(extremes, updatex=False)  # one scale, so that a small effect looks it
        panels.draw_effect(axes, grid, means)
        axes.set_ylabel(f"mean {fitted.kind.predicts}")

    charts = [
        _chart(draw, *each, caption=column_title(fitted.preparation.names[place]))
        for place, each in zip(places, effects, strict=True)
    ]
    return _section(
        "Which columns matter",
        "Each column's share of the change in predictions when columns are shuffled. This is what "
        "the model uses, which need not be what causes the target.",
        _table(("Column", "Share", ""), rows, numbers=[1]),
        _tag("p", "The mean prediction as one column varies, on a common scale."),
        _key(fitted),
        _tag("div", *charts, kind="charts"),
    )


def _key(fitted: Model) -> str:
    """Which colour is which class or output."""
    names: Any = fitted.preparation.coding.classes
    if names is None:
        names = [f"output {index}" for index in range(fitted.y.shape[1])]
    entries = [
        _tag("span", _tag("i", style=f"background:{colors.to_hex(f'C{index}')}"), str(name))
        for index, name in enumerate(names)
    ]
    return _tag("p", *entries, kind="key") if len(entries) > 1 else ""


def _fit(fitted: Model) -> _Markup:
    classes, charts, table = fitted.preparation.coding.classes, [], ""
    if classes is None:
        pairs = panels.held_out_pairs(fitted)
        for index, pair in enumerate(pairs):
            which = f", output {index}" * (len(pairs) > 1)
            charts.append(_chart(panels.draw_agreement, *pair, caption=f"Observed values{which}"))
            charts.append(_chart(panels.draw_residuals, *pair, caption=f"Errors{which}"))
    else:
        counts = confusion(fitted)
        rows = [
            (str(name), f"{total:,}", _ratio(right, total), _ratio(right, predicted))
            for name, right, total, predicted in zip(
                classes, counts.diagonal(), counts.sum(axis=1), counts.sum(axis=0), strict=True
            )
        ]
        table = _table(("Class", "Rows", "Found", "Right when predicted"), rows, numbers=[1, 2, 3])
        if len(classes) <= _DRAWN_CLASSES:
            charts.append(_chart(panels.draw_confusion, fitted, caption="Rows by class"))
        which = f"class {classes[1]}" if len(classes) == 2 else "all classes"
        charts.append(_chart(panels.draw_calibration, fitted, caption=f"Calibration of {which}"))
        charts.append(_chart(panels.draw_roc, fitted))
        if len(classes) == 2:
            charts.append(_chart(panels.draw_precision, fitted))
    note = f"Each of {len(fitted.y):,} rows is predicted without its own target, as a new row is."
    return _section("How well it predicts", note, table, _tag("div", *charts, kind="charts"))


def _ratio(part: int, whole: int) -> str:
    return f"{part / whole:.0%}" if whole else "n/a"


def _comparison(fitted: Model) -> _Markup:
    heads, *cells = comparison.comparison_cells(fitted)
    rows = [
        (f"{name} ({structure}, {size})", error, f"{gap} ({interval})")
        for name, error, gap, interval, size, structure in cells
    ]
    table = _table(["Family", heads[1], "Gap (95% interval)"], rows, numbers=[1])
    statement = comparison.simplest_statement(fitted)
    return _section("Each family alone", comparison.NOTE, table, statement and _tag("p", statement))


def _blend(account: Account) -> _Markup:
    rows = [(f"{member.name} ({member.detail})", f"{member.share:.0%}") for member in account.blend]
    table = _table(("Model", "Weight"), rows, numbers=[1])
    return _section("The blend", "Predictions are a weighted mean of these models.", table)


def _search(fitted: Model, account: Account) -> _Markup:
    heads = [head[0].upper() + head[1:] for head in astuple(account.heads)]
    charts = [_chart(panels.draw_scores, fitted, rival.family) for rival in account.rivals]
    return _section(
        "How it was chosen",
        "A model's score is its loss rank plus the code length of its settings, in nats.",
        _table(heads[:4], (astuple(each)[:4] for each in account.rivals), numbers=[1, 2, 3]),
        _tag("p", RANKING_NOTE),
        _table((), account.details.items()),
        _tag("p", "One point for each trial. Lower is better; the best is orange."),
        _tag("div", *charts, kind="charts"),
    )


def _section(heading: str, note: str, *parts: str) -> _Markup:
    return _tag("section", _tag("h2", heading), _tag("p", note), *parts)


def _table(
    heads: Sequence[str], rows: Iterable[Sequence[str]], numbers: Sequence[int] = ()
) -> _Markup:
    """Each row is headed by its first cell. The columns at ``numbers`` are set flush right."""

    def cell(name: str, place: int, text: str, scope: str = "") -> _Markup:
        return _tag(name, text, kind="number" * (place in numbers), scope=scope)

    top = [cell("th", place, text, "col") for place, text in enumerate(heads)]
    body = [
        _tag("tr", cell("th", 0, first, "row"), *(cell("td", *each) for each in enumerate(rest, 1)))
        for first, *rest in rows
    ]
    return _tag("table", _tag("thead", _tag("tr", *top)) if top else "", _tag("tbody", *body))


def _chart(draw: Callable[..., str | None], *arguments: Any, caption: str = "") -> _Markup:
    """``draw(axes, *arguments)`` as an image, under the title that it returns or ``caption``."""
    figure, buffer = Figure(_CHART_INCHES, layout="constrained"), io.BytesIO()
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    caption = draw(axes, *arguments) or caption
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a label in another script
        figure.savefig(buffer, format="png", dpi=_DPI)
    source = "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
    image = _Markup(f'<img alt="Chart: {escape(caption)}" src="{source}">')
    return _tag("figure", _tag("figcaption", caption), image)


def _tag(name: str, *children: str, kind: str = "", **attributes: str) -> _Markup:
    pairs = ({"class": kind} | attributes).items()
    opening = "".join(f' {key}="{escape(value)}"' for key, value in pairs if value)
    inner = "".join(each if isinstance(each, _Markup) else escape(each) for each in children)
    return _Markup(f"<{name}{opening}>{inner}</{name}>")
