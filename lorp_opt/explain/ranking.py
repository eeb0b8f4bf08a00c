"""A search's results, read row by row."""

from typing import Any

from ..common.types import Params
from ..model.model import Model
from ..parameters.settings import owned


def trials(fitted: Model) -> list[Params]:
    """The ranked rows of ``results_``."""
    rows = [
        dict(zip(fitted.search.results, row, strict=True))
        for row in zip(*fitted.search.results.values(), strict=True)
    ]
    return [row for row in rows if row["problem"] is None]


def family_ranking(fitted: Model) -> list[Params]:
    """Each family's best trial on the most rows that it reached, the winner's first.

    ``behind`` is from the best of the winner's family on those rows, or else from the winner's
    score for as many. It is negative for a family that led there. Where sequential ranks are on
    another scale, they have None, and the best of the others stands for the winner.
    """
    ranked = [row for row in trials(fitted) if row["rows"] <= fitted.search.n_rows]
    alike = [row for row in ranked if fitted.search.one_scale or not row.get("sequential")]
    alike = alike or ranked
    winner, best = alike[0], dict[str, Params]()
    own = {row["rows"]: row["score"] for row in ranked[::-1] if row["family"] == winner["family"]}
    for row in ranked:
        bar = own.get(row["rows"], winner["score"] * row["rows"] / winner["rows"])
        behind = row["score"] - bar if row in alike else None
        best.setdefault(row["family"], row | {"behind": behind})
    return list(best.values())


def settings_text(fitted: Model, row: Params) -> str:
    """The family's settings, and those words of the loss's that the search moved away from."""

    def text(key: str, value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], float):
            few = "/".join(f"{each:.3g}" for each in value[:2])
            return f"{len(value)} {key}" if len(value) > 2 else f"{key}={few}"
        return f"{key}={value:.3g}" if isinstance(value, float) else f"{key}={value}"

    own = owned(row["params"], row["family"])
    first = min((r for r in trials(fitted) if r["loss"] == row["loss"]), key=lambda r: r["trial"])
    usual, words = (owned(each["params"], row["loss"]) for each in (first, row))
    own |= {k: v for k, v in words.items() if isinstance(v, str) and usual.get(k) != v}
    return ", ".join(text(key, value) for key, value in own.items()) or "no settings"
