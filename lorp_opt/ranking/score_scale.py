"""Which of a study's candidates are ranked in closed form, and which sequentially, by refits.

The closed form is valid only for a *fixed* hat: one that depends on y at most through solved values
whose code length is paid.
"""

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
# A family that overrides neither of these methods cannot be ranked by refits.
_REFITTING = ("predict", "has_fixed_hat")


@dataclass(frozen=True)
class ScoreScale:
    """What makes all the scores of a study code lengths for the same targets.

    A sequential rank predicts blocks of rows from the rows before them, and the *opening* rows have
    none before them. With ``blocks``, every family is ranked in that way, and all code the opening
    rows by a constant. Without it, hats have their closed-form rank, and any other family has its
    opening rows coded by a quick additive fit.

    Attributes:
        refitted: The families that have no fixed hat, and so are ranked by refits.
        refit_all: Whether all the others are too, as with groups or times.
        blocks: If not, whether they are ranked on the same blocks, from their hats.
        copies: Whether a rank pays for the duplicate rows that were merged.
        tight: False for a study of an earlier release, whose codes are longer: it rounds learned
            numbers, and has no additive fit. Refitted and closed-form scores then differ in scale.
    """

    refitted: tuple[str, ...] = ()
    refit_all: bool = False
    blocks: bool = False
    copies: bool = True
    tight: bool = True

    @property
    def sequential(self) -> bool:
        """Whether every family is ranked sequentially."""
        return self.refit_all or self.blocks


def needs_refits(family: RegressorFamily, space: Mapping[str, Parameter], data: Dataset) -> bool:
    """Whether the family lacks a fixed hat, and can be ranked by refits instead.

    It is probed at each of its starts, and at the ends of each parameter's range.
    """
    if all(getattr(type(family), name) is getattr(RegressorFamily, name) for name in _REFITTING):
        # Its hat is not probed here but in its trials, where a crash costs only a worker.
        return False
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
    """Refuse a candidate whose score on this scale would be wrong."""
    if family.name in score_scale.refitted:
        if _can_predict(family, data, params):
            return
    elif _confirmed(family, data, params) or (
        score_scale.refit_all and _can_predict(family, data, params)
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
    """Whether a claim of a fixed hat holds.

    It is believed if the family comes from the package that wrote its ``has_fixed_hat``. Otherwise,
    as for a subclass of a bundled family, it is tested by shuffling y.
    """
    claimant = next(base for base in type(family).__mro__ if "has_fixed_hat" in vars(base))
    packages = {each.__module__.partition(".")[0] for each in (claimant, type(family))}
    return len(packages) == 1 or probe_fixed_hat(family, data, params)


def _can_predict(family: RegressorFamily, data: Dataset, params: Params) -> bool:
    """Whether the family has its own ``predict``, or the host can predict from its hat.

    The host needs a hat that includes the new row, whose y is unknown, so the hat must not read y.
    """
    own = type(family).predict is not RegressorFamily.predict
    return own or not hat_reads_y(family, data, params)
