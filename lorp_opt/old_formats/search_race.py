"""The race of search study format 1. A rerun must retrace it to find its trials."""

from dataclasses import dataclass
from math import ceil, inf, sqrt

import optuna
from optuna.trial import TrialState

from ..common.quiet import quiet_optuna
from ..study.task import Steps
from .search_study import Contest, Lap, Setting

_HEAT = 8  # settings that the sampler proposes before it hears of any of them
_REDRAWS = 200  # random draws in search of a new setting, once the sampler repeats itself
_FINALISTS = 2  # that no quota cuts the field below


@dataclass(frozen=True)
class _Cut:
    """Who goes on, after m rows have been predicted.

    A setting is dropped if it is behind the leader by more than ``noise``·√m nats, the scale of
    chance, and by more than ``drift``·m, what it might gain from more rows to fit on. It is also
    dropped unless it is among the best ``quota`` of the field. Rows of one group or time may err
    together, so chance is greater by the root of their number.
    """

    noise: float
    drift: float
    quota: float


_AFTER_FIRST_BLOCK = _Cut(noise=1.0, drift=0.1, quota=1.0)
_AFTER_ORDERS = (_Cut(noise=0.5, drift=0.0, quota=1 / 3), _Cut(noise=0.5, drift=0.0, quota=1 / 6))


class Race:
    """The whole grid in one heat if ``count`` allows, or else heats that TPE proposes."""

    def __init__(self, contest: Contest, count: float) -> None:
        self._contest = contest
        per_order = len(contest.judge.orders[0])
        self._count = count
        orders = contest.ends[per_order - 1 :: per_order]
        self._cuts = {contest.ends[0]: _AFTER_FIRST_BLOCK} | dict(
            zip(orders[:-1], _AFTER_ORDERS, strict=False)
        )
        self._stages = sorted({contest.ends[0], *orders})
        self._first_order = orders[0]
        self._laps: dict[int, dict[str, Lap]] = {rows: {} for rows in self._stages}
        self._entered: dict[str, Setting] = {}
        self._failed: set[str] = set()

    def steps(self, workers: int) -> Steps:
        if self._contest.grid.size <= self._count:
            yield from self._heat([Setting(labels) for labels in self._contest.grid])
        else:
            yield from self._sampled_heats(max(_HEAT, workers))
        # If all who went on have failed, those whom they beat get their turn.
        while not self._standing(self._contest.rows) and (
            rest := [each for key, each in self._entered.items() if key not in self._failed]
        ):
            yield from self._heat(rest)

    def _heat(self, settings: list[Setting]) -> Steps:
        self._entered |= {setting.key: setting for setting in settings}
        for rows in self._stages:
            laps = yield [(setting, rows) for setting in settings]
            self._laps[rows] |= {lap.candidate.key: lap for lap in laps}
            self._failed |= {lap.candidate.key for lap in laps if lap.failed}
            if rows == self._contest.rows or not (settings := self._survivors(laps, rows)):
                return

    def _standing(self, rows: int) -> list[Lap]:
        """The laps of every heat at this stage, the best first."""
        laps = (lap for key, lap in self._laps[rows].items() if key not in self._failed)
        return sorted(laps, key=lambda lap: lap.score)

    def _survivors(self, laps: list[Lap], rows: int) -> list[Setting]:
        cut, standing = self._cuts[rows], self._standing(rows)
        # Scores are means over the orders, and margins are for their sums.
        chance = cut.noise * sqrt(rows * self._contest.unit_rows)
        margin = max(chance, cut.drift * rows) / len(self._contest.judge.orders)
        quota = max(ceil(cut.quota * len(self._entered)), _FINALISTS)
        running = {lap.candidate.key for lap in laps}
        return [
            lap.candidate
            for place, lap in enumerate(standing)
            if lap.candidate.key in running
            and (
                (place < quota and lap.score <= standing[0].score + margin)
                or (rows < self._first_order and self._spared(lap.candidate))
            )
        ]

    def _spared(self, setting: Setting) -> bool:
        """Whether it finishes the first order, however it did on the first block.

        So few rows are unfair to a flexible setting. That risk is not worth taking where it saves
        little, and one that could not be fitted on them has not been judged at all.
        """
        return bool(setting.stumbles) or self._contest.cheap(setting)

    def _sampled_heats(self, size: int) -> Steps:
        """The samplers keep private studies, in which a setting is one trial."""
        seed = self._contest.seed
        with quiet_optuna():
            sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=_HEAT)
            guided = optuna.create_study(sampler=sampler)
            random = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed ^ 1))
        while wanted := min(size, self._count - len(self._entered)):
            heat: dict[str, tuple[Setting, optuna.trial.FrozenTrial]] = {}
            for study in [guided] * size + [random] * _REDRAWS:
                trial = study.ask()
                setting = self._contest.suggest(trial)
                drawn = study.tell(trial, state=TrialState.FAIL)  # it counts once it has a score
                if setting.key not in self._entered:
                    heat[setting.key] = setting, drawn
                if len(heat) == wanted:
                    break
            if not heat:
                return
            yield from self._heat([setting for setting, _ in heat.values()])
            for key, (_, drawn) in heat.items():
                lap = None if key in self._failed else self._laps[self._first_order].get(key)
                guided.add_trial(
                    optuna.trial.create_trial(
                        params=drawn.params,
                        distributions=drawn.distributions,
                        value=inf if lap is None else lap.score,
                    )
                )
