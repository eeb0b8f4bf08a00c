"""The options under which an estimator fits one setting, and searches nothing."""

from copy import copy
from typing import Any, NoReturn

from ..common.types import Params
from ..data.dataset import Dataset
from ..model.model import Model
from ..parameters.settings import owned
from ..plugin.family import Family
from ..plugin.regressor import RegressorFamily
from .stored_options import offered_losses


def setting_options(model: Model, losses: Any) -> Params:
    """For the model's first member. ``losses`` is the option that it was fitted with."""
    winner, setting = model.members[0], model.search.setting
    family, loss = _fixed(winner.family, setting), offered_losses(losses).get(winner.loss)
    if lost := sorted(set(model.search.arguments) - set(family.arguments()) - {"name"}):
        family = _Unconfigured(family.name, lost)
    return {
        "families": [family],
        "losses": [_fixed(loss, setting) if loss else winner.loss],
        "blend": False,
        **dict.fromkeys(["n_trials", "storage", "study_name"]),
    }


class _Unconfigured(RegressorFamily):
    """Stands for a family of a loaded model, whose configuration the file does not hold."""

    name = "unconfigured"

    def __init__(self, family: str, lost: list[str]) -> None:
        self.family, self.lost = family, lost

    def space(self, data: Dataset) -> NoReturn:
        raise ValueError(
            f"The winner was {self.family} with its own {', '.join(self.lost)}, which a model file "
            "does not hold. To fit it again, pass that family to load, in families=."
        )


def _fixed(family: Family, setting: Params) -> Family:
    """A copy of the family or loss, whose searched parameters are fixed at those of ``setting``."""
    fixed = copy(family)
    own = getattr(family, "settings", {})
    # A choice of one is not the user's own word, as a plain outliers="keep" would be.
    found = {
        key: [value] if isinstance(value, str) and own.get(key) != value else value
        for key, value in owned(setting, family.name).items()
    }
    fixed.settings = own | found
    return fixed
