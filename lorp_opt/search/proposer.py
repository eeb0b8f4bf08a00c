"""Optuna's TPE, as a source of candidates that have not been tried."""

from collections.abc import Sequence

from ..ranking.candidate import Candidate
from .outcome import Outcome
from .space import SearchSpace
from .tpe import TPE


class Proposer:
    """Draws candidates of these families alone, and learns only from their outcomes."""

    def __init__(self, space: SearchSpace, families: Sequence[str], seed: int) -> None:
        self.space, self.families = space, families
        self._tpe = TPE(seed, startup=5, redraw_seed=seed)
        self._told: set[str] = set()

    def propose(self, outcomes: Sequence[Outcome], count: int) -> list[Candidate]:
        """Up to ``count`` new candidates; fewer once the space is nearly exhausted."""
        for outcome in outcomes:
            candidate = outcome.candidate
            if candidate.key not in self._told and candidate.family in self.families:
                self._told.add(candidate.key)
                distributions = self.space.distributions(candidate, self.families)
                self._tpe.tell(self.space.trial_params(candidate), distributions, outcome.score)
        found: dict[str, Candidate] = {}
        draws = self._tpe.draws(lambda trial: self.space.suggest(trial, self.families), count)
        while len(found) < count and (drawn := next(draws, None)) is not None:
            if drawn.key not in self._told:
                found[drawn.key] = drawn
        return list(found.values())
