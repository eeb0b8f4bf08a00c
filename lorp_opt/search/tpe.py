"""Optuna's TPE, for a search that draws several settings before it learns of any."""

from collections.abc import Callable, Iterator
from typing import TypeVar

import optuna
from optuna.distributions import BaseDistribution
from optuna.trial import TrialState, create_trial

from ..common.quiet import quiet_optuna
from ..common.types import Params

T = TypeVar("T")

_REDRAWS = 200  # random draws in search of a new setting, once TPE repeats itself


class TPE:
    """Keeps private studies, so that a draw which the caller discards never reaches the user's.

    Args:
        startup: The number of losses that TPE waits for. Until then it draws at random.
        redraw_seed: Seeds the random draws that follow TPE's.
    """

    def __init__(self, seed: int, startup: int, redraw_seed: int) -> None:
        with quiet_optuna():
            sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=startup)
            self._guided = optuna.create_study(sampler=sampler)
            self._random = optuna.create_study(sampler=optuna.samplers.RandomSampler(redraw_seed))

    def draws(self, suggest: Callable[[optuna.Trial], T], count: int) -> Iterator[T]:
        """``count`` draws of TPE, then random ones, for a caller that still lacks new settings."""
        for study in [self._guided] * count + [self._random] * _REDRAWS:
            trial = study.ask()
            drawn = suggest(trial)
            with quiet_optuna():
                study.tell(trial, state=TrialState.FAIL)  # TPE ignores it until it is told a loss
            yield drawn

    def tell(self, params: Params, distributions: dict[str, BaseDistribution], loss: float) -> None:
        self._guided.add_trial(create_trial(params=params, distributions=distributions, value=loss))
