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
from .outcome import Outcome
from .problem import Problem
from .tuner import STEPS, Request, Seen, Steps, Tuner

SAMPLE_ROWS = 800  # the first rung; tables of up to twice this size have no other
_SMALL_TABLE = 2 * SAMPLE_ROWS
_GROWTH = 6  # from one rung to the next, for a family alone, which is retuned on each
# Several families skip ahead, as a rung costs each of them much. Its rows grow by the first factor,
# and it is left out unless the table is the second factor larger still.
_WIDE_GROWTH, _LEAST_STEP = 30, 4
_SMALL_SPACE = 32  # candidates that are all tried on a small table
_KEPT_SHARE = 0.25  # of a set number of trials, for the rungs after the first
_LEAST_TRIALS = 3  # for each rung; with fewer, every trial has all the rows
WIDTH = 4  # proposals in a batch, unless there are more workers

# Budgets in decompositions, for the default families on a small table...
_REFINE, _EXPLORE = 4, 2
# ...which grow as the square of these rows over the table's, up to a limit, as trials get cheap...
_CHEAP_ROWS, _CHEAP_LIMIT = 400, 3
# ...and their factors for a family alone, for a sample of a large table, and for both.
_ALONE, _SAMPLED, _ALONE_SAMPLED = 10, 1, 3
# Up to these rows: how many leaders are promoted, and the effort of retuning a family alone.
_PROMOTION = ((10_000, 6, 12), (50_000, 3, 4), (inf, 2, 0))
_FINALISTS = 3  # the most that are ranked on all the rows
# Above these rows, a family whose starts all take more than this effort must lead by these nats a
# row, which is about the share by which its error is lower.
_HUGE_TABLE, _DEAR, _CLEAR_LEAD = 96_000, 4, 0.05
_REWEIGHTED = 8  # times as dear as least squares is a trial under a loss that drives the fit


def rungs(problem: Problem, families: Collection[str]) -> list[int]:
    """The growing numbers of rows that these families' candidates are ranked on."""
    sizes: list[int] = []
    size, data = SAMPLE_ROWS, problem.data
    if not all(problem.space.families[name].streams(data) for name in families):
        while (_LEAST_STEP if sizes and len(families) > 1 else 2) * size < data.n:
            sizes.append(size)
            size *= _GROWTH if len(families) == 1 else _WIDE_GROWTH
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
        alone = [name for name in names if self.space.named or self.space.footing.is_apart(name)]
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
        few = _SMALL_SPACE if self.n <= _SMALL_TABLE else 1
        if self.n_trials is None and (everything := self.space.enumerate(few, families)):
            yield from self._tuner(families, self.n).attempt(everything)
            return
        first, *later = rungs(self.problem, families)
        if self.limit < _LEAST_TRIALS * (1 + len(later)):
            first, later = self.n, []
        tuner = self._tuner(families, first)
        if later and self.n_trials:
            tuner.limit -= max(int(_KEPT_SHARE * self.n_trials), 1 + len(later))
        yield from self._screen(tuner, sampled=bool(later))
        for place, rows in enumerate(later):
            left = (self.limit - len(self.seen)) / (len(later) - place)
            tuner.limit = len(self.seen) + max(left, 1)
            yield from self._promote(tuner, rows)

    def _screen(self, tuner: Tuner, *, sampled: bool) -> Steps:
        factor = min(max((_CHEAP_ROWS / tuner.rows) ** 2, 1), _CHEAP_LIMIT)
        if self.space.named:
            factor = _ALONE_SAMPLED if sampled else _ALONE
        elif sampled:
            factor = _SAMPLED
        large = tuner.rows > _SMALL_TABLE
        yield from tuner.start()
        tuner.effort = _REFINE * factor
        yield from tuner.refine(STEPS, sparing=large)
        if not large:
            tuner.effort = _EXPLORE * (factor - 1)  # on the least budget, so few draws gain nothing
            yield from tuner.explore(self.seed, self.width)
        if sampled and self.n_trials:
            yield from self._spend(tuner)

    def _promote(self, tuner: Tuner, rows: int) -> Steps:
        """The leaders on more rows, with what is cheap retuned: the best k grows with n."""
        count, effort = next(rest for most, *rest in _PROMOTION if rows <= most)
        if rows * (_REWEIGHTED if self.space.drives_fit else 1) > _HUGE_TABLE:
            tuner.families = self._worth_many_rows(tuner)
        yield from tuner.promote(rows, int(min(count, _FINALISTS) if rows == self.n else count))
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
            if self.space.families[start.family].effort(start.owned_by(start.family)) <= _DEAR
        }
        rival = min((scores[name] for name in cheap & scores.keys()), default=inf)
        bar = rival - _CLEAR_LEAD * tuner.rows
        return [name for name in tuner.families if name in cheap or scores.get(name, inf) < bar]

    def _spend(self, tuner: Tuner) -> Steps:
        tuner.thorough, tuner.effort = True, inf
        yield from tuner.refine(STEPS, sparing=tuner.rows > _SMALL_TABLE)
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
