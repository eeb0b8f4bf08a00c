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

from ..ranking.candidate import Candidate
from . import budgets
from .outcome import Outcome
from .problem import Problem
from .tuner import STEPS, Request, Seen, Steps, Tuner


def sample_sizes(problem: Problem, families: Collection[str]) -> list[int]:
    """The growing numbers of rows that these families' candidates are ranked on."""
    sizes: list[int] = []
    size, data = budgets.SAMPLE_ROWS, problem.data
    if not all(problem.space.families[name].streams(data) for name in families):
        while (budgets.LEAST_STEP if sizes and len(families) > 1 else 2) * size < data.n:
            sizes.append(size)
            size *= budgets.GROWTH if len(families) == 1 else budgets.WIDE_GROWTH
    return [*sizes, data.n]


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
        self.seen: Seen = {}

    def steps(self) -> Steps:
        names = list(self.space.families)
        if self.n_trials and (everything := self.space.enumerate(self.n_trials)):
            yield from self._tuner(names, self.n).attempt(everything)
            return
        alone = [
            name for name in names if self.space.named or self.space.score_scale.is_separate(name)
        ]
        groups = [[name for name in names if name not in alone], *([name] for name in alone)]
        yield from _side_by_side([self._search(group) for group in groups if group])
        if self.n_trials:
            yield from self.further_steps()

    def further_steps(self) -> Steps:
        """Goes on, on all the rows, until the trials or the candidates run out."""
        yield from self._spend(self._tuner(list(self.space.families), self.n))

    def starts(self) -> list[Candidate]:
        return self._tuner(list(self.space.families), self.n).starts()

    def _tuner(self, families: Sequence[str], rows: int) -> Tuner:
        tuner = Tuner(self.space, self.problem.data, families, self.seen, rows)
        tuner.limit = self.limit
        return tuner

    def _search(self, families: list[str]) -> Steps:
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
        yield from self._screen(tuner, sampled=bool(later))
        for place, rows in enumerate(later):
            left = (self.limit - len(self.seen)) / (len(later) - place)
            tuner.limit = len(self.seen) + max(left, 1)
            yield from self._promote(tuner, rows)

    def _screen(self, tuner: Tuner, *, sampled: bool) -> Steps:
        factor = min(max((budgets.CHEAP_ROWS / tuner.rows) ** 2, 1), budgets.CHEAP_LIMIT)
        if self.space.named:
            factor = budgets.ALONE_SAMPLED if sampled else budgets.ALONE
        elif sampled:
            factor = 1
        large = tuner.rows > budgets.SMALL_TABLE
        yield from tuner.start()
        tuner.effort = budgets.REFINE * factor
        yield from tuner.refine(STEPS, sparing=large)
        if not large:
            tuner.effort = budgets.EXPLORE * (
                factor - 1
            )  # on the least budget, so few draws gain nothing
            yield from tuner.explore(self.seed, self.width)
        if sampled and self.n_trials:
            yield from self._spend(tuner)

    def _promote(self, tuner: Tuner, rows: int) -> Steps:
        """The leaders on more rows, with what is cheap retuned: the best k grows with n."""
        count, effort = next(rest for most, *rest in budgets.PROMOTION if rows <= most)
        if rows * (budgets.REWEIGHTED if self.space.drives_fit else 1) > budgets.HUGE_TABLE:
            tuner.families = self._worth_many_rows(tuner)
        yield from tuner.promote(
            rows, int(min(count, budgets.FINALISTS) if rows == self.n else count)
        )
        tuner.effort = inf if tuner.thorough else effort if self.space.named else 0
        yield from tuner.refine(STEPS[1:3], sparing=True)

    def _worth_many_rows(self, tuner: Tuner) -> list[str]:
        """Without the families that have no cheap candidate, unless they clearly lead the rest."""
        scores: dict[str, float] = {}
        for outcome in self.seen.values():
            name = outcome.candidate.family
            if outcome.rows == tuner.rows and outcome.problem is None and name in tuner.families:
                scores[name] = min(outcome.loss_rank, scores.get(name, inf))
        cheap = {
            start.family
            for start in tuner.starts()
            if self.space.families[start.family].effort(start.owned_by(start.family))
            <= budgets.COSTLY
        }
        rival = min((scores[name] for name in cheap & scores.keys()), default=inf)
        bar = rival - budgets.CLEAR_LEAD * tuner.rows
        return [name for name in tuner.families if name in cheap or scores.get(name, inf) < bar]

    def _spend(self, tuner: Tuner) -> Steps:
        tuner.thorough, tuner.effort = True, inf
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
