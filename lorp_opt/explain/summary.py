"""A fit's account as plain text."""

import textwrap
from dataclasses import astuple

from ..model.model import Model
from .account import RANKING_NOTE, Rival, account_of
from .ranking import family_ranking

__all__ = ["family_ranking", "summarize"]

_WIDTH = 96
_LABEL_WIDTH = 13


def summarize(fitted: Model) -> str:
    account = account_of(fitted)
    shares = ", ".join(f"{column.name} {column.share:.0%}" for column in account.columns)
    details = account.details | {"Relevance": shares or "no feature changes the predictions"}
    blocks = [
        *([_wrapped("", text)] for text in (account.choice, account.accuracy, account.relevance)),
        ["What to distrust", *(_wrapped("  - ", text) for text in account.cautions)],
        ["Families", *_table([account.heads, *account.rivals]), _wrapped("  ", RANKING_NOTE)],
    ]
    if account.blend:
        members = [_wrapped(f"{m.share:>5.0%}  ", f"{m.name} ({m.detail})") for m in account.blend]
        blocks.append(["Predictions blend", *members])
    blocks.append([_wrapped(label.ljust(_LABEL_WIDTH), text) for label, text in details.items()])
    return "\n\n".join("\n".join(lines) for lines in blocks)


def _table(rivals: list[Rival]) -> list[str]:
    rows = [astuple(each) for each in rivals]
    first, *widths, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        "  ".join(["", name.ljust(first), *map(str.rjust, numbers, widths), loss])
        for name, *numbers, loss in rows
    ]


def _wrapped(lead: str, text: str) -> str:
    return textwrap.fill(
        text, _WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
    )
