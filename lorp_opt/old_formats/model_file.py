"""A model document of an earlier format, in today's."""

from ..common.types import Params
from ..fitting.noise import noise_remarks
from ..parameters.settings import owned


def from_format_1(document: Params) -> Params:
    sample, winner = dict(document["sample"]), document["models"][0]
    remarks = noise_remarks(owned(winner["params"], winner["loss"]))
    held_out, arrays = sample.pop("held_out"), document["calibration"]
    return document | {
        "sample": sample,
        "calibration": {"error": document["error"], "held_out": held_out, "arrays": arrays},
        "winners_calibration": None,
        "sequential": False,
        "guard": None,
        "recall": None,
        "dependence": [],
        "noise": "; ".join([document["noise"], *remarks]),
    }
