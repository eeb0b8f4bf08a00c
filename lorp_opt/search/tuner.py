"""The moves of a search: start, refine, explore and promote. ``plan.py`` puts them in order."""

from collections.abc import Generator, Iterable, Sequence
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
Seen = dict[tuple[str, int], Outcome]

STEPS = (0.16, 0.08, 0.04, 0.02)  # shares of a range that refinement moves by, coarse to fine
_CODES_WEIGHT = 0.1  # in choosing what to promote, since a code grows far slower than the rows
_CODES_WEIGHT_BY_LABELS = 0.02  # for labels, whose ranks lie closer together


class Tuner:
    """Searches some families together, on ``rows`` rows. It sees only those families' outcomes.

    Attributes:
        seen: Every outcome of the search, shared with other tuners.
        limit: No trial starts once ``seen`` has this many.
        effort: Decompositions that may still be spent on the present stage.
        thorough: Whether the user has set the trials, which are then all to be spent.
    """

    def __init__(
        self, space: SearchSpace, data: Dataset, families: Sequence[str], seen: Seen, rows: int
    ) -> None:
        self.space, self.data, self.families, self.seen = space, data, list(families), seen
        self.rows, self.limit, self.effort = rows, inf, inf
        self.thorough = False

    def attempt(self, candidates: Iterable[Candidate]) -> Steps:
        """Evaluate those that are new and affordable."""
        fresh: dict[str, Candidate] = {}
        for candidate in candidates:
            known = (candidate.key, self.rows) in self.seen or candidate.key in fresh
            room = len(self.seen) + len(fresh) + 1 <= self.limit
            if not known and room and (effort := self._effort(candidate)) <= self.effort:
                fresh[candidate.key] = candidate
                self.effort -= effort
        if fresh:
            outcomes = yield [(candidate, self.rows) for candidate in fresh.values()]
            self.seen |= {(key, self.rows): each for key, each in zip(fresh, outcomes, strict=True)}

    def starts(self) -> list[Candidate]:
        space = self.space
        found = [
            space.candidate(name, space.pairings[name][0], prefixed(start, name))
            for name in self.families
            for start in space.families[name].starts(self.data)
        ]
        return list({candidate.key: candidate for candidate in found}.values())

    def start(self) -> Steps:
        """Cheap starts, the loss on the leaders, then the costly starts on top of what has won."""
        starts, pairings = self.starts(), self.space.pairings
        least = min(map(self._effort, starts))
        firsts = {candidate.family: candidate for candidate in reversed(starts)}
        # A family that has no cheap start waits until the others have chosen the loss.
        early = [f for f in self.families if self._effort(firsts[f]) <= max(budgets.COSTLY, least)]
        cheap = [
            each
            for each in starts
            if each.family in early and self._effort(each) <= self._effort(firsts[each.family])
        ]
        yield from self.attempt(firsts[family] for family in early)
        yield from self.attempt(cheap if self._ranked() else starts)
        if not self._ranked():
            return
        # The best family of each set of losses, since another scale of y can close any gap.
        for family in {tuple(pairings[f]): f for f in self._standings()[::-1]}.values():
            yield from self._choose_loss(family)
        leader = self._leader()
        yield from self.attempt(self._under(c.family, c.owned_by(c.family), leader) for c in cheap)
        sampled = self.rows < self.data.n and len(self.families) > 1
        if sampled and self.space.drives_fit and not any(each.clear for each in self._ranked()):
            return  # they could not be promoted
        yield from self.attempt(self._costly_starts([c for c in starts if c not in cheap]))

    def _costly_starts(self, starts: list[Candidate]) -> list[Candidate]:
        """Each on top of its family's best, under the loss settings that lead among its losses.

        A family that has only costly starts runs each under the loss's own first settings too. They
        fit y as it is, which the blend needs where another scale ranks better but misses the mean.
        """
        found: list[Candidate] = []
        for start in starts:
            name, losses = start.family, self.space.pairings[start.family]
            wishes = next(
                wish
                for wish in self.space.families[name].starts(self.data)
                if self.space.candidate(name, start.loss, prefixed(wish, name)) == start
            )
            own = [outcome.candidate.owned_by(name) for outcome in self._ranked(name)] or [{}]
            models = [o.candidate for o in self._ranked() if o.candidate.loss in losses] or [start]
            if self._ranked(name) or not any(each.family == name for each in found):
                found.append(self._under(name, own[0] | wishes, models[0]))
            if not self._ranked(name):
                found.append(self._under(name, wishes, start))
        return found

    def refine(self, steps: Sequence[float], *, sparing: bool = False) -> Steps:
        """Move the contenders' settings. ``sparing`` is for many rows, where trials are dear."""
        for step in steps:
            for family in self._contenders():
                yield from self._climb(family, step, sparing)

    def explore(self, seed: int, width: int) -> Steps:
        """Batches of Optuna's proposals, until the trials are spent or stop paying."""
        proposer, idle = Proposer(self.space, self._contenders(), seed), 0
        while len(self.seen) + 1 <= self.limit and self.effort >= 1 and idle < budgets.PATIENCE:
            before, count = self._best_score(), len(self._outcomes())
            batch = proposer.propose(self._outcomes(), width)
            if not batch and self.thorough and len(proposer.families) < len(self.families):
                proposer = Proposer(self.space, self.families, seed)
                continue
            yield from self.attempt(batch)
            if len(self._outcomes()) == count:
                return
            improved = self._best_score() < before - budgets.GAIN
            idle = 0 if improved or self.thorough else idle + 1

    def promote(self, rows: int, count: int) -> Steps:
        """Rank ``count`` leaders on more rows: each family's best, and each costly kind's."""
        weight = _CODES_WEIGHT_BY_LABELS if self.data.classes else _CODES_WEIGHT

        def promise(outcome: Outcome) -> float:
            return outcome.loss_rank + weight * outcome.code_length

        ranked = sorted(self._ranked(), key=promise)
        closing = budgets.CLOSING if len(self.families) > 1 else budgets.CLOSING_ALONE
        margin = budgets.REACH + closing * self.rows
        near = [o for o in ranked if promise(o) <= promise(ranked[0]) + margin]
        by_family = {o.candidate.family: o for o in reversed(near)}
        # Few labels cannot order the cheap kinds.
        least = 0 if self.data.classes else budgets.COSTLY
        kinds = {o.candidate.kind: o for o in ranked[::-1] if self._effort(o.candidate) > least}
        costly = [o for o in kinds.values() if o.candidate.family in by_family]
        chosen = sorted([*by_family.values(), *costly], key=promise)
        finalists = list({o.candidate.key: o.candidate for o in chosen}.values())
        if not any(outcome.clear for outcome in ranked) and len(self.families) > 1:
            # These rows have shown next to nothing, as with rare events. So each family starts
            # anew.
            firsts = {each.family: each for each in reversed(self.starts())}
            cheap = [
                firsts[name]
                for name in self.families
                if self._effort(firsts[name]) <= budgets.COSTLY
            ]
            if self.space.drives_fit:
                cheap = [c for c in cheap if self.space.families[c.family].streams(self.data)]
            elif ranked:
                cheap = [self._under(c.family, c.owned_by(c.family), finalists[0]) for c in cheap]
            finalists = cheap or finalists
        self.rows, self.effort = rows, inf
        finalists = finalists[:count]
        if len(self.families) > len({each.family for each in finalists}) == 1:
            finalists = finalists[: budgets.OF_ONE_FAMILY]
        yield from self.attempt(finalists)
        if not self._ranked():
            yield from self.attempt(self.starts())

    def _effort(self, candidate: Candidate) -> float:
        return self.space.families[candidate.family].effort(candidate.owned_by(candidate.family))

    def _outcomes(self, family: str | None = None) -> list[Outcome]:
        wanted = self.families if family is None else [family]
        return [
            o for o in self.seen.values() if o.rows == self.rows and o.candidate.family in wanted
        ]

    def _ranked(self, family: str | None = None) -> list[Outcome]:
        return by_score([each for each in self._outcomes(family) if each.problem is None])

    def _leader(self, family: str | None = None) -> Candidate:
        return self._ranked(family)[0].candidate

    def _standings(self) -> list[str]:
        return list(dict.fromkeys(outcome.candidate.family for outcome in self._ranked()))

    def _best_score(self) -> float:
        return min((outcome.score for outcome in self._ranked()), default=inf)

    def _contenders(self) -> list[str]:
        """The families whose best is near enough to the lead that tuning might close the gap."""
        ranked, rows = self._ranked(), self.rows
        margin = budgets.REACH + budgets.REACH_BY_ROOT * sqrt(rows)
        margin += self.thorough * budgets.REACH_BY_ROW * rows
        near = [o.candidate.family for o in ranked if o.score <= ranked[0].score + margin]
        return list(dict.fromkeys(near)) or self.families

    def _under(self, family: str, params: Params, model: Candidate) -> Candidate:
        """A family's settings, with the loss settings of ``model`` as far as they apply."""
        losses = self.space.pairings[family]
        loss = model.loss if model.loss in losses else losses[0]
        wishes = prefixed(params, family) | prefixed(model.owned_by(model.loss), loss)
        return self.space.candidate(family, loss, wishes)

    def _choose_loss(self, family: str) -> Steps:
        """Each loss's starts on the family's best, each on top of what has won so far."""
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
            if sparing and not self.thorough and self._effort(best.candidate) > budgets.COSTLY:
                return
            for name in best.candidate.params:
                now, parameter = self._leader(family), self.space.searched(name)
                named = isinstance(parameter, Choice) and isinstance(parameter.first(), str)
                # A choice that has lost is not reopened at the price of many rows.
                if name not in now.params or (named and sparing):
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
