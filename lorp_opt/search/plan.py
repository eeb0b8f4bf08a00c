"""The default search: which candidates to try, in which order, on how many rows.

The plan is a generator of batches. It depends only on the seed and the outcomes, never on the
clock, so a rerun or a second process retraces it and skips what is already done.
"""

from collections.abc import Generator, Iterable
from math import inf, sqrt

from ..common.types import Params
from ..plugin.parameters import Choice
from ..plugin.settings import prefixed
from ..ranking.candidate import Candidate
from .outcome import Outcome, by_score
from .problem import Problem
from .proposer import Proposer

Request = tuple[Candidate, int]
Steps = Generator[list[Request], list[Outcome], None]

SAMPLE_ROWS = 800  # the first rung; tables of up to twice this size have no other
_GROWTH = 6
_SMALL_SPACE = 32
_PATIENCE = 2  # batches from the sampler that gain nothing before the search stops
_GAIN = 0.25  # nats that count as an improvement
_STEPS = (0.16, 0.08, 0.04, 0.02)  # shares of a range that refinement moves by
_HUGE = 50_000  # rows above which only two leaders are ranked, and neither is retuned
# In decompositions: the budgets of refinement and of the sampler, and what makes a trial costly.
_REFINE = 4
_EXPLORE = 2
_COSTLY = 4
_CHEAP = 3  # the most that few rows stretch a budget by


def rungs(problem: Problem) -> list[int]:
    """The growing numbers of rows that candidates are ranked on."""
    sizes, n = [], problem.data.n
    if not all(family.streams(problem.data) for family in problem.space.families.values()):
        size = SAMPLE_ROWS
        while 2 * size < n:
            sizes.append(size)
            size *= _GROWTH
    return [*sizes, n]


def starting_candidates(problem: Problem) -> list[Candidate]:
    space = problem.space
    found = [
        space.candidate(name, space.pairings[name][0], prefixed(start, name))
        for name, family in space.families.items()
        for start in family.starts(problem.data)
    ]
    return list({candidate.key: candidate for candidate in found}.values())


class Plan:
    """Starting trials, local refinement, Optuna's sampler, then promotion to more rows.

    Args:
        problem: The space and the data.
        n_trials: The number of trials to spend, or None to stop when they no longer pay.
        seed: For the sampler.
        width: Trials per batch of the sampler.
    """

    def __init__(self, problem: Problem, n_trials: int | None, seed: int, width: int) -> None:
        self.problem, self.space = problem, problem.space
        self.seed, self.width = seed, width
        self.n_trials = n_trials
        self.rungs = rungs(problem)
        self.rows = self.rungs[0]
        self.seen: dict[tuple[str, int], Outcome] = {}
        self.limit = inf if n_trials is None else n_trials
        self.effort = inf  # what may still be spent on the present stage

    def steps(self) -> Steps:
        total, n = self.limit, self.problem.data.n
        small = n <= 2 * SAMPLE_ROWS
        everything = self.space.enumerate(self.n_trials or (_SMALL_SPACE if small else 1))
        if everything is not None:
            self.rows = n
            yield from self._try(everything)
            return
        if total < 3 * len(self.rungs):
            self.rungs, self.rows = [n], n
        elif len(self.rungs) > 1 and self.n_trials:
            self.limit = total - max(total // 4, len(self.rungs))
        yield from self._start()
        self._allow(_REFINE)
        yield from self._refine_contenders()
        if self.n_trials or self.rows <= 2 * SAMPLE_ROWS:
            yield from self._explore()
        for passed, rows in enumerate(self.rungs[1:], start=1):
            share = (total - len(self.seen)) / (len(self.rungs) - passed)
            self.limit = len(self.seen) + max(share, 1)
            yield from self._promote(rows)
        if self.n_trials:
            self.limit = total
            yield from self._explore()

    def _try(self, candidates: Iterable[Candidate]) -> Steps:
        """Evaluate those that are new and affordable."""
        fresh: dict[str, Candidate] = {}
        for candidate in candidates:
            known = (candidate.key, self.rows) in self.seen or candidate.key in fresh
            effort = self._effort(candidate)
            if (
                not known
                and len(self.seen) + len(fresh) + 1 <= self.limit
                and effort <= self.effort
            ):
                fresh[candidate.key] = candidate
                self.effort -= effort
        if fresh:
            outcomes = yield [(candidate, self.rows) for candidate in fresh.values()]
            self.seen |= {(key, self.rows): each for key, each in zip(fresh, outcomes, strict=True)}

    def _effort(self, candidate: Candidate) -> float:
        return self.space.families[candidate.family].effort(candidate.owned_by(candidate.family))

    def _allow(self, decompositions: float) -> None:
        """Budget a stage, unless the user has set the trials. Few rows make trials cheap."""
        if self.n_trials is None:
            alone, screening = len(self.space.families) == 1, len(self.rungs) > 1
            factor = 3 if alone and screening else 10 if alone else 6
            cheapness = min(max((400 / self.rows) ** 2, 1), _CHEAP)
            self.effort = decompositions * (factor if alone or screening else cheapness)

    def _ranked(self, family: str | None = None) -> list[Outcome]:
        found = [o for o in self.seen.values() if o.rows == self.rows and o.problem is None]
        return by_score([o for o in found if family in (None, o.candidate.family)])

    def _contenders(self) -> list[str]:
        """The families whose best is near enough to the lead that tuning might close the gap."""
        ranked = self._ranked()
        margin = 5 + 0.75 * sqrt(self.rows) + (0.05 * self.rows if self.n_trials else 0)
        near = [o.candidate.family for o in ranked if o.score <= ranked[0].score + margin]
        return list(dict.fromkeys(near)) or list(self.space.families)

    def _under(self, family: str, params: Params, model: Candidate) -> Candidate:
        """A family's settings, with the loss settings of ``model`` as far as they apply."""
        losses = self.space.pairings[family]
        loss = model.loss if model.loss in losses else losses[0]
        wishes = prefixed(params, family) | prefixed(model.owned_by(model.loss), loss)
        return self.space.candidate(family, loss, wishes)

    def _start(self) -> Steps:
        """Cheap starts, the loss on the leaders, then the costly starts on top of what has won."""
        space, data = self.space, self.problem.data
        starts = starting_candidates(self.problem)
        firsts = {candidate.family: candidate for candidate in reversed(starts)}
        yield from self._try(firsts[family] for family in space.families)
        cheap = [c for c in starts if self._effort(c) <= self._effort(firsts[c.family])]
        yield from self._try(cheap if self._ranked() else starts)
        if not self._ranked():
            return
        yield from self._choose_loss(self._ranked()[0].candidate.family)
        leader = self._ranked()[0].candidate
        yield from self._try(self._under(c.family, c.owned_by(c.family), leader) for c in cheap)
        for family in self._contenders()[:2]:
            if (
                space.pairings[family] != space.pairings[leader.family]
                or family == self._contenders()[0]
            ):
                yield from self._choose_loss(family)
        costly = []
        for name, owner in space.families.items():
            for outcome in self._ranked(name)[:1]:
                best, leader = outcome.candidate.owned_by(name), self._ranked()[0].candidate
                found = (self._under(name, best | start, leader) for start in owner.starts(data))
                costly += [c for c in found if self._effort(c) > self._effort(firsts[name])]
        yield from self._try(costly)

    def _choose_loss(self, family: str) -> Steps:
        """Each loss's starts on the family's best, each on top of what has won so far."""
        for loss in self.space.pairings[family]:
            for start in self.space.losses[loss].starts(self.problem.data):
                for outcome in self._ranked(family)[:1]:
                    best = outcome.candidate
                    wishes = best.params | prefixed(best.owned_by(best.loss) | start, loss)
                    yield from self._try([self.space.candidate(family, loss, wishes)])

    def _refine_contenders(self) -> Steps:
        for step in _STEPS:
            for family in self._contenders():
                yield from self._refine(family, step)

    def _refine(self, family: str, step: float, *, costly: bool = True) -> Steps:
        """Move one parameter at a time from the family's best, while that pays."""
        while ranked := self._ranked(family):
            best = ranked[0]
            if not costly and self._effort(best.candidate) > _COSTLY:
                return
            for name in best.candidate.params:
                now, parameter = self._ranked(family)[0].candidate, self.space.searched(name)
                named = isinstance(parameter, Choice) and isinstance(parameter.first(), str)
                large = self.rows > 2 * SAMPLE_ROWS
                # A choice that has lost is not reopened at the price of many rows.
                if name not in now.params or (named and large):
                    continue
                moves = [
                    self.space.candidate(family, now.loss, now.params | {name: value})
                    for value in parameter.neighbors(now.params[name], step)
                ]
                for batch in [[move] for move in moves] if large else [moves]:
                    if self._ranked(family)[0].candidate == now:
                        yield from self._try(batch)
            if self._ranked(family)[0].score > best.score - _GAIN / 5:
                return

    def _explore(self) -> Steps:
        """Optuna's sampler, until the trials are spent or, without a set number, stop paying."""
        proposer = Proposer(self.space, self._contenders(), self.seed)
        idle = 0
        self._allow(_EXPLORE)
        while len(self.seen) + 1 <= self.limit and self.effort >= 1 and idle < _PATIENCE:
            before, count = self._best_score(), len(self.seen)
            known = [outcome for outcome in self.seen.values() if outcome.rows == self.rows]
            batch = proposer.propose(known, self.width)
            if not batch and len(proposer.families) < len(self.space.families) and self.n_trials:
                proposer = Proposer(self.space, list(self.space.families), self.seed)
                continue
            if self.n_trials is None and len(self.space.families) > 1 and self._ranked():
                # So few draws cannot improve on the loss that has been chosen.
                leader = self._ranked()[0].candidate
                batch = [self._under(c.family, c.owned_by(c.family), leader) for c in batch]
            yield from self._try(batch)
            if len(self.seen) == count:
                return
            improved = self._best_score() < before - _GAIN
            idle = 0 if improved or self.n_trials else idle + 1
            if improved:
                for step in _STEPS[1:]:
                    yield from self._refine(self._ranked()[0].candidate.family, step)

    def _best_score(self) -> float:
        return min((outcome.score for outcome in self._ranked()), default=inf)

    def _promote(self, rows: int) -> Steps:
        """Rank the leaders on more rows, and retune what is cheap: the best k grows with n."""
        ranked = self._ranked()
        margin = 5 + (0.15 if len(self.space.families) > 1 else 0.01) * self.rows
        near = [o for o in ranked if o.score <= ranked[0].score + margin]
        by_family = {o.candidate.family: o for o in reversed(near)}
        kinds = {o.candidate.kind: o for o in reversed(near) if self._effort(o.candidate) > _COSTLY}
        chosen = sorted([*by_family.values(), *kinds.values()], key=lambda outcome: outcome.score)
        finalists = list({o.candidate.key: o.candidate for o in chosen}.values())
        count = 2 if rows > _HUGE else 3 if rows == self.rungs[-1] or rows > 10_000 else 6
        self.rows, self.effort = rows, inf
        yield from self._try(finalists[:count])
        if not self._ranked():
            yield from self._try(starting_candidates(self.problem))
        if self.n_trials is None:
            self.effort = 0 if rows > _HUGE else 4 if rows > 10_000 else 12
        for step in _STEPS[1:3]:
            for family in self._contenders():
                yield from self._refine(family, step, costly=self.n_trials is not None)
