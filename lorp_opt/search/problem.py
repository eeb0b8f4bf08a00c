"""A space and its data: all that ranking a candidate takes."""

import time
from dataclasses import dataclass

import numpy as np

from ..common.cores import own_threads, sharing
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
            pair = self.space.pair(candidate)
            with own_threads(pair.threadsafe), sharing(pair.threadsafe):
                return evaluate(pair, self.data.sample(rows), values)

        return (
            self.data.cached((self, candidate.key, rows), compute)
            if rows == self.data.n
            else compute()
        )

    def attempt(self, candidate: Candidate, rows: int) -> Outcome:
        """Rank a candidate on a sample of the rows. A plugin's error becomes the outcome."""
        began, data = time.perf_counter(), self.data
        try:
            pair = self.space.pair(candidate)
            if pair.has_hat:  # a sample is no use if all the rows would not fit
                needed = pair.family.memory(data, candidate.owned_by(candidate.family))
                data.require(needed, f"The hat of {candidate.family}")
            found = self.evaluation(candidate, rows)
        except (ImpossibleCandidate, np.linalg.LinAlgError) as error:
            return Outcome(candidate, rows, problem=str(error) or "it is impossible")
        except Exception as error:
            return Outcome(candidate, rows, problem=f"{type(error).__name__}: {error}", failed=True)
        counts = found.adjustment.data.counts if pair.charges_copies else None
        dimensions = (rows if counts is None else counts.sum()) - 1
        return Outcome(
            candidate,
            rows,
            float(found.rank.value + (pair.loss.measure == "volume") * dimensions * self.log_unit),
            self.space.choice_length(candidate.family) + float(found.code_length),
            found.freedom,
            float(found.rank.standard_error),
            {key: value for key, value in found.params.items() if key not in candidate.params},
            seconds=time.perf_counter() - began,
            clear=found.clear,
        )
