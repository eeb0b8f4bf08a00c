"""Heats of settings that TPE proposes."""

from collections.abc import Callable
from math import inf, isfinite

import numpy as np
import optuna
from optuna.distributions import IntDistribution
from optuna.trial import FrozenTrial, TrialState, create_trial

from ..common.quiet import quiet_optuna
from ..common.types import Params
from ..study.task import Steps
from .grid import Grid
from .race import Race, progress
from .task import Setting

_HEAT = 8  # settings that the sampler proposes before it hears of any of them
_REDRAWS = 200  # random draws in search of a new setting, once the sampler repeats itself
_RUNG = 2.0  # a booster's curve is read at rounds that fall by this factor
_RUNGS = 4


def heats(
    race: Race, grid: Grid, count: float, seed: int, after_heat: Callable[[], None], workers: int
) -> Steps:
    """The whole grid in one heat if ``count`` trials allow, or else heats that TPE proposes."""
    if isfinite(grid.size) and grid.size <= count:
        yield from race.heat([[Setting(labels)] for labels in grid])
        return
    race.expect_draws(count)
    with quiet_optuna():  # the samplers keep private studies
        sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=_HEAT)
        guided = optuna.create_study(sampler=sampler)
        random = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed ^ 1))
    size = max(_HEAT, workers)
    while wanted := min(size, count - len(race.trials)):
        heat: list[tuple[list[Setting], FrozenTrial]] = []
        taken = set(race.entrants)
        for study in [guided] * size + [random] * _REDRAWS:
            trial = study.ask()
            setting = Setting(grid.suggest(trial))
            drawn = study.tell(trial, state=TrialState.FAIL)  # it counts once it has a score
            if setting.key not in taken:
                rungs = [each for each in _curve(race, grid, setting) if each.key not in taken]
                heat.append((rungs, drawn))
                taken.update(each.key for each in rungs)
            if len(heat) == wanted:
                break
        if not heat:
            return
        yield from race.heat([settings for settings, _ in heat])
        after_heat()
        winner = race.winner()
        for entrants, (_, drawn) in zip(race.trials[-len(heat) :], heat, strict=True):
            best = min(entrants, key=progress)
            loss = race.estimate(best, winner)
            told: Params = {"params": best.setting.labels, "distributions": drawn.distributions}
            guided.add_trial(create_trial(**told, value=loss if isfinite(loss) else inf))


def _curve(race: Race, grid: Grid, setting: Setting) -> list[Setting]:
    """The setting, and for a booster the same with fewer rounds, which its fits also give."""
    learner = race.task.learner(setting)
    if learner.path is None or not learner.path.provider.rounds:
        return [setting]
    label, kind = grid.axis_of(setting.labels, learner.prefix + learner.path.parameter)
    if not isinstance(kind, IntDistribution):
        return [setting]
    wanted = np.maximum(setting.labels[label] / _RUNG ** np.arange(_RUNGS), kind.low)
    rounds = dict.fromkeys(
        kind.low + int((each - kind.low) // kind.step) * kind.step for each in wanted
    )
    rungs = [Setting(setting.labels | {label: each}) for each in rounds]
    return [each for each in rungs if race.task.bundle(each) == learner.bundle]
