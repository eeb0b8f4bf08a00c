"""The comparison of the families with the model, as a table and in words."""

from dataclasses import asdict

import pandas as pd

from ..model.comparison import NEGLIGIBLE
from ..model.model import Model
from .words import number_text

NOTE = (
    "Each family is fitted alone to all the rows. Its gap is its held-out error less the model's. "
    "It is clearly worse if the whole 95% interval of that gap is above 0, and the gap is over "
    f"{NEGLIGIBLE:.0%} of its error."
)


def comparison_frame(fitted: Model) -> pd.DataFrame:
    if (comparison := fitted.comparison) is None:
        raise ValueError(
            "This model holds no comparison, as it is a best_estimator_ or is from an earlier "
            "release. Ask the estimator that it came from, or refit it."
        )
    frame = pd.DataFrame(map(asdict, comparison.families)).set_index("family")
    frame.attrs = {"metric": comparison.metric, "error": comparison.error}
    return frame.drop(columns="structure")


def comparison_cells(fitted: Model) -> list[tuple[str, ...]]:
    """The heads of a table, and a row for each family. Empty if there is no comparison."""
    if (comparison := fitted.comparison) is None:
        return []
    rows = [
        (
            each.family,
            number_text(each.error),
            f"{each.gap:+.2g}",
            "-" if pd.isna(each.gap_low) else f"{each.gap_low:+.2g} to {each.gap_high:+.2g}",
            f"{each.size / 1000:,.1f} KB",
            each.structure,
        )
        for each in comparison.families
    ]
    return [("family", comparison.metric, "gap", "95% interval", "size", "structure"), *rows]


def simplest_statement(fitted: Model) -> str:
    """Empty if there is no comparison, or the model is one fit that nothing simpler matches."""
    if (comparison := fitted.comparison) is None:
        return ""
    if fitted.simplest is None:
        return "Every family alone is clearly worse than the blend." * (len(fitted.members) > 1)
    name = fitted.simplest.members[0].family.name
    own = next(each for each in comparison.families if each.family == name)
    return (
        f"The simplest fit that is not clearly worse is {name} ({own.structure}, "
        f"{own.size / 1000:,.1f} KB). Its {comparison.metric} is {number_text(own.error)}, against "
        f"{number_text(comparison.error)}. simplest() returns it."
    )
