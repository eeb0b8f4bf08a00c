"""Which settings are scored on which splits, so that most fits go to the close rivals.

The race depends only on the results, never on the clock, so a rerun or a second process retraces
it and skips what is already done. A *step* is the number of a split, or stands for a sample of one
or a booster's draft (``SAMPLE``), or for leave-one-out predictions from one fit (``LEFT_OUT``). The
``rows`` of a task or a result is such a step, and no count of rows.
"""

from collections.abc import Generator, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial
from math import ceil, inf, isfinite
from typing import Any

import numpy as np

from ..common.described import described
from ..common.types import Params
from ..held_out.predictions import Score
from ..study.task import Steps
from .boosting import median_stop
from .evidence import abnormal_losses, class_counts, clearly_behind, enough_rows
from .task import FIRST_SPLIT, LEFT_OUT, SAMPLE, Setting, SettingsTask, StepResult

_STAGES = 5  # parts into which the splits are cut. Settings are dropped between them
_SAMPLE_QUOTA = 0.5  # the share of the trials that go on after a first fit on a sample
_SLIGHTLY = 1e-12  # a dropped setting is put behind the winner by this share at least
_FEW_FITS = 30  # settings times splits, up to which dropping any would save too little
_FEW_TRIALS = 6  # up to which a first fit on a sample, or a draft, would save too little
_STRAGGLER = 0.75  # the place, among those dropped first, of the one that is finished after all


@dataclass(frozen=True)
class Quotas:
    """The ``shares`` of the trials that go on after each stage but the last.

    At ``least`` this many go on, and no trial keeps more entrants than that. ``drafts`` is the
    share that go on after their drafts.
    """

    shares: tuple[float, ...]
    least: int
    drafts: float


_USUAL = Quotas((0.5, 0.3, 0.2, 0.2), 3, 0.2)
# A sampler that has had a few batches proposes close rivals, which need not all be told apart.
_STRICT, _MANY_DRAWS = Quotas((0.1, 0.05, 0.05, 0.05), 1, 0.1), 24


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

    def on(self, steps: Iterable[int]) -> list[Score]:
        return [self.scores[step] for step in steps]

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
        cautious: Whether it keeps settings on little evidence or for a small saving, and doubts a
            winner that one split ruins. A study that began without that must be retraced without.
    """

    def __init__(self, task: SettingsTask, prune: bool = True) -> None:
        self.task, self.prune = task, prune
        self.steps = list(range(FIRST_SPLIT, task.rows + 1))
        self.trials: list[list[Entrant]] = []
        self.entrants: dict[str, Entrant] = {}
        self.finished, self.cautious = 0, True
        self._draws, self._class_counts = 0.0, class_counts(task)
        self._one_fit: bool | None = None
        self._drafted = False
        self._quotas, self._batches = _USUAL, 0

    def expect_draws(self, count: float) -> None:
        """Choose the quotas for a race in which a sampler will draw so many trials."""
        self._draws = count
        self._quotas = _STRICT if count >= _MANY_DRAWS else _USUAL

    def run_batch(self, batch: Sequence[list[Entrant]]) -> Steps:
        """Race trials that have been entered. It yields requests, and is sent their results."""
        running, stages = [entrant for trial in batch for entrant in trial], self._next_stages()
        self._choose_shortcuts(running)
        if self.prune and len(self.trials) > _FEW_TRIALS:
            running = yield from self._after_preview(running)
        yield from self._through_stages(running, stages)
        yield from self._revive(batch)
        self.finished += len(batch)

    def run_drafts(self, batch: Sequence[list[Entrant]]) -> Generator[Any, Any, bool]:
        """Score only the drafts of trials that :meth:`run_batch` will be given later.

        Returns False, and scores none, unless all of them have a draft and may be dropped.
        """
        entrants = [entrant for trial in batch for entrant in trial]
        self._choose_shortcuts(entrants)
        drafted = self._drafted and all(self.task.draft(entrant.setting) for entrant in entrants)
        if not (self.prune and drafted and self._draws > _FEW_TRIALS):
            return False
        yield from self._run(entrants, [SAMPLE])
        return True

    def finish_a_straggler(self) -> Steps:
        """Score one poor setting fully, to show how the dropped ones fare on the other splits."""
        dropped = [each for each in self.standing() if each.splits and not self.complete(each)]
        if self.cautious and dropped:
            fewest = min(len(each.splits) for each in dropped)
            first = sorted((e for e in dropped if len(e.splits) == fewest), key=standing_order)
            yield from self._run([first[int(_STRAGGLER * len(first))]], self.steps)
            yield from self._revive(self.trials)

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

    def without_stopping(self, values: Params) -> Params:
        """A setting's values for a fit on all the rows, which leaves none to stop early on.

        It then gets the median of the rounds at which it stopped on the splits.
        """
        if not (learner := self.task.learner_of(values)).stops:
            return values
        text = described(values)
        same = (each for each in self.entrants.values() if described(self.values(each)) == text)
        stops = [s.stopped_at for each in same for s in each.on(each.splits) if s.stopped_at]
        return values | (median_stop(stops) if stops else self.task.stop_of(learner))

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
        """The entrants that have any score. An interrupted race may leave some without."""
        return [entrant for entrant in self.standing() if entrant.scores]

    def finalists(self) -> list[Entrant]:
        """The trials that ran to the end and are not clearly behind the winner, the best first."""
        ranked = [entrant for entrant in self.standing() if entrant.has(self.steps)]
        ranked.sort(key=lambda entrant: entrant.mean(self.steps))
        return [e for e in ranked if not clearly_behind(e.on(self.steps), ranked[0].on(self.steps))]

    def estimate(self, entrant: Entrant, winner: Entrant | None) -> float:
        """Its mean loss. If it was dropped: the winner's, plus their gap on the steps it ran."""
        if self.complete(entrant) or winner is None or entrant.failing:
            return entrant.mean(entrant.splits) if entrant.splits else inf
        behind = winner.mean(self.steps) + self._behind(entrant, winner)
        return max(behind, self.just_behind(winner))

    def just_behind(self, winner: Entrant) -> float:
        """The least mean loss that a dropped setting may be credited with."""
        best = winner.mean(self.steps)
        return best + _SLIGHTLY * (abs(best) or 1)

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

    def _choose_shortcuts(self, entrants: Sequence[Entrant]) -> None:
        """The first batch decides for all, so that their scores can be compared."""
        if self._one_fit is None:
            self._one_fit = self.task.suits_left_out([entrant.setting for entrant in entrants])
            self._drafted = any(self.task.draft(entrant.setting) for entrant in entrants)

    def _after_preview(self, running: list[Entrant]) -> Generator[Any, Any, list[Entrant]]:
        """Score drafts, or else fits on a sample, and return the entrants that go on.

        The two cannot be compared, so a race has one kind. An entrant of the other kind goes on.
        """
        alike = [each for each in running if bool(self.task.draft(each.setting)) == self._drafted]
        if self._drafted:
            # Trials that came one by one began without drafts, and need them to be compared with.
            lacking = (e for e in self.entrants.values() if SAMPLE not in e.scores)
            early = [e for e in lacking if e.has(self.steps) and self.task.draft(e.setting)]
            yield from self._run([*alike, *(e for e in early if e not in alike)], [SAMPLE])
            # A trial's other numbers of rounds come free with its fit, and a draft says little
            # of which is best.
            kept = {each.trial for each in self._survivors(running, [SAMPLE], self._quotas.drafts)}
            return [each for each in running if each.trial in kept]
        if self.task.sample and self._may_drop([FIRST_SPLIT]):  # whose test rows it uses
            yield from self._run([each for each in alike if not self._cheap(each)], [SAMPLE])
            return self._survivors(running, [SAMPLE], _SAMPLE_QUOTA)
        return running

    def _through_stages(self, running: list[Entrant], stages: list[list[int]]) -> Steps:
        """Try left-out predictions, then score the rest stage by stage and drop the hopeless."""
        if self._one_fit:
            yield from self._run([entrant for entrant in running if not entrant.splits], [LEFT_OUT])
        seen: list[int] = []
        for stage in stages:
            yield from self._run(running, stage)
            seen += stage
            if len(seen) < len(self.steps) and self._may_drop(seen):
                place = min(max(round(_STAGES * len(seen) / len(self.steps)), 1), _STAGES - 1)
                running = self._survivors(running, seen, self._quotas.shares[place - 1])

    def _may_drop(self, seen: list[int]) -> bool:
        """Whether dropping is worth the risk, and these splits are evidence enough for it."""
        if not (self.prune and self.cautious):
            return self.prune
        if max(len(self.trials), self._draws) * len(self.steps) <= _FEW_FITS:
            return False
        counts = self._class_counts
        return counts is None or enough_rows(counts[np.subtract(seen, FIRST_SPLIT)].sum(axis=0))

    def _revive(self, batch: Sequence[list[Entrant]]) -> Steps:
        """Go on with dropped entrants, one at a time, for as long as one of them might win."""
        while True:
            bests = (min(entrants, key=standing_order) for entrants in batch)
            dropped, best = [each for each in bests if not self.complete(each)], self.winner()
            if best is None:
                due = [(each, self.steps) for each in sorted(dropped, key=standing_order)]
            else:
                dropped.sort(key=partial(self._behind, winner=best))
                due = [(each, steps) for each in dropped if (steps := self._due(each, best))]
            if not due:
                return
            yield from self._run([due[0][0]], due[0][1])

    def _due(self, dropped: Entrant, winner: Entrant) -> list[int]:
        """The splits that a dropped entrant should yet be scored on.

        All, if it beat the winner on the steps it ran. Otherwise the winner's worst, if that is so
        abnormal, as with a wild row, that a setting which it spares would make up the gap.
        """
        if (behind := self._behind(dropped, winner)) < 0:
            return self.steps
        if self._drafted and not dropped.splits:  # a gap between drafts is on another scale
            return []
        excess = abnormal_losses(np.array([score.loss for score in winner.on(self.steps)]))
        excess[[step in dropped.scores for step in self.steps]] = 0
        hopeful = self.cautious and excess.mean() > behind
        return [self.steps[excess.argmax()]] if hopeful else []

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
            close = seen == [SAMPLE] or not clearly_behind(entrant.on(seen), ranked[0].on(seen))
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
