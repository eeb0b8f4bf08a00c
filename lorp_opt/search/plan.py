"""The default search: which candidates to try, in which order, on how many rows.

Each family that the user names is searched as it would be alone, so adding one loses nothing. The
default families are searched together, and those that start far behind are dropped. Either way:

1. A small space is tried whole.
2. Otherwise the starts run, the leaders' settings are refined, and Optuna's sampler explores.
3. On a large table that happens on a sample, and the leaders are promoted to more and more rows.
4. Trials that the user has asked for, and that are left, go to the families that may still win.

The plan is a generator of batches. It depends only on the seed and the outcomes, never on the
clock, so a rerun or a second process retraces it and skips what is already done.
"""

from collections.abc import Collection, Sequence
from math import inf

from ..data.dataset import Dataset
from ..ranking.candidate import Candidate
from . import budgets
from .outcome import Outcome
from .problem import Problem
from .tuner import STEPS, Request, Seen, Steps, Tuner


def sample_sizes(problem: Problem, families: Collection[str]) -> list[int]:
    """The growing numbers of rows that these families' candidates are ranked on."""
    sizes: list[int] = []
    size, data, together = budgets.SAMPLE_ROWS, problem.data, len(families) > 1
    if all(problem.space.families[name].streams(data) for name in families):
        return [data.n]  # their trials are so cheap that samples would save nothing
    while (budgets.LEAST_STEP if sizes and together else 2) * size < data.n:
        sizes.append(size)
        size *= budgets.WIDE_GROWTH if together else budgets.GROWTH
    return [*sizes, data.n]


def is_light(data: Dataset) -> bool:
    """Whether a few rounds of boosting on all the rows are quick, so that any timeout has room."""
    return data.n * len(data.names) * data.target.outputs <= budgets.LIGHT_CELLS


class Plan:
    """Yields batches of requests, and is sent their outcomes.

    Args:
        problem: The space and the data.
        n_trials: The number of trials to spend, or None to stop when they no longer pay.
        seed: For the sampler.
        width: Trials per batch of the sampler.
    """

    def __init__(self, problem: Problem, n_trials: int | None, seed: int, width: int) -> None:
        self.problem, self.space, self.n = problem, problem.space, problem.data.n
        self.n_trials, self.seed, self.width = n_trials, seed, width
        self.limit = inf if n_trials is None else n_trials
        self.spending = budgets.EFFORTS[problem.data.effort]
        self.seen: Seen = {}

    def steps(self) -> Steps:
        """The whole search. A family whose ranks are on a scale of their own is searched alone."""
        names = list(self.space.families)
        if self.n_trials and (everything := self.space.enumerate(self.n_trials)):
            yield from self._tuner(names, self.n).attempt(everything)
            return
        alone = [name for name in names if self.space.named or name in self.space.searched_alone]
        groups = [[name for name in names if name not in alone], *([name] for name in alone)]
        if is_light(self.problem.data):
            # A bag of boosted fits is the best model that a short timeout can have, so it is first.
            families = self.space.families
            groups.sort(key=lambda group: not all(families[name]._has_bag() for name in group))
        yield from _side_by_side([self._search(group) for group in groups if group])
        if self.n_trials:
            yield from self.further_steps()

    def further_steps(self) -> Steps:
        """Goes on, on all the rows, until the trials or the candidates run out."""
        yield from self._spend(self._tuner(list(self.space.families), self.n))

    def starts(self) -> list[Candidate]:
        """The settings that each family asks to have tried first."""
        return self._tuner(list(self.space.families), self.n).starts()

    def _tuner(self, families: Sequence[str], rows: int) -> Tuner:
        return Tuner(self.space, self.problem.data, families, self.seen, rows, self.limit)

    def _search(self, families: list[str]) -> Steps:
        """All the stages, for families that compete with each other."""
        few = budgets.SMALL_SPACE if self.n <= budgets.SMALL_TABLE else 1
        if self.n_trials is None and (everything := self.space.enumerate(few, families)):
            yield from self._tuner(families, self.n).attempt(everything)
            return
        first, *later = sample_sizes(self.problem, families)
        if self.limit < budgets.LEAST_TRIALS * (1 + len(later)):
            first, later = self.n, []
        tuner = self._tuner(families, first)
        if later and self.n_trials:
            tuner.limit -= max(int(budgets.KEPT_SHARE * self.n_trials), 1 + len(later))
        yield from self._first_stage(tuner, sampled=bool(later))
        for place, rows in enumerate(later):
            share = (self.limit - len(self.seen)) / (len(later) - place)  # of the trials left
            tuner.limit = len(self.seen) + max(share, 1)
            yield from self._promote(tuner, rows)

    def _first_stage(self, tuner: Tuner, *, sampled: bool) -> Steps:
        """Start, refine and explore, with more effort for a named family and on few rows."""
        factor = min(max((budgets.CHEAP_ROWS / tuner.rows) ** 2, 1), budgets.CHEAP_LIMIT)
        if self.space.named:
            factor = budgets.NAMED_FACTOR_SAMPLED if sampled else budgets.NAMED_FACTOR
        elif sampled:
            factor = 1
        factor *= self.spending.tuning
        large = tuner.rows > budgets.SMALL_TABLE
        yield from tuner.start()
        tuner.effort = budgets.REFINE * factor
        yield from tuner.refine(STEPS, sparing=large)
        if not large:
            # At a factor of 1 the sampler is skipped, since so few proposals would gain nothing.
            tuner.effort = budgets.EXPLORE * (factor - 1)
            yield from tuner.explore(self.seed, self.width)
        if sampled and self.n_trials:
            yield from self._spend(tuner)

    def _promote(self, tuner: Tuner, rows: int) -> Steps:
        """A later stage. Cheap leaders are tuned again, as the best settings change with n."""
        count, effort = next(rest for most, *rest in budgets.PROMOTION if rows <= most)
        if rows * (budgets.REWEIGHTED if self.space.drives_fit else 1) > budgets.HUGE_TABLE:
            tuner.families = self._worth_many_rows(tuner)
        if rows == self.n:
            usual = budgets.EFFORTS["default"].finalists
            count = min(count, usual) * self.spending.finalists // usual
        yield from tuner.promote(rows, int(count))
        tuner.effort = effort * self.spending.tuning if self.space.named else 0
        if tuner.spends_all:
            tuner.effort = inf
        # The leaders are near their best, so only moves of middle size are tried, singly.
        yield from tuner.refine(STEPS[1:3], sparing=True)

    def _worth_many_rows(self, tuner: Tuner) -> list[str]:
        """The families with a cheap first candidate, and costly ones that clearly beat those."""
        scores: dict[str, float] = {}
        for outcome in self.seen.values():
            name = outcome.candidate.family
            if outcome.rows == tuner.rows and outcome.problem is None and name in tuner.families:
                scores[name] = min(outcome.loss_rank, scores.get(name, inf))
        cheap = {each.family for each in tuner.starts() if tuner.effort_of(each) <= budgets.COSTLY}
        rival = min((scores[name] for name in cheap & scores.keys()), default=inf)
        bar = rival - budgets.CLEAR_LEAD * tuner.rows
        return [name for name in tuner.families if name in cheap or scores.get(name, inf) < bar]

    def _spend(self, tuner: Tuner) -> Steps:
        """Refine and explore at any effort, until the trials or the candidates run out."""
        tuner.spends_all, tuner.effort = True, inf
        yield from tuner.refine(STEPS, sparing=tuner.rows > budgets.SMALL_TABLE)
        yield from tuner.explore(self.seed, self.width)


def _side_by_side(searches: list[Steps]) -> Steps:
    """Joins the searches' batches, so that they share the workers and a limit on trials."""
    waiting: list[tuple[Steps, list[Request]]] = [(search, []) for search in searches]
    outcomes: list[Outcome] = []
    while waiting:
        answers, going = iter(outcomes), []
        for search, asked in waiting:
            try:
                batch = search.send([next(answers) for _ in asked]) if asked else next(search)
            except StopIteration:
                continue
            going.append((search, batch))
        if waiting := going:
            outcomes = yield [request for _, batch in waiting for request in batch]
