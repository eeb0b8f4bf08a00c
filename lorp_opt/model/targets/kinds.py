"""Telling which kind a target is."""

from ...inputs.targets import TargetCoding
from ...ranking.evaluation import Evaluation
from ..held_out import HeldOut
from .base import TargetKind
from .classes import Classes
from .linked import IdentityLink, LogLink
from .numbers import Numbers

KINDS = {kind.name: kind for kind in (Numbers, IdentityLink, LogLink, Classes)}


def plain_kind(coding: TargetCoding) -> TargetKind:
    """The kind as far as it is known before a search has chosen the loss."""
    return Numbers(coding) if coding.classes is None else Classes(coding)


def fitted_kind(coding: TargetCoding, winner: Evaluation, held_out: HeldOut) -> TargetKind:
    """The kind under the loss that ``winner`` was fitted by. ``held_out`` is the winner's."""
    if coding.classes is not None or (fit_loss := winner.fit_loss) is None:
        return plain_kind(coding)
    kind = LogLink(coding) if fit_loss.inverse.link == "log" else IdentityLink(coding)
    kind.fit_loss = fit_loss.near(held_out.data.target, held_out.values)
    return kind
