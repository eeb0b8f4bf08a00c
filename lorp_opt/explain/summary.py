"""A fit in plain words."""

import textwrap
from typing import Any

import numpy as np

from ..common.types import Params
from ..model.model import Model
from ..plugin.settings import owned


def trials(fitted: Model) -> list[Params]:
    """The ranked rows of ``results_``."""
    rows = [
        dict(zip(fitted.results, row, strict=True))
        for row in zip(*fitted.results.values(), strict=True)
    ]
    return [row for row in rows if row["problem"] is None]


def family_ranking(fitted: Model) -> list[Params]:
    """Each family's best trial on the most rows that it reached, with how far it is ``behind``."""
    best: dict[str, Params] = {}
    leaders: dict[int, float] = {}
    for row in trials(fitted):
        leader = leaders.setdefault(row["rows"], row["score"])
        best.setdefault(row["family"], row | {"behind": max(row["score"] - leader, 0.0)})
    return list(best.values())


def settings_text(fitted: Model, row: Params) -> str:
    """The family's settings, and those words of the loss's that the search moved away from."""

    def text(key: str, value: Any) -> str:
        if isinstance(value, list) and value and isinstance(value[0], float):
            return f"{len(value)} {key}"
        return f"{key}={value:.3g}" if isinstance(value, float) else f"{key}={value}"

    own = owned(row["params"], row["family"])
    first = min((r for r in trials(fitted) if r["loss"] == row["loss"]), key=lambda r: r["trial"])
    usual, words = (owned(each["params"], row["loss"]) for each in (first, row))
    own |= {k: v for k, v in words.items() if isinstance(v, str) and usual.get(k) != v}
    return ", ".join(text(key, value) for key, value in own.items()) or "no settings"


def summarize(fitted: Model) -> str:
    ranking = family_ranking(fitted)
    winner = ranking[0]
    kind = "sequential" if fitted.sequential else "estimated"
    accuracy = "exact" if winner["exact"] else f"{kind}, ± {winner['standard_error']:.2g}"
    facts = {
        "Winner": f"{winner['family']} ({settings_text(fitted, winner)})",
        "Score": f"{winner['score']:.1f} nats = loss rank {winner['loss_rank']:.1f} ({accuracy}) "
        f"+ code length {winner['code_length']:.1f}. Lower is better.",
        "Flexibility": f"{_freedom(winner)} degrees of freedom on {fitted.n_rows:,} rows",
        "Margin": _margin(fitted, ranking),
        "New data": _error(fitted),
        "Loss": f"{winner['loss']}: {_noise(fitted)}",
        "Relevance": _relevance(fitted),
    }
    lines = [_wrapped(label, text) for label, text in facts.items()]
    lines += ["", "Families, best first (more than about 3 nats behind is clearly worse)"]
    width = max(len(row["family"]) for row in ranking) + 2
    lines.append(f"  {'family':<{width + 2}}{'nats behind':>11}{'freedom':>9}  loss")
    for row in ranking:
        sampled = f" (on {row['rows']:,} rows)" if row["rows"] < fitted.n_rows else ""
        figures = f"{row['behind']:>11.1f}{_freedom(row):>9}"
        lines.append(f"  {row['family']:<{width + 2}}{figures}  {row['loss']}{sampled}")
    members = sorted(
        (r for r in trials(fitted) if r["blend_weight"]), key=lambda r: -r["blend_weight"]
    )
    if winner["blend_weight"] < 1:
        lines += ["", "Predictions blend"]
        lines += [
            _wrapped(f"{r['blend_weight']:>5.0%}", f"{r['family']} ({settings_text(fitted, r)})", 7)
            for r in members
        ]
    if fitted.warnings:
        lines += ["", *(_wrapped("Warning", text) for text in fitted.warnings)]
    return "\n".join(lines)


def held_out_by(fitted: Model) -> str:
    return "refits on earlier rows" if fitted.sequential else "leave-one-out"


def _freedom(row: Params) -> str:
    return "unknown" if row["degrees_of_freedom"] is None else f"{row['degrees_of_freedom']:.1f}"


def _wrapped(label: str, text: str, indent: int = 13) -> str:
    return textwrap.fill(
        text, 96, initial_indent=label.ljust(indent), subsequent_indent=" " * indent
    )


def _margin(fitted: Model, ranking: list[Params]) -> str:
    if len(ranking) > 1:
        return f"{ranking[1]['behind']:.1f} nats ahead of the next family, {ranking[1]['family']}"
    rivals = [row for row in trials(fitted)[1:] if row["rows"] == fitted.n_rows]
    if not rivals:
        return "there is no runner-up"
    return f"{max(rivals[0]['score'] - ranking[0]['score'], 0):.1f} nats ahead of the runner-up"


def _error(fitted: Model) -> str:
    error = fitted.calibration.error
    if fitted.preparation.coding.classes is not None:
        return f"expect about {error:.1%} of the labels to be wrong (from {held_out_by(fitted)})"
    spread = np.sqrt(np.mean(np.var(fitted.preparation.coding.decode(fitted.y), axis=0)))
    return (
        f"expect a root mean squared error of about {error:.4g} (from {held_out_by(fitted)}), "
        f"against {spread:.4g} for the mean alone"
    )


def _noise(fitted: Model) -> str:
    if fitted.members[0].trust < 0.5:
        weak = "the fit is hardly better than chance, so predictions stay near the mean"
        return f"{fitted.noise}; {weak}"
    return fitted.noise


def _relevance(fitted: Model) -> str:
    shares, names = fitted.relevance, fitted.preparation.names
    leading = [index for index in np.argsort(-shares)[:8] if shares[index] >= 0.005]
    listed = [f"{column_title(names[index])} {shares[index]:.0%}" for index in leading]
    return ", ".join(listed) or "no feature changes the predictions"


def column_title(name: str | int) -> str:
    return name if isinstance(name, str) else f"x{name}"
