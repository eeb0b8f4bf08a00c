"""Family × loss × their parameters, as one conditional search space.

A parameter's *owner* is its family or loss. A loss's *measure* is what its ranks count, such as a
volume or whole numbers; ranks of different measures cannot be compared.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from math import log
from typing import Any

import numpy as np
from optuna.distributions import BaseDistribution, CategoricalDistribution
from optuna.trial import BaseTrial

from ..common.errors import ImpossibleCandidate
from ..common.types import Params
from ..data.dataset import Dataset
from ..parameters.kinds import Float, Parameter, Searched
from ..parameters.settings import owned, prefixed, settled
from ..plugin import registry
from ..plugin.family import Family
from ..plugin.likelihood import Likelihood, misfit
from ..plugin.loss import LossFamily
from ..plugin.regressor import RegressorFamily
from ..ranking.candidate import Candidate
from ..ranking.pair import Pair
from ..ranking.score_scale import ScoreScale, needs_refits
from ..volumes import LOG_LOSS
from .loss_choice import QuickFit, best_measure, suited_loss
from .restrictions import allowed_families


class SearchSpace:
    """The families, the losses that each may be ranked by, and everyone's parameters.

    With ``suit_y``, a likelihood replaces the default losses if it describes y clearly better.

    Attributes:
        named: Whether the user named the families, and so wants each searched in full.
        pairings: For each family, the names of the losses that rank it.
        parameters: For each owner, its parameters with the user's settings applied.
        reason: Why a likelihood replaced the default losses, if one did.
        notices: Warnings about families that sit out, and named losses that y does not allow.
    """

    def __init__(
        self, data: Dataset, families: Any = None, losses: Any = None, suit_y: bool = True
    ) -> None:
        self._data, self.named = data, families is not None
        self.reason: str | None = None
        self.families: dict[str, RegressorFamily] = _chosen(families, RegressorFamily)
        if families is None:
            suited = {name: each for name, each in self.families.items() if each.suits(data)}
            self.families = suited or self.families
        self.families, self.notices = allowed_families(self.families, data)
        self.losses: dict[str, LossFamily] = _chosen(losses, LossFamily)
        self.losses = self._default_losses(suit_y) if losses is None else self._usable_losses()
        pairings = {
            name: self._losses_for(family, data, default=losses is None)
            for name, family in self.families.items()
        }
        self.pairings = {name: paired for name, paired in pairings.items() if paired}
        used = {loss for paired in self.pairings.values() for loss in paired}
        idle = [name for name in self.families if families is not None and not pairings[name]]
        idle += [name for name in self.losses if losses is not None and name not in used]
        if idle or not used:
            strict = [name for name, loss in self.losses.items() if loss.needs_symmetry]
            raise ValueError(
                f"The loss {', '.join(strict)} is defined only for families with symmetric hats, "
                f"so {' and '.join(idle) or 'the search'} can have no effect. Add another loss, "
                "such as 'quadratic', or change the families."
            )
        self.families = {name: self.families[name] for name in self.pairings}
        self.losses = {name: loss for name, loss in self.losses.items() if name in used}
        self._check_comparable()
        owners: list[Family] = [*self.families.values(), *self.losses.values()]
        self.parameters = {owner.name: owner.configured_space(data) for owner in owners}
        for name, loss in self.losses.items():
            if isinstance(loss, Likelihood):
                self._start_from_quick_fit(loss, self.parameters[name])

    def _default_losses(self, suit_y: bool) -> dict[str, LossFamily]:
        """The losses for this kind of target, unless a family that was named asks for others."""
        data, families = self._data, self.families.values()
        demands = [set(f.losses) for f in families if self.named and f.losses is not None]
        offered = {n: loss for n, loss in self.losses.items() if n not in self.families}
        log_losses = {name: loss for name, loss in offered.items() if loss.measure == LOG_LOSS}
        if data.classes and log_losses and all(log_losses.keys() & each for each in demands):
            return log_losses
        likelihoods = [
            loss
            for name, loss in offered.items()
            if isinstance(loss, Likelihood)
            and not misfit(loss, data)
            and all(name in each for each in demands)
            and any(loss.suits(family, data) for family in families)
        ]
        if suit_y and (found := suited_loss(likelihoods, data)):
            loss, self.reason = found
            return {loss.name: loss}
        return {
            n: loss for n, loss in offered.items() if n not in log_losses and not loss.drives_fit
        }

    def _usable_losses(self) -> dict[str, LossFamily]:
        """The named losses that allow y. If their measures differ, those of the best measure."""
        faults = {name: misfit(loss, self._data) for name, loss in self.losses.items()}
        if not (losses := {name: loss for name, loss in self.losses.items() if not faults[name]}):
            raise ValueError(next(iter(faults.values())))
        self.notices += [f"{name} is left out. {fault}" for name, fault in faults.items() if fault]
        others = {loss.measure for loss in losses.values() if not isinstance(loss, Likelihood)}
        if len({loss.measure for loss in losses.values()}) == 1 or others - {"volume"}:
            return losses
        measure = best_measure(losses, self._data)
        return {name: loss for name, loss in losses.items() if loss.measure == measure}

    def _start_from_quick_fit(self, loss: LossFamily, space: dict[str, Parameter]) -> None:
        """Start the loss's real parameters where a quick fit finds them best.

        Families are then compared near the loss's best settings from their first trials on.
        """
        for key, parameter in space.items():
            if isinstance(parameter, Float) and parameter.values() is None:
                with suppress(ImpossibleCandidate, np.linalg.LinAlgError):
                    start = QuickFit.of(loss, self._data).settings.get(key)
                    space[key] = replace(parameter, start=start)

    def _losses_for(self, family: RegressorFamily, data: Dataset, *, default: bool) -> list[str]:
        """The losses that rank this family. ``default`` says that the user named none."""
        valid = [
            n for n, loss in self.losses.items() if family.symmetric or not loss.needs_symmetry
        ]
        if self.drives_fit and not self.named and not family.symmetric and family._has_hat():
            return []  # an unsymmetric hat costs far more under such losses, and adds little
        if not default:
            return valid
        if family.losses is not None:
            return [name for name in family.losses if name in valid] or valid[:1]
        return [name for name in valid if self.losses[name].suits(family, data)] or valid[:1]

    def _check_comparable(self) -> None:
        """Refuse families and losses that cannot be ranked in one search, or on these rows."""
        if shared := self.families.keys() & self.losses.keys():
            raise ValueError(f"{shared.pop()!r} names both a family and a loss. Rename one.")
        measures = {name: loss.measure for name, loss in self.losses.items()}
        if LOG_LOSS in measures.values() and not self._data.classes:
            raise ValueError("A log loss ranks class labels. Use a classifier, or another loss.")
        if self._data.dependent and self._counts_labellings():
            raise ValueError("A loss that counts labellings cannot respect groups or time.")
        bounds = {name: family.bounds for name, family in self.families.items()}
        for what, values in (("measure", measures), ("bounds", bounds)):
            if len(set(values.values())) > 1:
                raise ValueError(
                    f"Ranks can be compared only if they share their {what}, but here they are "
                    f"{values}. Run separate searches."
                )

    @property
    def drives_fit(self) -> bool:
        """Whether fits minimise the losses themselves, in place of squared error."""
        return all(loss.drives_fit for loss in self.losses.values())

    @property
    def threadsafe(self) -> bool:
        """Whether any family may run in threads, which then use the cores better than BLAS."""
        return any(family._threadsafe() for family in self.families.values())

    def _counts_labellings(self) -> bool:
        """Whether a loss ranks by counting the possible targets, which cannot be done by refits."""
        losses = self.losses.values()
        return any(not (loss.drives_fit or loss.measure in ("volume", LOG_LOSS)) for loss in losses)

    def candidate(self, family: str, loss: str, wishes: Params) -> Candidate:
        """The candidate nearest to ``wishes``. What they leave out takes its starting value."""
        params: Params = {}
        for owner in (family, loss):
            params |= prefixed(settled(self.parameters[owner], owned(wishes, owner)), owner)
        return Candidate(family, loss, params)

    def searched(self, name: str) -> Searched:
        """The searched parameter with a full name such as ``knn.k``."""
        owner, _, key = name.partition(".")
        parameter = self.parameters[owner][key]
        assert isinstance(parameter, Searched)
        return parameter

    def suggest(self, trial: BaseTrial, families: Sequence[str] | None = None) -> Candidate:
        """The candidate that the trial's sampler chooses, among these families or all."""
        family = trial.suggest_categorical("family", list(families or self.families))
        loss = trial.suggest_categorical(loss_key(self.pairings, family), self.pairings[family])
        params: Params = {}
        for owner in (family, loss):
            own: Params = {}
            for key, parameter in self.parameters[owner].items():
                if isinstance(parameter, Searched) and parameter.active(own):
                    own[key] = parameter.suggest(trial, f"{owner}.{key}")
            params |= prefixed(own, owner)
        return Candidate(family, loss, params)

    def trial_params(self, candidate: Candidate) -> Params:
        """The values with which :meth:`suggest` gives this candidate."""
        key = loss_key(self.pairings, candidate.family)
        return {"family": candidate.family, key: candidate.loss} | candidate.params

    def distributions(
        self, candidate: Candidate, families: Sequence[str] | None = None
    ) -> dict[str, BaseDistribution]:
        """Optuna's distribution for each of :meth:`trial_params`."""
        losses = CategoricalDistribution(self.pairings[candidate.family])
        return {
            "family": CategoricalDistribution(list(families or self.families)),
            loss_key(self.pairings, candidate.family): losses,
            **{name: self.searched(name).distribution() for name in candidate.params},
        }

    @cached_property
    def score_scale(self) -> ScoreScale:
        """How the families are ranked. Found on first use, as a stored study has its own.

        Classes are ranked on blocks, which gives a true code of the labels. So is everything if the
        user has named a family with neither a hat nor a bag, since that is fairest to it.
        """
        if self._counts_labellings():
            return ScoreScale()
        refitted = tuple(
            name
            for name, family in self.families.items()
            if needs_refits(family, self.parameters[name], self._data)
        )
        asked = self.named and not all(self.families[name]._has_bag() for name in refitted)
        losses = self.losses.values()
        labels = any(loss.measure == LOG_LOSS and not loss.drives_fit for loss in losses)
        refit_all = self._data.dependent or len(refitted) == len(self.families)
        return ScoreScale(refitted, refit_all=refit_all, blocks=asked or labels)

    @property
    def searched_alone(self) -> list[str]:
        """The families without a hat, which are searched and shortlisted apart from the others.

        On a sample of the rows they would lose to a hat, and their final fit may be a bag. Under
        monotonic constraints no family may have a hat, and the blend needs the best of each.
        """
        scale = self.score_scale
        together = scale.refit_all and self._data.monotonic is None
        refitted = [] if together else [f for f in self.families if f in scale.refitted]
        return [name for name in refitted if not self.named or self.families[name]._has_bag()]

    def untransformed(self, candidate: Candidate) -> Candidate:
        """The candidate with its loss's settings at their defaults, which fit y as it is."""
        own = prefixed(candidate.owned_by(candidate.family), candidate.family)
        return self.candidate(candidate.family, candidate.loss, own)

    def pair(self, candidate: Candidate) -> Pair:
        """The candidate's family and loss as objects, ready to be ranked."""
        family, loss = self.families[candidate.family], self.losses[candidate.loss]
        spaces = self.parameters[family.name], self.parameters[loss.name]
        return Pair(family, loss, *spaces, self.score_scale)

    def choice_length(self, family: str) -> float:
        """The part of L that names the family and its loss, by uniform codes."""
        return log(len(self.families)) + log(len(self.pairings[family]))

    def enumerate(
        self, limit: int, families: Sequence[str] | None = None
    ) -> list[Candidate] | None:
        """Every candidate, or None if there are more than ``limit``."""
        found: list[Candidate] = []
        for family in families or self.families:
            for loss in self.pairings[family]:
                names = [(owner, key) for owner in (family, loss) for key in self.parameters[owner]]
                for params in self._grid(names, {}):
                    if params is None or len(found) == limit:
                        return None
                    found.append(Candidate(family, loss, params))
        return found

    def _grid(self, names: list[tuple[str, str]], params: Params) -> Iterator[Params | None]:
        """``params`` with each combination of these parameters. None marks a continuous one."""
        if not names:
            yield params
            return
        (owner, key), *rest = names
        parameter = self.parameters[owner][key]
        if not isinstance(parameter, Searched) or not parameter.active(owned(params, owner)):
            yield from self._grid(rest, params)
        elif (values := parameter.values()) is None:
            yield None
        else:
            for value in values:
                yield from self._grid(rest, params | {f"{owner}.{key}": value})


def loss_key(pairings: Mapping[str, Sequence[str]], family: str) -> str:
    """The trial parameter that holds this family's loss.

    Optuna ties a name to its choices, so families that differ in their losses each need their own.
    """
    return "loss" if len(set(map(tuple, pairings.values()))) == 1 else f"{family}.loss"


def as_list(items: Any) -> list[Any]:
    """Several families or losses, or a single one, as a list."""
    single = isinstance(items, str | Family | type) or hasattr(items, "fit")
    return [items] if single else list(items)


def _chosen(items: Any, kind: type[Any]) -> dict[str, Any]:
    """The families or losses that the user listed, or else the default ones, by name."""
    if items is None:
        chosen = [family for family in registry.current().families(kind).values() if family.default]
    else:
        chosen = [registry.resolve(item, kind) for item in as_list(items)]
    if not chosen:
        raise ValueError(f"A search needs at least one {kind.__name__}, and has none.")
    names = [family.name for family in chosen]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"{repeated[0]!r} is listed twice. Give one of them another name=.")
    return dict(zip(names, chosen, strict=True))
