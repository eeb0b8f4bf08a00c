"""A model document of formats 1 to 3 in today's format, in which every correction is a step."""

import numpy as np

from ..common.types import Params
from ..fitting.noise import noise_remarks
from ..inputs.targets import TargetCoding
from ..model.steps.calibration import Calibration
from ..model.steps.class_weights import ClassWeights
from ..model.targets.kinds import plain_kind
from ..parameters.settings import owned

_FORECAST = ("columns", "clock", "sizes", "growth")
_LINK = ("sharpness", "bend", "knees", "offsets")
_SOLVED = ("ridge", "alpha", "linear", "downweighted", "exact", "visited")
_SEARCH = ("results", "n_rows", "sequential", "noise", "warnings", "dependence", "reason")


def upgraded(document: Params) -> Params:
    if document["format"] > 3:
        return document
    old = _from_format_1(document) if document["format"] == 1 else document
    members, blend = list(map(upgraded_member, old["models"])), old["calibration"]
    blend_steps, accuracy = _calibration(old, blend)
    winner_steps, winner_accuracy = _calibration(old, old["winners_calibration"] or blend)
    steps = _unknown_labels(old, accuracy) + blend_steps
    winner_steps = _unknown_labels(old, winner_accuracy) + winner_steps
    # What concerns new rows comes after a regressor's intervals, but before a classifier's link.
    place = len(steps) if old["classes"] is None else 0
    steps[place:place] = _steps_for_new_rows(old, members[len(old["weights"]) :])
    if old["classes"] is not None:
        target = "classes"
    elif blend.get("scores"):
        target = "log link" if "shares" in blend["arrays"] else "identity link"
    else:
        target = "numbers"
    return old | {
        "format": 4,
        "target": target,
        "members": members[: len(old["weights"])],
        "probes": [each.get("probes") for each in old["models"]],
        "steps": steps,
        "accuracy": accuracy,
        "winner_steps": winner_steps,
        "winner_accuracy": winner_accuracy,
        "search": {key: old.get(key) for key in _SEARCH} | _setting(members[0]),
        "exposure": old.get("exposure"),
        **dict.fromkeys(["sketch", "comparison", "simplest"]),
    }


def _unknown_labels(old: Params, accuracy: Params) -> list[Params]:
    if old["format"] == 1 or old["classes"] is not None:
        return []
    squares = np.sum((old["sample"]["y"] - accuracy["held_out"]) ** 2, axis=0)
    return [{"step": "unknown_labels", "squares": squares}]


def upgraded_member(old: Params) -> Params:
    balance = old.get("balance")
    states = {
        "effects": old.get("effects"),
        "levels": old.get("levels"),
        "inverse_link": old.get("inverse"),
        "shrinkage": old["trust"] < 1 and {"constant": old["mean"], "kept": old["trust"]},
        "back_transform": old["back"],
        "class_link": old.get("link"),
        "loss_balance" if old.get("inverse") else "mean_balance": balance is not None
        and {"factor": balance[0], "shift": balance[1]},
    }
    return old | {"steps": [{"step": name} | state for name, state in states.items() if state]}


def _setting(winner: Params) -> Params:
    """Which values were searched was not stored. Lists, and the names in ``_SOLVED``, were not."""
    searched = {
        key: value
        for key, value in winner["params"].items()
        if not isinstance(value, list) and key.rpartition(".")[2] not in _SOLVED
    }
    return {"setting": searched, "arguments": [], "one_scale": False}


def literal_columns(columns: list[Params]) -> list[Params]:
    """Format 1 took each spelling for a label of its own, and matched columns by position."""
    return [{"literal": True} | column for column in columns]


def _from_format_1(document: Params) -> Params:
    """In the form of formats 2 and 3. Its one calibration serves the winner alone too."""
    sample, winner = dict(document["sample"]), document["models"][0]
    remarks = noise_remarks(owned(winner["params"], winner["loss"]))
    held_out, arrays = sample.pop("held_out"), dict(document["calibration"])
    if "slopes" in arrays:  # the intervals were symmetric, and their scale had only two terms
        missing = 3 + 2 * len(document["scaling"]["kept"]) - arrays["slopes"].shape[1]
        arrays["slopes"] = np.pad(arrays["slopes"], [(0, 0), (0, missing)])
        arrays["skewed"] = np.zeros(len(arrays["slopes"]), dtype=bool)
    return document | {
        "columns": literal_columns(document["columns"]),
        "sample": sample,
        "calibration": {"error": document["error"], "held_out": held_out, "arrays": arrays},
        "winners_calibration": None,
        "sequential": False,
        "guard": None,
        "recall": None,
        "dependence": [],
        "noise": "; ".join([document["noise"], *remarks]),
    }


def _calibration(document: Params, old: Params) -> tuple[list[Params], Params]:
    """The steps and the accuracy that a "calibration" held together."""
    kind = plain_kind(TargetCoding(document["classes"], document["spreads"]))
    arrays, scores, scored = old["arrays"], old.get("scores") or {}, old.get("scored")
    baseline = old.get("baseline") or kind.baseline(document["sample"]["y"])
    accuracy = {"held_out": old["held_out"], "error": _measure("RMSE", old["error"], baseline)}
    if scored:
        accuracy["score"] = _measure(scored["name"], scored["score"], scored["baseline"])
    if "loss" in scores:
        accuracy["loss"] = _measure(scores["unit"], scores["loss"], scores["baseline"])
    if document["classes"] is None:
        return _interval_steps(arrays), accuracy
    accuracy["error"]["name"] = "wrong labels"
    if scores:
        accuracy["loss"] = _measure("log loss", scores["log_loss"], scores["baseline_log_loss"])
        accuracy["balanced_accuracy"] = scores["balanced_accuracy"]
    link = {key: arrays[key] for key in _LINK if key in arrays}
    steps = [{"step": "calibration"} | link]
    accuracy["held_out"] = Calibration.from_state(link).probabilities(kind, old["held_out"])
    if "emphasis" in arrays:
        weights = ClassWeights(arrays["emphasis"], scores["weighted"])
        steps.append({"step": "class_weights"} | weights.state())
        accuracy["held_out"] = weights.weighted(accuracy["held_out"])
    if scored and scored["factors"] is not None:
        steps.append({"step": "thresholds"} | {k: scored[k] for k in ("factors", "positive")})
    return steps, accuracy


def _measure(name: str, value: float, baseline: float) -> Params:
    return {"name": name, "value": value, "baseline": baseline}


def _interval_steps(arrays: Params) -> list[Params]:
    forecast = {key: arrays[key] for key in _FORECAST if key in arrays}
    if "shares" in arrays:
        last = {"step": "ratio_quantiles", "means": arrays["means"], "ratios": arrays["shares"]}
    else:
        last = {"step": "residual_quantiles"} | {k: arrays[k] for k in arrays.keys() - forecast}
    return [{"step": "forecast_spread"} | forecast, last] if forecast else [last]


def _steps_for_new_rows(old: Params, known: list[Params]) -> list[Params]:
    """``known`` holds the member for known groups, if there is one."""
    steps, spread = [], old.get("known_spread")
    for member in known:
        intervals = _interval_steps(spread) if spread else []
        state = {"place": member["levels"]["place"], "member": member, "intervals": intervals}
        steps.append({"step": "known_groups"} | state)
    if guard := dict(old["guard"] or {}):
        floor, whole = guard.pop("floor"), bool(old["calibration"]["arrays"].get("whole"))
        steps.append({"step": "extrapolation"} | guard)
        if np.isfinite(floor).any():
            steps.append({"step": "valid_range", "floor": floor, "whole": whole})
    return [*steps, {"step": "recall"} | old["recall"]] if old["recall"] else steps
