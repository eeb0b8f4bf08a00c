"""The batches in which settings enter a race: a whole grid at once, or a few draws at a time."""

from collections.abc import Callable
from math import inf, isfinite

import numpy as np
from optuna.distributions import IntDistribution

from ..search.tpe import TPE
from ..study.task import Steps
from .grid import Grid, Listed
from .race import Race, standing_order
from .task import Setting

_BATCH = 8  # settings that TPE draws before it learns the loss of any of them
_ROUND_SHARES = np.array([1, 1 / 2, 1 / 4, 1 / 8])  # of a drawn booster's rounds, that are scored


def batches(
    race: Race,
    space: Grid | Listed,
    count: float,
    seed: int,
    after_batch: Callable[[], None],
    workers: int,
) -> Steps:
    """Run the race until it has ``count`` trials, or the space has no new setting."""
    if isinstance(space, Listed) or (isfinite(space.size) and space.size <= count):
        settings = {setting.key: setting for setting in map(Setting, space)}
        new = [setting for key, setting in settings.items() if key not in race.entrants]
        yield from race.run_batch([race.enter([setting]) for setting in new])
        return
    race.expect_draws(count)
    tpe, size, told = TPE(seed, startup=_BATCH, redraw_seed=seed ^ 1), max(_BATCH, workers), 0
    while (before := len(race.trials)) < count:
        winner = race.winner()
        for entrants in race.trials[told:]:
            best = min(entrants, key=standing_order)
            labels, loss = best.setting.labels, race.estimate(best, winner)
            tpe.tell(labels, space.distributions(labels), loss if isfinite(loss) else inf)
        told = before
        for setting in map(Setting, tpe.draws(space.suggest, size)):
            if setting.key not in race.entrants:
                variants = _with_fewer_rounds(race, space, setting)
                race.enter([each for each in variants if each.key not in race.entrants])
            if len(race.trials) == min(before + size, count):
                break
        if len(race.trials) == before:
            return
        yield from race.run_batch(race.trials[before:])
        after_batch()


def _with_fewer_rounds(race: Race, grid: Grid, setting: Setting) -> list[Setting]:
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
    return [each for each in variants if race.task.bundle(each) == learner.bundle]
