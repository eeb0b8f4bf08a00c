"""A space and its data: all that ranking a candidate takes."""

import time
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..common.cores import own_threads, sharing
from ..common.errors import ImpossibleCandidate
from ..common.types import Params
from ..data.arrays import distinct_rows
from ..data.dataset import Dataset
from ..ranking.candidate import Candidate
from ..ranking.evaluation import Evaluation, evaluate
from .outcome import Outcome
from .space import SearchSpace

_ROWS_A_CLASS = 5


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a worker needs to rank candidates.

    ``log_unit`` is added for each dimension of a log volume, to undo the standardising of y.
    """

    space: SearchSpace
    data: Dataset
    log_unit: float = 0.0

    @cached_property
    def least_rows(self) -> int:
        """The smallest sample that may stand for the table. It has a few rows of every class."""
        if not self.data.classes:
            return 0
        labels = distinct_rows(self.data.target.y[self.data.shuffled_rows()])[1]
        firsts = (np.flatnonzero(labels == each)[:_ROWS_A_CLASS] for each in np.unique(labels))
        return 1 + int(max(places[-1] for places in firsts))

    def evaluation(
        self, candidate: Candidate, rows: int, solved: Params | None = None
    ) -> Evaluation:
        """The ranked candidate. On all the rows it is cached, for the leaders' final fits."""

        def compute() -> Evaluation:
            values = candidate.params | (solved or {})
            pair = self.space.pair(candidate)
            with own_threads(pair.threadsafe), sharing(pair.threadsafe):
                return evaluate(pair, self.data.sample(rows), values)

        if rows != self.data.n:
            return compute()
        return self.data.cached((self, candidate.key, rows), compute)

    def attempt(self, candidate: Candidate, rows: int, solved: Params | None = None) -> Outcome:
        """Rank a candidate on a sample of the rows. A plugin's error becomes the outcome."""
        began, data = time.perf_counter(), self.data
        try:
            pair = self.space.pair(candidate)
            if (
                pair.has_hat
            ):  # a rank on a sample is no use if the whole hat would not fit in memory
                needed = pair.family.memory(data, candidate.owned_by(candidate.family))
                data.require(needed, f"The hat of {candidate.family}")
            found = self.evaluation(candidate, rows, solved)
        except (ImpossibleCandidate, np.linalg.LinAlgError) as error:
            return Outcome(candidate, rows, problem=str(error) or "it is impossible")
        except Exception as error:
            return Outcome(candidate, rows, problem=f"{type(error).__name__}: {error}", failed=True)
        rank = found.rank.value
        if pair.loss.measure == "volume":
            # It has a dimension for each row, with the copies if they are charged, less the mean.
            counts = found.adjustment.data.counts if pair.charges_copies else None
            rank += ((rows if counts is None else counts.sum()) - 1) * self.log_unit
        return Outcome(
            candidate,
            rows,
            float(rank),
            self.space.choice_length(candidate.family) + float(found.code_length),
            found.freedom,
            float(found.rank.standard_error),
            {key: value for key, value in found.params.items() if key not in candidate.params},
            seconds=time.perf_counter() - began,
            clear=found.clear,
        )
