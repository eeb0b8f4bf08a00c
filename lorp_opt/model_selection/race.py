"""Which settings are scored on which splits, so that most fits go to the close rivals.

The race depends only on the results, never on the clock, so a rerun or a second process retraces
it and skips what is already done.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from math import ceil, inf, isfinite

import numpy as np
from scipy import special

from ..held_out.predictions import Score
from ..study.task import Steps
from .task import FIRST_SPLIT, LEFT_OUT, SAMPLE, Setting, SettingsTask, StepResult

_STAGES = 5
_SAMPLE_QUOTA = 0.5
_SLIGHTLY = 1e-12  # a dropped setting is put behind the winner by this share at least
_CHANCE = special.ndtr(-2.5)  # of being so far behind the leader by luck, for a setting to go


@dataclass(frozen=True)
class Quotas:
    """The share of the trials that go on after each stage but the last, and their least number."""

    shares: tuple[float, ...]
    least: int


_USUAL = Quotas((0.5, 0.3, 0.2, 0.2), 3)
# A sampler that has had a few heats proposes close rivals, which need not all be told apart.
_THRIFTY, _MANY_DRAWS = Quotas((0.1, 0.05, 0.05, 0.05), 1), 24


@dataclass(eq=False)
class Entrant:
    """A setting, and its scores so far.

    Attributes:
        trial: Its trial's place in the race. A booster's rounds are several entrants of one trial.
        scores: By step. One fit on all the rows fills those of every split.
        one_fit: Whether it did.
    """

    setting: Setting
    trial: int
    scores: dict[int, Score] = field(default_factory=dict)
    one_fit: bool = False

    def mean(self, steps: Iterable[int]) -> float:
        losses = [self.scores[step].loss for step in steps]
        return sum(losses) / len(losses)

    def has(self, steps: Iterable[int]) -> bool:
        return all(step in self.scores and isfinite(self.scores[step].loss) for step in steps)

    @property
    def splits(self) -> list[int]:
        return sorted(self.scores.keys() - {SAMPLE})

    @property
    def seconds(self) -> float:
        return sum(score.fit_time + score.score_time for score in self.scores.values())

    @property
    def failing(self) -> bool:
        scores = (self.scores[step] for step in self.splits)
        return any(each.error is not None or not isfinite(each.loss) for each in scores)


class Race:
    """Takes trials in heats. Each is compared with those of every heat so far.

    Args:
        prune: False scores every setting on every split.

    Attributes:
        steps: Those of all the splits.
        trials: The entrants of each trial, in the order of their entering.
        finished: How many of the trials have had their heat run to its end.
    """

    def __init__(self, task: SettingsTask, prune: bool = True) -> None:
        self.task, self._prune = task, prune
        self.steps = list(range(FIRST_SPLIT, task.rows + 1))
        self.trials: list[list[Entrant]] = []
        self.entrants: dict[str, Entrant] = {}
        self.finished = 0
        self._one_fit: bool | None = None
        self._quotas, self._heats = _USUAL, 0

    def expect_draws(self, count: float) -> None:
        """So many trials will come from a sampler."""
        self._quotas = _THRIFTY if count >= _MANY_DRAWS else _USUAL

    def heat(self, trials: Sequence[Sequence[Setting]]) -> Steps:
        """Each trial is a setting that is new to the race, or a few that differ in their rounds."""
        heat = [self.enter(settings) for settings in trials]
        running, stages = (
            [entrant for entrants in heat for entrant in entrants],
            self._next_stages(),
        )
        if self._one_fit is None:
            self._one_fit = self.task.suits_left_out([entrant.setting for entrant in running])
        if self._prune and self.task.sample and len(self.trials) > 2 * _USUAL.least:
            yield from self._run([each for each in running if not self._cheap(each)], [SAMPLE])
            running = self._survivors(running, [SAMPLE], _SAMPLE_QUOTA)
        yield from self._through_stages(running, stages)
        while revived := self._revived(heat):
            yield from self._run([revived], self.steps)
        self.finished += len(trials)

    def enter(self, settings: Sequence[Setting]) -> list[Entrant]:
        entrants = [Entrant(setting, len(self.trials)) for setting in settings]
        self.trials.append(entrants)
        self.entrants |= {entrant.setting.key: entrant for entrant in entrants}
        return entrants

    def take(self, result: StepResult) -> None:
        if (entrant := self.entrants.get(result.candidate.key)) is None:
            return
        steps = self.steps if result.rows == LEFT_OUT else [result.rows]
        entrant.scores.update(zip(steps, result.scores, strict=False))
        entrant.one_fit |= result.rows == LEFT_OUT and bool(result.scores)

    def complete(self, entrant: Entrant) -> bool:
        return len(entrant.splits) == len(self.steps)

    def winner(self) -> Entrant | None:
        """The best of those that have a score on every split. The first wins a tie."""
        ranked = (entrant for entrant in self.entrants.values() if entrant.has(self.steps))
        return min(ranked, key=lambda entrant: entrant.mean(self.steps), default=None)

    def standing(self) -> list[Entrant]:
        """For each trial, its entrant that came furthest, and then did best."""
        return [min(entrants, key=progress) for entrants in self.trials]

    def finalists(self) -> list[Entrant]:
        """The trials that ran to the end and are not clearly behind the winner, the best first."""
        ranked = [entrant for entrant in self.standing() if entrant.has(self.steps)]
        ranked.sort(key=lambda entrant: entrant.mean(self.steps))
        return [
            entrant for entrant in ranked if not _clearly_behind(entrant, ranked[0], self.steps)
        ]

    def estimate(self, entrant: Entrant, winner: Entrant | None) -> float:
        """Its mean loss. If it was dropped: the winner's, plus what it lost by where they met."""
        if self.complete(entrant) or winner is None or entrant.failing:
            return entrant.mean(entrant.splits) if entrant.splits else inf
        best = winner.mean(self.steps)
        return best + max(self._behind(entrant, winner), _SLIGHTLY * (abs(best) or 1))

    def requests(
        self, entrants: Iterable[Entrant], steps: Sequence[int]
    ) -> list[tuple[Setting, int]]:
        """Those that share a pipeline's leading steps come in a row, while these are cached."""
        firsts: dict[Hashable, int] = {}

        def preparation(entrant: Entrant) -> list[int]:
            steps = self.task.learner(entrant.setting).steps
            return [firsts.setdefault(step.key, len(firsts)) for step in steps]

        ordered = sorted(entrants, key=preparation)
        return [(e.setting, step) for step in steps for e in ordered if step not in e.scores]

    def _next_stages(self) -> list[list[int]]:
        """A fit on more rows is more like the final one, and comes first.

        Among equals each heat begins with another split, or a sampler would learn to please one.
        """
        sizes, count = np.array([len(each.train) for each in self.task.splits]), len(self.steps)
        turn = (np.arange(count) - self._heats) % count
        order = FIRST_SPLIT + np.lexsort((turn, -np.round(10 * sizes / (sizes.max() or 1))))
        self._heats += 1
        return [part.tolist() for part in np.array_split(order, min(count, _STAGES))]

    def _through_stages(self, running: list[Entrant], stages: list[list[int]]) -> Steps:
        if self._one_fit:
            yield from self._run([entrant for entrant in running if not entrant.splits], [LEFT_OUT])
        seen: list[int] = []
        for stage in stages:
            yield from self._run(running, stage)
            seen += stage
            if self._prune and len(seen) < len(self.steps):
                place = min(max(round(_STAGES * len(seen) / len(self.steps)), 1), _STAGES - 1)
                running = self._survivors(running, seen, self._quotas.shares[place - 1])

    def _revived(self, heat: list[list[Entrant]]) -> Entrant | None:
        """A dropped entrant that beat the winner where they met. Any, if all others have failed."""
        bests = (min(entrants, key=progress) for entrants in heat)
        dropped, best = [entrant for entrant in bests if not self.complete(entrant)], self.winner()
        if best is None:
            return min(dropped, key=progress, default=None)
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
        limit = placed[-1][0].mean(seen)  # a tie with the last is not broken by chance

        def hopeful(entrant: Entrant) -> bool:
            own = bests[entrant.trial]
            close = seen == [SAMPLE] or not _clearly_behind(entrant, ranked[0], seen)
            return entrant in own[: self._quotas.least] and own[0].mean(seen) <= limit and close

        return [e for e in running if not e.has(seen) or e.failing or self._cheap(e) or hopeful(e)]

    def _cheap(self, entrant: Entrant) -> bool:
        """Then dropping it would save nothing."""
        path = self.task.learner(entrant.setting).path
        return path is not None and path.provider.cheap

    def _behind(self, entrant: Entrant, winner: Entrant) -> float:
        met = shared_steps(entrant, winner)
        return entrant.mean(met) - winner.mean(met) if met else inf


def shared_steps(entrant: Entrant, winner: Entrant) -> list[int]:
    """The splits that the entrant has, or else the sample if both have it."""
    return entrant.splits or [SAMPLE] * (entrant.has([SAMPLE]) and winner.has([SAMPLE]))


def progress(entrant: Entrant) -> tuple[bool, int, float]:
    """Sorts entrants by how far they came, and then by their loss. Failures come last."""
    steps = entrant.splits or list(entrant.scores)
    loss = entrant.mean(steps) if steps and entrant.has(steps) else inf
    return entrant.failing, -len(entrant.splits), loss


def _clearly_behind(entrant: Entrant, leader: Entrant, seen: list[int]) -> bool:
    """A paired t-test: on chunks of rows, or on whole splits if a score has no terms."""
    pairs = [(entrant.scores[step], leader.scores[step]) for step in seen]
    if all(len(own.terms) == len(other.terms) > 0 for own, other in pairs):
        gaps = np.concatenate([np.subtract(own.terms, other.terms) for own, other in pairs])
    else:
        gaps = np.array([own.loss - other.loss for own, other in pairs])
    if len(gaps) < 2 or not gaps.std():
        return bool(len(gaps) > 1 and gaps.mean() > 0)
    error = gaps.std(ddof=1) / np.sqrt(len(gaps))
    return bool(special.stdtr(len(gaps) - 1, -gaps.mean() / error) < _CHANCE)
