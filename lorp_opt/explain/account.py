"""What there is to say about a fit. The summary and the report only lay it out."""

from dataclasses import dataclass

import numpy as np

from ..common.types import Params
from ..model.model import Model
from .accuracy import accuracy_statement
from .cautions import cautions
from .ranking import family_ranking, settings_text, trials
from .words import column_title, listed, number_text, share_text

_LEAST_RELEVANCE = 0.005  # a share that would round to 0%
_NAMED_COLUMNS = 4  # in the opening sentence
_TABULATED_COLUMNS = 12
RANKING_NOTE = (
    "The score picks the best single model. Shares go to whatever lowers the blend's error on "
    "held-out rows, so a family that is behind can earn one by erring differently."
)


@dataclass(frozen=True)
class Share:
    """A column's part in the predictions' variation, or a member's in the blend."""

    name: str
    share: float
    detail: str = ""


@dataclass(frozen=True)
class Rival:
    """A family's part in the predictions, and its best candidate, as the cells of a table."""

    family: str
    share: str
    error: str
    behind: str
    freedom: str
    loss: str


@dataclass(frozen=True)
class Account:
    """A fit in words.

    Attributes:
        choice, accuracy, relevance: The opening paragraphs.
        cautions: What to distrust.
        figures: The expected error and its baseline, by what they measure.
        columns: Those that matter, the most relevant first.
        blend: The members, the heaviest first; empty if the winner predicts alone.
        heads, rivals: A table of the families, by their share.
        details: The winner's settings and score, by label.
    """

    choice: str
    accuracy: str
    relevance: str
    cautions: list[str]
    figures: dict[str, str]
    columns: list[Share]
    blend: list[Share]
    heads: Rival
    rivals: list[Rival]
    details: dict[str, str]


def account_of(fitted: Model) -> Account:
    ranking = family_ranking(fitted)
    names, shares = fitted.preparation.names, fitted.relevance
    columns = [Share(column_title(names[i]), float(shares[i])) for i in relevant_columns(fitted)]
    members = sorted(trials(fitted), key=lambda row: -row["blend_weight"])
    blend = [
        Share(row["family"], row["blend_weight"], settings_text(fitted, row))
        for row in members
        if row["blend_weight"] and ranking[0]["blend_weight"] < 1
    ]
    shares_of = {row["family"]: 0.0 for row in ranking}
    for row in filter(lambda each: each["blend_weight"], members):
        shares_of[row["family"]] += row["blend_weight"]
    by_share = sorted(ranking, key=lambda row: -shares_of[row["family"]])
    accuracy, figures = accuracy_statement(fitted)
    error_name = (fitted.accuracy.loss or fitted.accuracy.error).name
    return Account(
        choice=_choice(fitted, shares_of, len(blend)),
        accuracy=accuracy,
        relevance=_relevance(columns, len(names)) + _twins(fitted) + _texts(fitted),
        cautions=cautions(fitted),
        figures=figures,
        columns=columns,
        blend=blend,
        heads=Rival("family", "share", f"{error_name} alone", "nats behind", "freedom", "loss"),
        rivals=[_rival(fitted, row, shares_of) for row in by_share],
        details=_details(fitted, ranking),
    )


def relevant_columns(fitted: Model) -> list[int]:
    """The places of the leading columns that matter at all."""
    leading = np.argsort(-fitted.relevance, kind="stable")[:_TABULATED_COLUMNS]
    return [place for place in leading.tolist() if fitted.relevance[place] >= _LEAST_RELEVANCE]


def _choice(fitted: Model, shares: dict[str, float], members: int) -> str:
    """What predicts, and why."""
    tried = len(fitted.search.results["trial"])
    search = f"{tried:,} trial{'s' * (tried > 1)} on {fitted.search.n_rows:,} rows"
    first, *others = sorted(filter(shares.get, shares), key=lambda name: -shares[name])
    what = _description(next(m.family for m in fitted.members if m.family.name == first))
    winner = fitted.members[0].family.name
    if fitted.search.refitted:
        made_of = listed([f"{name} ({shares[name]:.0%})" for name in (first, *others)])
        return (
            f"The model is {made_of}, refitted to {fitted.search.n_rows:,} rows. Its members, "
            "their settings and their shares were chosen on other rows."
        )
    if members < 2 and first == winner:
        return f"The model is {first}{what}. It is the best of {search}."
    fits = f"these {members} fits together" if members > 1 else "this fit"
    why = f"Among {search}, {fits} predicted held-out rows best."
    if others or first != winner:
        why += f" The winner, to be used alone, is {winner}."
    if not others:
        return f"The model is {first}{what}. {why}"
    rest = listed([f"{name} ({shares[name]:.0%})" for name in others])
    lead = f"The model is a blend, led by {first} ({shares[first]:.0%}){what}."
    return f"{lead} The rest is {rest}. {why}"


def _description(family: object) -> str:
    """The first line of the family's own docstring, as an aside."""
    line = (type(family).__doc__ or "").strip().partition("\n")[0]
    first = line.partition(". ")[0].rstrip(".")
    if first[1:2].islower() or first[1:2] == " ":  # not an abbreviation
        first = first[0].lower() + first[1:]
    return f": {first}" if first else ""


def _relevance(columns: list[Share], count: int) -> str:
    if not columns:
        return "No column changes the predictions."
    if count == 1:
        return f"The predictions depend on the only column, {columns[0].name}."
    named = columns[:_NAMED_COLUMNS]
    parts = [f"{column.name} ({share_text(column.share)})" for column in named]
    text = f"The predictions depend most on {listed(parts)}."
    if rest := count - len(named):
        others = "The other column has" if rest == 1 else f"The other {rest:,} columns share"
        text += f" {others} {share_text(1 - sum(column.share for column in named))}."
    return text


def _twins(fitted: Model) -> str:
    names, text = fitted.preparation.names, ""
    for places in fitted.shuffling.twins:
        titles = [column_title(names[place]) for place in places]
        if len(titles) > _NAMED_COLUMNS + 1:
            titles[_NAMED_COLUMNS:] = [f"{len(titles) - _NAMED_COLUMNS} more"]
        text += (
            f" The columns {listed(titles)} are nearly collinear, and their effects largely cancel "
            f"each other. Read them together: their joint share is listed under {titles[0]}."
        )
    return text


def _texts(fitted: Model) -> str:
    names = [column_title(column.name) for column in fitted.preparation.columns if column.text]
    return f" The model reads {listed(names)} as free text." if names else ""


def _rival(fitted: Model, row: Params, shares: dict[str, float]) -> Rival:
    name = row["family"]
    errors = [each.get("held_out_error") for each in trials(fitted) if each["family"] == name]
    error = min((each for each in errors if each is not None), default=None)
    sampled = f" (on {row['rows']:,} rows)" if row["rows"] < fitted.search.n_rows else ""
    return Rival(
        name,
        f"{shares[name]:.0%}",
        "-" if error is None else number_text(error),
        "-" if row["behind"] is None else f"{row['behind']:.1f}",
        _freedom(row),
        row["loss"] + sampled,
    )


def _details(fitted: Model, ranking: list[Params]) -> dict[str, str]:
    winner = ranking[0]
    accuracy = "exact" if winner["exact"] else "approximate"
    if winner["standard_error"]:
        kind = "sequential" if fitted.search.sequential else "estimated"
        accuracy = f"{kind}, ± {winner['standard_error']:.2g}"
    held_out_by = "refits on earlier rows" if fitted.search.dependence else "held-out rows"
    return {
        "Winner": f"{winner['family']} ({settings_text(fitted, winner)}), "
        f"trial {winner['trial']}, with {winner['blend_weight']:.0%} of the predictions. "
        "It is the best_estimator_.",
        "Score": f"{winner['score']:.1f} nats = loss rank {winner['loss_rank']:.1f} ({accuracy}) "
        f"+ code length {winner['code_length']:.1f}. Lower is better.",
        "Flexibility": f"{_freedom(winner)} degrees of freedom on {fitted.search.n_rows:,} rows",
        "Margin": _margin(fitted, ranking),
        "New data": f"the expected error is from {held_out_by}, raised to allow for the tuning",
        "Loss": f"{winner['loss']}: {fitted.search.noise}",
        "Steps": _steps(fitted),
    } | _promises(fitted)


def _promises(fitted: Model) -> dict[str, str]:
    constraints = [
        f"only {'rises' if sign > 0 else 'falls'} with {column_title(name)}"
        for name, sign in fitted.search.options.get("monotonic_cst") or []
        if sign
    ]
    classes = fitted.kind.coding.classes
    what = "the prediction" if classes is None else f"the probability of {classes.tolist()[1]!r}"
    found = {"Monotonic": f"{what} {listed(constraints)}"} if constraints else {}
    return found | ({"Rows": "the model holds no training row"} if fitted.sketch else {})


def _steps(fitted: Model) -> str:
    """What a prediction passes after the families' own, in order."""
    used = [member for member, share in zip(fitted.members, fitted.weights, strict=True) if share]
    own = dict.fromkeys(step.title for member in used for step in member.steps)
    mean = ["the weighted mean"] if len(used) > 1 else []
    return "; ".join([*own, *mean, *(step.title for step in fitted.steps)])


def _freedom(row: Params) -> str:
    return "unknown" if row["degrees_of_freedom"] is None else f"{row['degrees_of_freedom']:.1f}"


def _margin(fitted: Model, ranking: list[Params]) -> str:
    whole = [row for row in trials(fitted) if row["rows"] == fitted.search.n_rows]
    best = min(whole, key=lambda row: row["score"])
    if (score := fitted.accuracy.score) and best["score"] < ranking[0]["score"]:
        preferred = f"{best['family']}, trial {best['trial']}"
        return f"{score.name} overruled the score, which prefers {preferred}"
    if ranking[0]["behind"] is None:
        return "its rank is on another scale than the exact ones, so held-out rows chose it"
    if rival := next((row for row in ranking[1:] if row["behind"] is not None), None):
        side = "behind" if round(rival["behind"], 1) < 0 else "ahead of"
        sampled = f", on {rival['rows']:,} rows" * (rival["rows"] < fitted.search.n_rows)
        return f"{abs(rival['behind']):.1f} nats {side} the next family, {rival['family']}{sampled}"
    own = (row for row in trials(fitted)[1:] if row["family"] == ranking[0]["family"])
    rivals = [row for row in own if row["rows"] == fitted.search.n_rows]
    if not rivals:
        return "there is no runner-up"
    return f"{max(rivals[0]['score'] - ranking[0]['score'], 0):.1f} nats ahead of the runner-up"
