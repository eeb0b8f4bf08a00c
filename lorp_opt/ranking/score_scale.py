"""How the rivals of one search are ranked: all in closed form, or all sequentially."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

from ..common.errors import ImpossibleCandidate
from ..common.types import Params
from ..data.dataset import Dataset
from ..fitting.fixed_hat import hat_reads_y, probe_fixed_hat
from ..parameters.kinds import Parameter
from ..parameters.settings import given, settled, varied
from ..plugin.regressor import RegressorFamily

# Rows on which a family is probed before a search. Each trial probes again, on its own rows.
_SURVEYED_ROWS = 1500
# A family that defines neither of these has only a hat to offer.
_REFITTING = ("predict", "has_fixed_hat")


@dataclass(frozen=True)
class ScoreScale:
    """What all the scores of a study share.

    Attributes:
        refitted: The families that have no fixed hat, and so are ranked sequentially.
        copies: Whether rows that were merged as copies are charged for. Not in study format 1.
        dependent: Whether the rows have groups or times, which makes every rank sequential.
        apart: Whether the other families keep their exact ranks. If not, all share one scale.
    """

    refitted: tuple[str, ...] = ()
    copies: bool = True
    dependent: bool = False
    separate: bool = False

    @property
    def sequential(self) -> bool:
        """Whether every rank is."""
        return self.dependent or (bool(self.refitted) and not self.separate)

    def is_sequential(self, family: str) -> bool:
        return self.sequential or family in self.refitted

    def is_separate(self, family: str) -> bool:
        """Whether its ranks cannot be compared with the exact ones of its rivals."""
        return family in self.refitted and not self.sequential


def needs_refits(family: RegressorFamily, space: Mapping[str, Parameter], data: Dataset) -> bool:
    """Whether the family lacks a fixed hat, at a start or at an end of a range, but can predict."""
    if all(getattr(type(family), name) is getattr(RegressorFamily, name) for name in _REFITTING):
        return False  # its trials check its hat, and they may run in a worker that can be lost
    data = data.sample(_SURVEYED_ROWS)
    for wish in [*family.starts(data), *varied(space, step=1)]:
        params = given(space, settled(space, wish))
        with suppress(Exception):  # the trial of these settings reports what is wrong with them
            if not (family.has_fixed_hat(data, params) and _confirmed(family, data, params)):
                return _can_predict(family, data, params)
    return False


def check_rankable(
    family: RegressorFamily, data: Dataset, params: Params, score_scale: ScoreScale
) -> None:
    """Refuse a candidate whose score on this footing would be wrong."""
    if family.name in score_scale.refitted:
        if _can_predict(family, data, params):
            return
    elif _confirmed(family, data, params) or (
        score_scale.sequential and _can_predict(family, data, params)
    ):
        return
    remedy = (
        "Let its has_fixed_hat return False, so that the search ranks by refitting"
        if _can_predict(family, data, params)
        else "Define its fit and predict, so that it can be ranked by refitting, or move what it "
        "learns from y into solve and pay for that with Solved parameters"
    )
    raise ImpossibleCandidate(
        f"its hat depends on y without paying for it, so its loss rank would be too low. {remedy}"
    )


def _confirmed(family: RegressorFamily, data: Dataset, params: Params) -> bool:
    """A package is believed about its own families. A subclass from elsewhere is probed."""
    claimant = next(base for base in type(family).__mro__ if "has_fixed_hat" in vars(base))
    packages = {each.__module__.partition(".")[0] for each in (claimant, type(family))}
    return len(packages) == 1 or probe_fixed_hat(family, data, params)


def _can_predict(family: RegressorFamily, data: Dataset, params: Params) -> bool:
    """The canonical regressor needs the hat of rows whose y is not known."""
    own = type(family).predict is not RegressorFamily.predict
    return own or not hat_reads_y(family, data, params)
