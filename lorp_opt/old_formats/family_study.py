"""Studies of families and losses in formats 1 to 3, and objectives in earlier pickles."""

from collections.abc import Callable
from typing import Any, TypeVar

from ..common.types import Params
from ..inputs.training_table import Prepared
from ..search.outcome import VARIANTS

T = TypeVar("T")


class OtherDataInFormat3(ValueError):
    """A study of format 2 or 3 has another fingerprint, perhaps as tables were read otherwise."""


class OtherDataInFormat1(ValueError):
    """A study of format 1 has another fingerprint, perhaps since tables were read otherwise."""


def upgraded(record: Params) -> Params:
    """A study's record with today's keys. It keeps the scale of scores that it began with."""
    if "scale" in record:
        return record
    refitted = record.get("refitted", [])
    refit_all = record.get("dependent") or (refitted and not record.get("apart"))
    scale = {"refitted": refitted, "refit_all": bool(refit_all), "blocks": False}
    scale |= {"copies": record["format"] > 1, "tight": False}
    return {"reason": None} | record | {"scale": scale}


def other_data(record: Params, message: str) -> ValueError:
    """The error for a table that is not the one that this record's study began on."""
    kinds = {1: OtherDataInFormat1, 2: OtherDataInFormat3, 3: OtherDataInFormat3}
    return kinds.get(record["format"], ValueError)(message)


def with_either_reading(use_study: Callable[[Prepared], T], prepared: Prepared) -> T:
    """``use_study`` of the table as it is read today, or else as its own release read it."""
    try:
        return use_study(prepared)
    except OtherDataInFormat1:
        return use_study(prepared.literally())
    except OtherDataInFormat3:
        return use_study(prepared.formerly())


def needs_old_reading(trial: Any) -> bool:
    """Whether an objective of format 1 ran this trial. It noted the rows, but not its table."""
    return {"rows", "worker", VARIANTS} & set(getattr(trial, "user_attrs", ())) == {"rows"}


def objective_state(old: Params) -> Params:
    """Today's state of an objective, from the inner objects that earlier releases pickled."""
    call, member = old["_prepared"].literally, old["_member"]
    table = dict(zip(("X", "y", "sample_weight"), call.args, strict=True)) | call.keywords
    return old | {
        "_inputs": table | {"literal": False},
        "_pickled": {"format": 1, "space": None, "study": member and member.stored},
    }
