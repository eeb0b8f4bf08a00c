"""Which settings are scored on which splits, so that most fits go to the close rivals.

The race depends only on the results, never on the clock, so a rerun or a second process retraces
it and skips what is already done. A *step* is the number of a split, or stands for a sample of one
(``SAMPLE``) or for left-out predictions from one fit (``LEFT_OUT``).
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from math import ceil, inf, isfinite

import numpy as np
from scipy import special

from ..common.types import Params
from ..held_out.predictions import Score
from ..study.task import Steps
from .task import FIRST_SPLIT, LEFT_OUT, SAMPLE, Setting, SettingsTask, StepResult

_STAGES = 5  # parts into which the splits are cut. Settings are dropped between them
_SAMPLE_QUOTA = 0.5  # the share of the trials that go on after a first fit on a sample
_SLIGHTLY = 1e-12  # a dropped setting is put behind the winner by this share at least
_P_VALUE = special.ndtr(-2.5)  # below which a setting is clearly behind the leader


@dataclass(frozen=True)
class Quotas:
    """The share of the trials that go on after each stage but the last, and their least number."""

    shares: tuple[float, ...]
    least: int


_USUAL = Quotas((0.5, 0.3, 0.2, 0.2), 3)
# A sampler that has had a few batches proposes close rivals, which need not all be told apart.
_STRICT, _MANY_DRAWS = Quotas((0.1, 0.05, 0.05, 0.05), 1), 24


@dataclass(eq=False)
class Entrant:
    """A setting, and its scores so far.

    Attributes:
        trial: Its trial's index in the race. A trial has one entrant, or for a booster one for
            each of a few numbers of rounds.
        scores: By step. Left-out predictions fill those of every split at once.
    """

    setting: Setting
    trial: int
    scores: dict[int, Score] = field(default_factory=dict)

    def mean(self, steps: Iterable[int]) -> float:
        losses = [self.scores[step].loss for step in steps]
        return sum(losses) / len(losses)

    def has(self, steps: Iterable[int]) -> bool:
        """Whether it has a finite loss on each of these steps."""
        return all(step in self.scores and isfinite(self.scores[step].loss) for step in steps)

    @property
    def splits(self) -> list[int]:
        """The steps of the splits on which it has a score."""
        return sorted(self.scores.keys() - {SAMPLE})

    @property
    def seconds(self) -> float:
        return sum(score.fit_time + score.score_time for score in self.scores.values())

    @property
    def error(self) -> str | None:
        """Why its first failed fit on a split failed."""
        return next(filter(None, (self.scores[step].error for step in self.splits)), None)

    @property
    def failing(self) -> bool:
        scores = (self.scores[step] for step in self.splits)
        return any(each.error is not None or not isfinite(each.loss) for each in scores)


class Race:
    """Takes trials in batches. Each trial is compared with those of every batch so far.

    Args:
        prune: False scores every setting on every split.

    Attributes:
        steps: The step of each split.
        trials: The entrants of each trial, in the order of their entering.
        finished: How many of the trials belong to batches that have ended.
    """

    def __init__(self, task: SettingsTask, prune: bool = True) -> None:
        self.task, self._prune = task, prune
        self.steps = list(range(FIRST_SPLIT, task.rows + 1))
        self.trials: list[list[Entrant]] = []
        self.entrants: dict[str, Entrant] = {}
        self.finished = 0
        self._one_fit: bool | None = None
        self._quotas, self._batches = _USUAL, 0

    def expect_draws(self, count: float) -> None:
        """Choose the quotas for a race in which a sampler will draw so many trials."""
        self._quotas = _STRICT if count >= _MANY_DRAWS else _USUAL

    def run_batch(self, batch: Sequence[list[Entrant]]) -> Steps:
        """Race trials that have been entered. It yields requests, and is sent their results."""
        running, stages = [entrant for trial in batch for entrant in trial], self._next_stages()
        if self._one_fit is None:
            self._one_fit = self.task.suits_left_out([entrant.setting for entrant in running])
        if self._prune and self.task.sample and len(self.trials) > 2 * _USUAL.least:
            yield from self._run([each for each in running if not self._cheap(each)], [SAMPLE])
            running = self._survivors(running, [SAMPLE], _SAMPLE_QUOTA)
        yield from self._through_stages(running, stages)
        while revived := self._revived(batch):
            yield from self._run([revived], self.steps)
        self.finished += len(batch)

    def enter(self, settings: Sequence[Setting]) -> list[Entrant]:
        """Add a trial: one new setting, or a few that differ only in a booster's rounds."""
        entrants = [Entrant(setting, len(self.trials)) for setting in settings]
        self.trials.append(entrants)
        self.entrants |= {entrant.setting.key: entrant for entrant in entrants}
        return entrants

    def take(self, result: StepResult) -> None:
        """Record a result. One for a setting that this race lacks is ignored."""
        if (entrant := self.entrants.get(result.candidate.key)) is None:
            return
        steps = self.steps if result.rows == LEFT_OUT else [result.rows]
        entrant.scores.update(zip(steps, result.scores, strict=False))

    def values(self, entrant: Entrant) -> Params:
        """Its setting, for ``set_params``."""
        return self.task.values(entrant.setting.labels)

    def complete(self, entrant: Entrant) -> bool:
        return len(entrant.splits) == len(self.steps)

    def winner(self) -> Entrant | None:
        """The best of those that have a score on every split. The first wins a tie."""
        ranked = (entrant for entrant in self.entrants.values() if entrant.has(self.steps))
        return min(ranked, key=lambda entrant: entrant.mean(self.steps), default=None)

    def standing(self) -> list[Entrant]:
        """For each trial, its entrant that came furthest, and then did best."""
        return [min(entrants, key=standing_order) for entrants in self.trials]

    def scored(self) -> list[Entrant]:
        """Those of :meth:`standing` that have any score. A race that is cut short has others."""
        return [entrant for entrant in self.standing() if entrant.scores]

    def finalists(self) -> list[Entrant]:
        """The trials that ran to the end and are not clearly behind the winner, the best first."""
        ranked = [entrant for entrant in self.standing() if entrant.has(self.steps)]
        ranked.sort(key=lambda entrant: entrant.mean(self.steps))
        return [each for each in ranked if not _clearly_behind(each, ranked[0], self.steps)]

    def estimate(self, entrant: Entrant, winner: Entrant | None) -> float:
        """Its mean loss. If it was dropped: the winner's, plus their gap on the steps it ran."""
        if self.complete(entrant) or winner is None or entrant.failing:
            return entrant.mean(entrant.splits) if entrant.splits else inf
        best = winner.mean(self.steps)
        return best + max(self._behind(entrant, winner), _SLIGHTLY * (abs(best) or 1))

    def requests(
        self, entrants: Iterable[Entrant], steps: Sequence[int]
    ) -> list[tuple[Setting, int]]:
        """The scores that they lack, in an order that reuses a pipeline's cached leading steps."""
        firsts: dict[Hashable, int] = {}

        def preparation(entrant: Entrant) -> list[int]:
            steps = self.task.learner(entrant.setting).steps
            return [firsts.setdefault(step.key, len(firsts)) for step in steps]

        ordered = sorted(entrants, key=preparation)
        return [(e.setting, step) for step in steps for e in ordered if step not in e.scores]

    def _next_stages(self) -> list[list[int]]:
        """The steps of each stage, for the next batch.

        Splits with more training rows come first, being most like the final fit. Among equals each
        batch begins with another split, or a sampler would overfit the first.
        """
        sizes, count = np.array([len(each.train) for each in self.task.splits]), len(self.steps)
        turn = (np.arange(count) - self._batches) % count
        order = FIRST_SPLIT + np.lexsort((turn, -np.round(10 * sizes / (sizes.max() or 1))))
        self._batches += 1
        return [part.tolist() for part in np.array_split(order, min(count, _STAGES))]

    def _through_stages(self, running: list[Entrant], stages: list[list[int]]) -> Steps:
        """Try left-out predictions, then score the rest stage by stage and drop the hopeless."""
        if self._one_fit:
            yield from self._run([entrant for entrant in running if not entrant.splits], [LEFT_OUT])
        seen: list[int] = []
        for stage in stages:
            yield from self._run(running, stage)
            seen += stage
            if self._prune and len(seen) < len(self.steps):
                place = min(max(round(_STAGES * len(seen) / len(self.steps)), 1), _STAGES - 1)
                running = self._survivors(running, seen, self._quotas.shares[place - 1])

    def _revived(self, batch: Sequence[list[Entrant]]) -> Entrant | None:
        """A dropped entrant that beat the winner on the steps it ran. Without a winner, any."""
        bests = (min(entrants, key=standing_order) for entrants in batch)
        dropped, best = [entrant for entrant in bests if not self.complete(entrant)], self.winner()
        if best is None:
            return min(dropped, key=standing_order, default=None)
        ahead = [entrant for entrant in dropped if self._behind(entrant, best) < 0]
        return min(ahead, key=lambda entrant: self._behind(entrant, best), default=None)

    def _run(self, entrants: list[Entrant], steps: list[int]) -> Steps:
        if batch := self.requests(entrants, steps):
            for result in (yield batch):
                self.take(result)

    def _survivors(self, running: list[Entrant], seen: list[int], quota: float) -> list[Entrant]:
        """Those that are in the best share of the trials, and not clearly behind the leader.

        One that has failed goes on, so that its failures are counted as scikit-learn counts them.
        """
        ranked = [entrant for entrant in self.entrants.values() if entrant.has(seen)]
        ranked.sort(key=lambda entrant: entrant.mean(seen))
        bests: dict[int, list[Entrant]] = {}
        for entrant in ranked:
            bests.setdefault(entrant.trial, []).append(entrant)
        room = max(ceil(quota * len(self.trials)), self._quotas.least)
        if not (placed := list(bests.values())[:room]):
            return running
        limit = placed[-1][0].mean(seen)  # all that tie with the last place go on too

        def hopeful(entrant: Entrant) -> bool:
            own = bests[entrant.trial]
            close = seen == [SAMPLE] or not _clearly_behind(entrant, ranked[0], seen)
            return entrant in own[: self._quotas.least] and own[0].mean(seen) <= limit and close

        return [e for e in running if not e.has(seen) or e.failing or self._cheap(e) or hopeful(e)]

    def _cheap(self, entrant: Entrant) -> bool:
        """Whether its score comes almost free with another's, so that dropping it saves nothing."""
        path = self.task.learner(entrant.setting).path
        return path is not None and path.provider.cheap

    def _behind(self, entrant: Entrant, winner: Entrant) -> float:
        met = shared_steps(entrant, winner)
        return entrant.mean(met) - winner.mean(met) if met else inf


def shared_steps(entrant: Entrant, winner: Entrant) -> list[int]:
    """The steps to compare them on: the entrant's splits, or else the sample if both have it."""
    if entrant.splits:
        return entrant.splits
    return [SAMPLE] if entrant.has([SAMPLE]) and winner.has([SAMPLE]) else []


def standing_order(entrant: Entrant) -> tuple[bool, int, float]:
    """Sorts entrants by how far they came, and then by their loss. Failures come last."""
    steps = entrant.splits or list(entrant.scores)
    loss = entrant.mean(steps) if steps and entrant.has(steps) else inf
    return entrant.failing, -len(entrant.splits), loss


def _clearly_behind(entrant: Entrant, leader: Entrant, seen: list[int]) -> bool:
    """A paired t-test: on chunks of rows, or on whole splits if a score has no chunks."""
    pairs = [(entrant.scores[step], leader.scores[step]) for step in seen]
    if all(len(own.terms) == len(other.terms) > 0 for own, other in pairs):
        gaps = np.concatenate([np.subtract(own.terms, other.terms) for own, other in pairs])
    else:
        gaps = np.array([own.loss - other.loss for own, other in pairs])
    if len(gaps) < 2 or not gaps.std():
        return bool(len(gaps) > 1 and gaps.mean() > 0)
    error = gaps.std(ddof=1) / np.sqrt(len(gaps))
    return bool(special.stdtr(len(gaps) - 1, -gaps.mean() / error) < _P_VALUE)
