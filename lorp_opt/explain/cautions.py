"""What a reader should distrust about a fit, judged from its held-out predictions."""

from collections.abc import Iterator
from math import ceil

import numpy as np

from ..common.types import Array
from ..model.model import Model
from .classes import confusion
from .dependence import unasked
from .words import column_title, listed

_WEAK = 0.95  # an error above this share of the baseline's is hardly a gain
_WEAK_LOSS = 0.99  # the same for a deviance, most of which is noise under the best of models
_PERFECT = 1e-3  # and one below this share is rare without a leak
_FEW_ROWS = 50  # below this, a root mean square has a standard error of over a tenth
_WORST_ROWS = 0.01  # of normal errors, this share holds 8% of the sum of squares
_LUCKY = 3.0  # standard errors of a score, that the best of many fits to noise may gain
_NAMED_CLASSES = 4


def cautions(fitted: Model) -> list[str]:
    """The fit's own warnings, its weaknesses, and last what its expected error assumes."""
    notes = [f"Warning: {note}" for note in fitted.search.warnings]
    found = row_cautions(fitted) if len(fitted.y) else fitted.search.cautions
    return [*notes, *found, _assumption(fitted)]


def row_cautions(fitted: Model) -> list[str]:
    """Those that take the model's sample of training rows to find."""
    return [*_weaknesses(fitted), *unasked(fitted)]


def _weaknesses(fitted: Model) -> Iterator[str]:
    kind, classes = fitted.kind, fitted.kind.coding.classes
    error = kind.headline(fitted.accuracy)
    is_deviance = error is fitted.accuracy.loss
    if classes is None and not fitted.accuracy.error.baseline:
        yield "The target never varies, so there was nothing to learn."
    elif error.value > (_WEAK_LOSS if is_deviance else _WEAK) * error.baseline:
        yield (
            f"The model is hardly better than predicting {kind.constant}, if at all. Read little "
            "into which columns matter."
        )
    elif error.value < _PERFECT * error.baseline:
        yield "The fit is almost perfect. Check that no column was derived from the target."
    elif not is_deviance:
        yield from _uneven_errors(fitted) if classes is None else _missed_classes(fitted, classes)
    if (score := fitted.accuracy.score) and score.value < score.baseline:
        advice = " The scorer only chose among the fits, so name a loss that suits it."
        yield f"A constant has a better {score.name}.{advice if classes is None else ''}"
    elif score and score.value - score.baseline < _LUCKY * (score.standard_error or 0):
        yield f"The lead over a constant in {score.name} may be luck: these rows chose the model."
    if (count := len(fitted.y)) < _FEW_ROWS:
        rows = (
            "rows"
            if count == fitted.search.n_rows
            else f"of {fitted.search.n_rows:,} rows held out"
        )
        yield f"With only {count} {rows}, the expected error is itself a rough estimate."


def _uneven_errors(fitted: Model) -> Iterator[str]:
    squares = np.sort(np.sum((fitted.y - fitted.accuracy.held_out) ** 2, axis=1))
    count = ceil(_WORST_ROWS * len(squares))
    if len(squares) >= _FEW_ROWS and 2 * (worst := squares[-count:].sum()) > squares.sum():
        yield (
            f"The worst {count} of {len(squares):,} held-out rows hold {worst / squares.sum():.0%} "
            "of the squared error. Most errors will be smaller than expected, and a few far larger."
        )


def _missed_classes(fitted: Model, classes: Array) -> Iterator[str]:
    counts = confusion(fitted)
    missed = [
        f"{name} ({found:,} of {total:,} found)"
        for name, found, total in zip(classes, counts.diagonal(), counts.sum(axis=1), strict=True)
        if 2 * found < total
    ]
    if len(missed) > _NAMED_CLASSES:
        missed[_NAMED_CLASSES:] = [f"{len(missed) - _NAMED_CLASSES} more"]
    if missed:
        yield f"The model misses most held-out rows of class {listed(missed)}."


def _assumption(fitted: Model) -> str:
    if "time" in fitted.search.dependence:
        whose = " of the same groups" * ("groups" in fitted.search.dependence)
        return (
            f"The expected error is that of past forecasts{whose}, about a quarter of the history "
            "ahead. Further ahead, or if the errors grow with time, expect larger ones."
        )
    if fitted.search.dependence:
        return "The expected error holds for new groups that are like the training groups."
    text = "The expected error holds for rows like the training rows."
    dates = [column_title(c.name) for c in fitted.preparation.columns if c.kind == "date"]
    if dates:
        return f"{text} Past the last date in {dates[0]!r}, expect larger errors."
    return f"{text} Outside their range, or in new groups of related rows, expect larger errors."
