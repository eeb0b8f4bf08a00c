"""Class probabilities: each member's link, the blend's, and how well they do on held-out rows."""

from collections.abc import Callable
from dataclasses import asdict, replace

import numpy as np
from scipy import special

from ..common.types import Array
from ..data.dataset import Dataset
from ..inputs.targets import TargetCoding
from ..volumes.labels import Link
from .baseline import baseline
from .member import Member
from .model import Calibration

_ROWS = 50_000  # more add nothing to the few numbers of a link
_NAMED = 3  # classes in warnings
_UNCHANGED = Link(sharpness=0.0, bend=1.0, knees=1e-9)


def linked(member: Member, held_out: Array, data: Dataset) -> tuple[Member, Array]:
    """The member and its held-out predictions, as probabilities in the coding of y.

    Families differ in how boldly they fit indicators, so each gets a link before they are blended.
    """
    link = _link(data, held_out, linked=member.inverse is not None or member.family._has_bag())
    return replace(member, link=link), link.coded(held_out)


def calibrate(
    coding: TargetCoding,
    data: Dataset,
    sample: Array,
    held_out: Array,
    optimism: float,
    final: bool,
    decide: Callable[[dict[str, Array]], Array | None],
) -> Calibration:
    """From the blend's held-out predictions. Unless ``final``, they are too timid as they are.

    ``decide`` takes the calibration's arrays to the factors on the classes in a decision, if any.
    """
    # A link that suits unseen groups could erase what is known of the others.
    final = final or (data.group_place is not None and data.time is None)
    link, y = (
        _UNCHANGED if final else _link(data, held_out, linked=True),
        data.target.y[data.judged],
    )
    emphasis = np.ones(y.shape[1] + 1) if coding.emphasis is None else coding.emphasis
    arrays = {name: np.array(value) for name, value in asdict(link).items()}
    arrays["emphasis"] = emphasis
    factors = decide(arrays)
    chances = probabilities(arrays, coding.indicators(held_out[data.judged]))
    labels, weights = coding.indicators(y).argmax(axis=1), data.weights[data.judged]
    wrong = (chances * (1 if factors is None else factors)).argmax(axis=1) != labels
    sizes = np.bincount(labels, weights)
    missed = np.bincount(labels, weights * wrong)[sizes > 0] / sizes[sizes > 0]
    if emphasis[labels].any():  # in time, only the earliest rows may have the classes that count
        weights = weights * emphasis[labels]
    weights = weights / weights.sum()
    surprise = -special.xlogy(weights, chances[np.arange(len(y)), labels]).sum()
    scores = {
        "log_loss": float(surprise + np.log(optimism)),
        "baseline_log_loss": float(special.entr(np.bincount(labels, weights)).sum()),
        "balanced_accuracy": float(max(1 - optimism**2 * missed.mean(), 0)),
        "weighted": coding.weighted,
    }
    error = float(min(optimism**2 * (weights @ wrong), 1))
    return Calibration(error, held_out[sample], arrays, baseline(coding, y, weights), scores)


def probabilities(calibration: dict[str, Array], indicators: Array) -> Array:
    """Shape (k, K). A model of format 1 has only a sharpness."""
    numbers = dict(calibration)
    with np.errstate(divide="ignore"):
        shifts = np.log(numbers.pop("emphasis", 1.0))
    return special.softmax(Link(**numbers).logs(indicators) + shifts, axis=1)


def late_class_warnings(coding: TargetCoding, data: Dataset) -> list[str]:
    """In time, of the classes that no refit has seen."""
    if coding.classes is None or data.time is None:
        return []
    labels = coding.indicators(data.target.y).argmax(axis=1)
    late = coding.classes[np.setdiff1d(labels, labels[data.orders[0][-1].earlier])].tolist()
    return [
        f"Class {each!r} appears only in the latest rows, so the model was not chosen for "
        "forecasting it, and may do so badly. Also try a fit without the time."
        for each in late[:_NAMED]
    ]


def _link(data: Dataset, held_out: Array, *, linked: bool) -> Link:
    coding, rows = TargetCoding(np.arange(data.target.outputs + 1)), data.judged_rows(_ROWS)
    truth, guesses = coding.indicators(data.target.y[rows]), coding.indicators(held_out[rows])
    new = _of_new_classes(coding, data)[rows]
    if new.any() and not new.all():
        # The final fit does know their classes, so the link must not make up for them. They count
        # as predicted about as well as the other rows.
        usual = np.clip(np.sum(truth * guesses, axis=1)[~new].mean(), 0, 1)
        guesses[new] += usual * (truth - guesses)[new]
    return Link.learn(truth, guesses, data.weights[rows], linked)


def _of_new_classes(coding: TargetCoding, data: Dataset) -> Array:
    """Which rows were held out together with their whole class, by their group or their time."""
    if not data.dependent:
        return np.zeros(data.n, dtype=bool)
    labels, new = coding.indicators(data.target.y).argmax(axis=1), np.ones(data.n, dtype=bool)
    for order in data.orders:
        for block in order:
            new[block.rows] &= ~np.isin(labels[block.rows], labels[block.earlier])
    return new
