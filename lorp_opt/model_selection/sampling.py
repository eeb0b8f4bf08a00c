"""The batches in which settings enter a race: a whole grid at once, or a few draws at a time."""

from collections.abc import Callable
from math import inf, isfinite

import numpy as np
from optuna.distributions import IntDistribution

from ..search.tpe import TPE
from ..study.task import Steps
from .grid import Grid, Listed
from .race import Entrant, Race, standing_order
from .suggested import Suggested
from .task import SAMPLE, Setting

_BATCH = 8  # settings that TPE draws before it learns the loss of any of them
_DRAFTS = 40  # trials that may be drawn on their drafts alone, before the best are fitted in full
_ROUND_SHARES = np.array([1, 1 / 2, 1 / 4, 1 / 8])  # of a drawn booster's rounds, that are scored


def batches(
    race: Race,
    space: Grid | Listed | Suggested,
    count: float,
    seed: int,
    after_batch: Callable[[], None],
    workers: int,
) -> Steps:
    """Run the race until it has ``count`` trials, or the space has no new setting."""
    if isinstance(space, Listed) or (isinstance(space, Grid) and _fits_in(space, count)):
        settings = {setting.key: setting for setting in map(Setting, space)}
        new = [setting for key, setting in settings.items() if key not in race.entrants]
        yield from race.run_batch([race.enter([setting]) for setting in new])
        return
    race.expect_draws(count)
    tpe, size, told = TPE(seed, startup=_BATCH, redraw_seed=seed ^ 1), max(_BATCH, workers), 0
    waiting: list[list[Entrant]] = []  # trials whose batch has not been raced yet
    drafted = False
    while (before := len(race.trials)) < count:
        winner = race.winner()
        for entrants in race.trials[told:]:
            best = min(entrants, key=standing_order)
            loss = race.estimate(best, winner)
            if drafted and SAMPLE in best.scores:  # a full fit would be on another scale
                loss = best.scores[SAMPLE].loss
            labels = best.setting.labels
            tpe.tell(labels, space.distributions(labels), loss if isfinite(loss) else inf)
        told = before
        draws = tpe.draws(space.suggest, size)
        for setting in (Setting(labels) for labels in draws if labels is not None):
            if setting.key not in race.entrants:
                variants = _with_fewer_rounds(race, space, setting)
                race.enter([each for each in variants if each.key not in race.entrants])
            if len(race.trials) == min(before + size, count):
                break
        if not race.trials:
            raise ValueError("param_distributions raised TrialPruned for every draw.")
        if len(race.trials) == before:
            break
        waiting += race.trials[before:]
        may_wait = yield from race.run_drafts(race.trials[before:])
        drafted |= may_wait
        if not may_wait or len(waiting) >= _DRAFTS:
            yield from race.run_batch(waiting)
            after_batch()
            waiting = []
    if waiting:
        yield from race.run_batch(waiting)
        after_batch()


def _fits_in(grid: Grid, count: float) -> bool:
    return isfinite(grid.size) and grid.size <= count


def _with_fewer_rounds(race: Race, grid: Grid | Suggested, setting: Setting) -> list[Setting]:
    """The setting, and for a booster the same with fewer rounds, which its fits also give."""
    learner = race.task.learner(setting)
    if learner.path is None or not learner.path.provider.rounds:
        return [setting]
    label, kind = grid.axis_of(setting.labels, learner.prefix + learner.path.parameter)
    if not isinstance(kind, IntDistribution):
        return [setting]
    wanted = np.maximum(setting.labels[label] * _ROUND_SHARES, kind.low)
    rounds = dict.fromkeys(
        kind.low + int((each - kind.low) // kind.step) * kind.step for each in wanted
    )
    variants = [Setting(setting.labels | {label: each}) for each in rounds]
    if isinstance(grid, Suggested):
        variants = [each for each in variants if grid.allows(each.labels)]
    return [each for each in variants if race.task.bundle(each) == learner.bundle]
