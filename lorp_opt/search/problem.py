"""A space and its data: all that ranking a candidate takes."""

import time
from dataclasses import dataclass

import numpy as np

from ..common.errors import ImpossibleCandidate
from ..common.types import Params
from ..data.dataset import Dataset
from ..ranking.candidate import Candidate
from ..ranking.evaluation import Evaluation, evaluate
from .outcome import Outcome
from .space import SearchSpace


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a worker needs. ``log_unit`` takes a volume back to the user's units."""

    space: SearchSpace
    data: Dataset
    log_unit: float = 0.0

    def evaluation(
        self, candidate: Candidate, rows: int, solved: Params | None = None
    ) -> Evaluation:
        """The ranked hat. It is cached, since the leaders are needed again to be fitted."""

        def compute() -> Evaluation:
            values = candidate.params | (solved or {})
            return evaluate(self.space.pair(candidate), self.data.sample(rows), values)

        return (
            self.data.cached((self, candidate.key, rows), compute)
            if rows == self.data.n
            else compute()
        )

    def attempt(self, candidate: Candidate, rows: int) -> Outcome:
        """Rank a candidate on a sample of the rows. A plugin's error becomes the outcome."""
        began = time.perf_counter()
        try:
            family = self.space.families[candidate.family]
            needed = family.memory(self.data, candidate.owned_by(family.name))
            self.data.require(needed, f"The hat of {family.name}")
            found = self.evaluation(candidate, rows)
            freedom = found.hat.degrees_of_freedom()
        except (ImpossibleCandidate, np.linalg.LinAlgError) as error:
            return Outcome(candidate, rows, problem=str(error) or "it is impossible")
        except Exception as error:
            return Outcome(candidate, rows, problem=f"{type(error).__name__}: {error}", failed=True)
        volume = self.space.losses[candidate.loss].measure == "volume"
        return Outcome(
            candidate,
            rows,
            found.rank.value + volume * (rows - 1) * self.log_unit,
            self.space.choice_length(candidate.family) + float(found.code_length),
            float(freedom),
            float(found.rank.standard_error),
            {key: value for key, value in found.params.items() if key not in candidate.params},
            seconds=time.perf_counter() - began,
        )
