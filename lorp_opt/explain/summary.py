"""A fit's account as plain text."""

import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import astuple

from ..model.model import Model
from .account import RANKING_NOTE, account_of
from .comparison import NOTE, comparison_cells, simplest_statement
from .ranking import family_ranking

__all__ = ["family_ranking", "summarize", "summarize_comparison"]

_WIDTH = 96
_LABEL_WIDTH = 13


def summarize(fitted: Model) -> str:
    account = account_of(fitted)
    shares = ", ".join(f"{column.name} {column.share:.0%}" for column in account.columns)
    details = account.details | {"Relevance": shares or "no feature changes the predictions"}
    families = _aligned(map(astuple, [account.heads, *account.rivals]))
    blocks = [
        *([_wrapped("", text)] for text in (account.choice, account.accuracy, account.relevance)),
        ["What to distrust", *(_wrapped("  - ", text) for text in account.cautions)],
        [
            "Families",
            *families,
            _wrapped("  ", RANKING_NOTE),
        ],
    ]
    if statement := simplest_statement(fitted):
        blocks.append([_wrapped("", statement)])
    if account.blend:
        members = [_wrapped(f"{m.share:>5.0%}  ", f"{m.name} ({m.detail})") for m in account.blend]
        blocks.append(["Predictions blend", *members])
    blocks.append([_wrapped(label.ljust(_LABEL_WIDTH), text) for label, text in details.items()])
    return "\n\n".join("\n".join(lines) for lines in blocks)


def summarize_comparison(fitted: Model) -> str:
    words = [_wrapped("", text) for text in (NOTE, simplest_statement(fitted)) if text]
    return "\n\n".join(["\n".join(_aligned(comparison_cells(fitted))), *words])


def _aligned(cells: Iterable[Sequence[str]]) -> list[str]:
    """The lines of a table whose first and last columns are words, and the others numbers."""
    rows = list(cells)
    first, *widths, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        "  ".join(["", name.ljust(first), *map(str.rjust, numbers, widths), last])
        for name, *numbers, last in rows
    ]


def _wrapped(lead: str, text: str) -> str:
    return textwrap.fill(
        text, _WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
    )
