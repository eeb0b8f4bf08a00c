"""What a trial found, and how it is kept on an Optuna trial."""

from dataclasses import dataclass, field
from math import inf

from optuna.trial import BaseTrial, FrozenTrial

from ..common.types import Params
from ..ranking.candidate import Candidate


@dataclass(frozen=True)
class Outcome:
    """A candidate's result on ``rows`` rows.

    Attributes:
        solved: Values found inside the trial.
        problem: Why there is no rank, if there is none.
        failed: Whether the problem is an error in a plugin, not an impossible setting.
    """

    candidate: Candidate
    rows: int
    loss_rank: float = inf
    code_length: float = 0.0
    degrees_of_freedom: float = 0.0
    standard_error: float = 0.0
    solved: Params = field(default_factory=dict)
    problem: str | None = None
    failed: bool = False
    seconds: float = 0.0

    @property
    def score(self) -> float:
        return self.loss_rank + self.code_length

    @property
    def params(self) -> Params:
        return self.candidate.params | self.solved

    def record(self, trial: BaseTrial) -> None:
        """Write the trial's user attributes. Strict JSON has no ∞, so it is written as text."""
        attributes: Params = {"rows": self.rows}
        if self.problem is not None:
            attributes["error" if self.failed else "skipped"] = self.problem
        else:
            attributes |= {key: getattr(self, key) for key in _FIGURES}
            attributes["solved"] = {k: "inf" if v == inf else v for k, v in self.solved.items()}
        for key, value in attributes.items():
            trial.set_user_attr(key, value)

    @classmethod
    def read(cls, trial: FrozenTrial) -> "Outcome | None":
        """The outcome of a finished trial, or None if the trial left none."""
        attributes, candidate = trial.user_attrs, candidate_of(trial.params)
        if candidate is None or not trial.state.is_finished():
            return None
        if problem := attributes.get("error") or attributes.get("skipped"):
            return cls(candidate, attributes["rows"], problem=problem, failed="error" in attributes)
        if "solved" not in attributes or (trial.value is None and not trial.intermediate_values):
            return None
        solved = {k: inf if v == "inf" else v for k, v in attributes["solved"].items()}
        figures = {key: attributes[key] for key in _FIGURES}
        return cls(candidate, attributes["rows"], solved=solved, **figures)


_FIGURES = ("loss_rank", "code_length", "degrees_of_freedom", "standard_error", "seconds")


def by_score(outcomes: list[Outcome]) -> list[Outcome]:
    """The best first. Rounded, so that ties go to the earlier trial whatever the last digits."""
    lowest = min((outcome.score for outcome in outcomes), default=0)
    return sorted(outcomes, key=lambda outcome: round(outcome.score - lowest, 6))


def candidate_of(trial_params: Params) -> Candidate | None:
    params = dict(trial_params)
    family = params.pop("family", None)
    loss = params.pop("loss", None) or params.pop(f"{family}.loss", None)
    return Candidate(family, loss, params) if family and loss else None
