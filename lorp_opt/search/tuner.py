"""The moves of a search: start, refine, explore and promote. ``plan.py`` puts them in order.

A *start* is a setting that a family asks to have tried first. A candidate's *kind* is its family,
its loss and its choices by name, without its numbers. ``budgets.py`` defines *effort* and *stage*.
"""

from collections.abc import Generator, Iterable, Sequence
from dataclasses import dataclass
from math import inf, sqrt

from ..common.types import Params
from ..data.dataset import Dataset
from ..parameters.kinds import Choice
from ..parameters.settings import prefixed
from ..ranking.candidate import Candidate
from . import budgets
from .outcome import Outcome, by_score
from .proposer import Proposer
from .space import SearchSpace

Request = tuple[Candidate, int]
Steps = Generator[list[Request], list[Outcome], None]
Seen = dict[tuple[str, int], Outcome]  # by a candidate's key and the number of rows

STEPS = (0.16, 0.08, 0.04, 0.02)  # shares of a range that refinement moves by, coarse to fine
# The share of its code length that counts when candidates are promoted, since that length grows far
# slower with the rows than the loss rank does.
_CODES_WEIGHT = 0.3
_CLOSE = 3.0  # nats; a larger lead is clear


@dataclass
class Tuner:
    """Searches some families together, on ``rows`` rows. It sees only those families' outcomes.

    Attributes:
        seen: Every outcome of the search, shared with other tuners.
        limit: No trial starts once ``seen`` has this many.
        effort: Decompositions that may still be spent on the present stage.
        spends_all: Whether the user has set the trials, which are then all to be spent.
    """

    space: SearchSpace
    data: Dataset
    families: Sequence[str]
    seen: Seen
    rows: int
    limit: float
    effort: float = inf
    spends_all: bool = False

    @property
    def spending(self) -> budgets.Spending:
        return budgets.EFFORTS[self.data.effort]

    def attempt(self, candidates: Iterable[Candidate]) -> Steps:
        """Evaluate those that are new and affordable."""
        fresh: dict[str, Candidate] = {}
        for candidate in candidates:
            known = (candidate.key, self.rows) in self.seen or candidate.key in fresh
            room = len(self.seen) + len(fresh) + 1 <= self.limit
            if not known and room and (effort := self.effort_of(candidate)) <= self.effort:
                fresh[candidate.key] = candidate
                self.effort -= effort
        if fresh:
            outcomes = yield [(candidate, self.rows) for candidate in fresh.values()]
            self.seen |= {(key, self.rows): each for key, each in zip(fresh, outcomes, strict=True)}

    def starts(self) -> list[Candidate]:
        """Each family's starts, under its first loss."""
        space = self.space
        found = [
            space.candidate(name, space.pairings[name][0], prefixed(start, name))
            for name in self.families
            for start in space.families[name].starts(self.data)
        ]
        return list({candidate.key: candidate for candidate in found}.values())

    def start(self) -> Steps:
        """Try the cheap starts, then the losses on the leaders, and last the costly starts."""
        starts, pairings = self.starts(), self.space.pairings
        least = min(map(self.effort_of, starts))
        firsts = {candidate.family: candidate for candidate in reversed(starts)}
        # A family that has no cheap start waits until the others have chosen the loss.
        early = [
            f for f in self.families if self.effort_of(firsts[f]) <= max(budgets.COSTLY, least)
        ]
        cheap = [
            each
            for each in starts
            if each.family in early and self.effort_of(each) <= self.effort_of(firsts[each.family])
        ]
        yield from self.attempt(firsts[family] for family in early)
        yield from self.attempt(cheap if self._ranked() else starts)
        if not self._ranked():
            return
        # Families may differ in their losses. The best one with each set of losses tries them,
        # however far it trails, since a loss that transforms y can close any gap. Classes have no
        # such loss, so there it must be close to the lead.
        worst_first = list(dict.fromkeys(o.candidate.family for o in self._ranked()))[::-1]
        for family in {tuple(pairings[f]): f for f in worst_first}.values():
            behind = self._ranked(family)[0].score - self._best_score()
            if not self.data.classes or behind <= _CLOSE:
                yield from self._choose_loss(family)
        leader = self._leader()
        yield from self.attempt(self._with_loss_of(leader, each) for each in cheap)
        sampled = self.rows < self.data.n and len(self.families) > 1
        if sampled and self.space.drives_fit and not any(each.clear for each in self._ranked()):
            return  # with no clear gain on this sample, only cheap starts will be promoted
        yield from self.attempt(self._costly_starts([c for c in starts if c not in cheap]))

    def _costly_starts(self, starts: list[Candidate]) -> list[Candidate]:
        """These starts, adapted to what the cheap ones have shown.

        Each takes the settings that it leaves open from its family's best, and the loss of the best
        candidate whose loss it can have. A family that has had no trial yet runs every start under
        the default loss, and its first start also under that best loss. The default leaves y
        untransformed, which the blend needs where a transform ranks better but misses the mean.
        """
        found: list[Candidate] = []
        both_scales = self.spending.both_scales or self.rows == self.data.n
        for start in starts:
            name, losses = start.family, self.space.pairings[start.family]
            wishes = next(
                wish
                for wish in self.space.families[name].starts(self.data)
                if self.space.candidate(name, start.loss, prefixed(wish, name)) == start
            )
            ranked = self._ranked(name)
            best = ranked[0].candidate.owned_by(name) if ranked else {}
            rivals = (o.candidate for o in self._ranked() if o.candidate.loss in losses)
            is_first = not any(each.family == name for each in found)
            if ranked or is_first or not both_scales:
                found.append(self._with_loss_of(next(rivals, start), start, best | wishes))
            if not ranked and both_scales:
                found.append(self._with_loss_of(start, start, wishes))
        return found

    def refine(self, steps: Sequence[float], *, sparing: bool = False) -> Steps:
        """Tune the families that may still win, by moves of these shares of each range.

        ``sparing`` is for many rows: moves are tried singly, and costly leaders are not tuned.
        """
        for step in steps:
            for family in self._contenders():
                yield from self._climb(family, step, sparing)
            if not sparing:
                yield from self._try_untransformed()

    def _try_untransformed(self) -> Steps:
        """Try the cheap setting with the best loss rank under its loss's defaults.

        A transform of y is charged where a fit of y itself predicts better. The charge turns the
        climb away from that setting, so the better fit would never be tried.
        """
        cheap = [o for o in self._ranked() if self.effort_of(o.candidate) <= budgets.COSTLY]
        if cheap:
            best = min(cheap, key=lambda outcome: outcome.loss_rank).candidate
            yield from self.attempt([self.space.untransformed(best)])

    def explore(self, seed: int, width: int) -> Steps:
        """Batches of Optuna's proposals, until the trials are spent or stop paying."""
        proposer, idle = Proposer(self.space, self._contenders(), seed), 0
        while len(self.seen) + 1 <= self.limit and self.effort >= 1 and idle < budgets.PATIENCE:
            before, count = self._best_score(), len(self._outcomes())
            batch = proposer.propose(self._outcomes(), width)
            if not batch and self.spends_all and len(proposer.families) < len(self.families):
                proposer = Proposer(self.space, self.families, seed)
                continue
            yield from self.attempt(batch)
            if len(self._outcomes()) == count:
                return
            improved = self._best_score() < before - budgets.GAIN
            idle = 0 if improved or self.spends_all else idle + 1

    def promote(self, rows: int, count: int) -> Steps:
        """Go on to a stage of ``rows`` rows, and rank up to ``count`` leaders there."""
        chosen = self._worth_promoting()
        if not any(outcome.clear for outcome in self._ranked()) and len(self.families) > 1:
            # The sample has shown next to nothing, as with rare events, so its order means little.
            chosen = self._fresh_starts(chosen) or chosen
        chosen = chosen[:count]
        if len(self.families) > 1 and len({each.family for each in chosen}) == 1:
            chosen = chosen[: round(budgets.OF_ONE_FAMILY * self.spending.finalists)]
        self.rows, self.effort = rows, inf
        yield from self.attempt(chosen)
        if not self._ranked():
            yield from self.attempt(self.starts())

    def _worth_promoting(self) -> list[Candidate]:
        """Of the families near the lead: the best of each, and the best of each costly kind."""

        def promise(outcome: Outcome) -> float:
            return outcome.loss_rank + _CODES_WEIGHT * outcome.code_length

        ranked = sorted(self._ranked(), key=promise)
        closing = budgets.CLOSING if len(self.families) > 1 else budgets.CLOSING_ALONE
        margin = budgets.REACH + closing * self.rows
        near = [o for o in ranked if promise(o) <= promise(ranked[0]) + margin]
        by_family = {o.candidate.family: o for o in reversed(near)}
        # A sample of class labels says too little to choose among the cheap kinds, so all count.
        least = 0 if self.data.classes else budgets.COSTLY
        kinds = {o.candidate.kind: o for o in ranked[::-1] if self.effort_of(o.candidate) > least}
        costly = [o for o in kinds.values() if o.candidate.family in by_family]
        chosen = sorted([*by_family.values(), *costly], key=promise)
        return list({o.candidate.key: o.candidate for o in chosen}.values())

    def _fresh_starts(self, leaders: list[Candidate]) -> list[Candidate]:
        """Each family's first start that is cheap on many rows, with the first leader's loss."""
        firsts = {each.family: each for each in reversed(self.starts())}
        cheap = [firsts[f] for f in self.families if self.effort_of(firsts[f]) <= budgets.COSTLY]
        if self.space.drives_fit:  # each trial is then many fits
            return [each for each in cheap if self.space.families[each.family].streams(self.data)]
        return [self._with_loss_of(leaders[0], each) for each in cheap] if leaders else cheap

    def effort_of(self, candidate: Candidate) -> float:
        return self.space.families[candidate.family].effort(candidate.owned_by(candidate.family))

    def _outcomes(self, family: str | None = None) -> list[Outcome]:
        """Those of this stage: of one family, or of all this tuner's."""
        wanted = self.families if family is None else [family]
        return [
            o for o in self.seen.values() if o.rows == self.rows and o.candidate.family in wanted
        ]

    def _ranked(self, family: str | None = None) -> list[Outcome]:
        """Those of them that have a score, the best first."""
        return by_score([each for each in self._outcomes(family) if each.problem is None])

    def _leader(self, family: str | None = None) -> Candidate:
        return self._ranked(family)[0].candidate

    def _best_score(self) -> float:
        return min((outcome.score for outcome in self._ranked()), default=inf)

    def _contenders(self) -> list[str]:
        """The families whose best is near enough to the lead that tuning might close the gap."""
        ranked, rows = self._ranked(), self.rows
        margin = budgets.REACH + budgets.REACH_BY_ROOT * sqrt(rows)
        margin += budgets.REACH_BY_ROW * rows if self.spends_all else 0
        near = [o.candidate.family for o in ranked if o.score <= ranked[0].score + margin]
        return list(dict.fromkeys(near)) or list(self.families)

    def _with_loss_of(
        self, model: Candidate, candidate: Candidate, params: Params | None = None
    ) -> Candidate:
        """``candidate``, with the loss settings of ``model`` as far as its family can have them.

        ``params`` replace its family's settings.
        """
        family, losses = candidate.family, self.space.pairings[candidate.family]
        params = candidate.owned_by(family) if params is None else params
        loss = model.loss if model.loss in losses else losses[0]
        wishes = prefixed(params, family) | prefixed(model.owned_by(model.loss), loss)
        return self.space.candidate(family, loss, wishes)

    def _choose_loss(self, family: str) -> Steps:
        """Try each start of each loss in turn, as a change to the family's best so far."""
        for loss in self.space.pairings[family]:
            for start in self.space.losses[loss].starts(self.data):
                for outcome in self._ranked(family)[:1]:
                    best = outcome.candidate
                    wishes = best.params | prefixed(best.owned_by(best.loss) | start, loss)
                    yield from self.attempt([self.space.candidate(family, loss, wishes)])

    def _climb(self, family: str, step: float, sparing: bool) -> Steps:
        """Move one parameter at a time from the family's best, while that pays."""
        while ranked := self._ranked(family):
            best = ranked[0]
            if sparing and not self.spends_all and self.effort_of(best.candidate) > budgets.COSTLY:
                return
            for name in best.candidate.params:
                now, parameter = self._leader(family), self.space.searched(name)
                is_word = isinstance(parameter, Choice) and isinstance(parameter.first(), str)
                # A choice between words, such as of a kernel, is not tried again on many rows.
                if name not in now.params or (is_word and sparing):
                    continue
                moves = [
                    self.space.candidate(family, now.loss, now.params | {name: value})
                    for value in parameter.neighbors(now.params[name], step)
                ]
                for batch in [[move] for move in moves] if sparing else [moves]:
                    if self._leader(family) == now:
                        yield from self.attempt(batch)
            if self._ranked(family)[0].score > best.score - budgets.SMALL_GAIN:
                return
