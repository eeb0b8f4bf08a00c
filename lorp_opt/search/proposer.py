"""Optuna's TPE, as a source of candidates that have not been tried."""

from collections.abc import Sequence

import optuna
from optuna.trial import TrialState, create_trial

from ..common.quiet import quiet_optuna
from ..ranking.candidate import Candidate
from .outcome import Outcome
from .space import SearchSpace


class Proposer:
    """Keeps a private study, so that repeats and dropped families never reach the user's."""

    def __init__(self, space: SearchSpace, families: Sequence[str], seed: int) -> None:
        self.space, self.families = space, families
        with quiet_optuna():
            sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=5)
            self._guided = optuna.create_study(sampler=sampler)
            self._random = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed))
        self._told: set[str] = set()

    def propose(self, outcomes: Sequence[Outcome], count: int) -> list[Candidate]:
        """Up to ``count`` new candidates; fewer once the space is nearly exhausted."""
        for outcome in outcomes:
            candidate = outcome.candidate
            if candidate.key not in self._told and candidate.family in self.families:
                self._told.add(candidate.key)
                trial = create_trial(
                    params=self.space.trial_params(candidate),
                    distributions=self.space.distributions(candidate, self.families),
                    value=outcome.score,
                )
                self._guided.add_trial(trial)
        found: dict[str, Candidate] = {}
        for study in [self._guided] * count + [self._random] * 200:
            if len(found) == count:
                break
            asked = study.ask()
            candidate = self.space.suggest(asked, self.families)
            with quiet_optuna():
                study.tell(asked, state=TrialState.FAIL)  # it counts once its outcome is known
            if candidate.key not in self._told:
                found[candidate.key] = candidate
        return list(found.values())
