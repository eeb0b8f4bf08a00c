"""The steps in the order in which they are learned and applied, and the targets that each suits.

To add a step, write a file in this folder with the step's name, and give it a line in a table here.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from importlib import import_module
from typing import Any

from ...fitting.step import STEP_CLASSES, Step
from ..held_out import HeldOut
from ..targets.classes import Classes
from ..targets.linked import IdentityLink, LogLink
from ..targets.numbers import Numbers
from .training import MemberTraining, ModelTraining

#: From a step's name to the exact classes of the targets that it suits.
StepTable = Mapping[str, Collection[type]]

_NUMERIC = (Numbers, IdentityLink, LogLink)
_ALL = (*_NUMERIC, Classes)

#: These take a member's predictions from the scale that was fitted to that of y.
SCALE_STEPS: StepTable = {
    "shrinkage": _ALL,
    "back_transform": _NUMERIC,
}
#: These make it fit to be averaged with other members.
MEMBER_STEPS: StepTable = {
    "mean_balance": _NUMERIC,
    "loss_balance": (IdentityLink, LogLink),
    "class_link": (Classes,),
}
#: These are the last of a model's steps, and the only ones that change its held-out predictions.
DECISION_STEPS: StepTable = {
    "calibration": (Classes,),
    "class_weights": (Classes,),
    "thresholds": (Classes,),
}
#: These follow the weighted mean. The first four change only the intervals.
MODEL_STEPS: StepTable = {
    "forecast_spread": _NUMERIC,
    "unknown_labels": _NUMERIC,
    "residual_quantiles": (Numbers, IdentityLink),
    "ratio_quantiles": (LogLink,),
    "known_groups": _ALL,
    "extrapolation": _ALL,
    "valid_range": _NUMERIC,
    "recall": (Numbers,),
    **DECISION_STEPS,
}


def step_class(name: str) -> type[Step]:
    """The class of a step in the tables, or of one that a family's fit adds."""
    if name in (*SCALE_STEPS, *MEMBER_STEPS, *MODEL_STEPS):
        import_module(f"{__package__}.{name}")
    return STEP_CLASSES[name]


def learn_steps(
    table: StepTable, training: MemberTraining | ModelTraining
) -> tuple[list[Any], HeldOut]:
    """The steps that are needed, and the held-out predictions once they have passed them all."""
    steps = []
    for name, kinds in table.items():
        if type(training.kind) in kinds and (learned := step_class(name).learn(training)):
            steps.append(learned[0])
            training = replace(training, held_out=learned[1])
    return steps, training.held_out
