"""What a trial found, and how it is kept on an Optuna trial."""

from dataclasses import dataclass, field
from math import inf

from optuna.trial import BaseTrial, FrozenTrial, TrialState

from ..common.types import Params
from ..ranking.candidate import Candidate

#: The trial attribute in which each objective keeps its outcome, under a hash of its X and
#: families. For the objective that began the study, that hash is the empty string.
VARIANTS = "lorp_opt_variants"
#: Begins the suffix that tells a parameter from one of the same name with other choices.
SUFFIX_MARK = "#"
# The fields of an outcome that a trial stores under their own names.
_FIGURES = ("loss_rank", "code_length", "degrees_of_freedom", "standard_error", "seconds", "clear")


@dataclass(frozen=True)
class Outcome:
    """A candidate's result on ``rows`` rows.

    Attributes:
        solved: Parameters that the trial fitted itself, such as a ridge, and that are not searched.
        problem: Why there is no rank, if there is none.
        failed: Whether the problem is an error in a plugin, not an impossible setting.
        clear: Whether it beats a constant prediction by more than a search could by chance.
    """

    candidate: Candidate
    rows: int
    loss_rank: float = inf
    code_length: float = 0.0
    degrees_of_freedom: float | None = None
    standard_error: float = 0.0
    solved: Params = field(default_factory=dict)
    problem: str | None = None
    failed: bool = False
    seconds: float = 0.0
    clear: bool = True

    @property
    def score(self) -> float:
        return self.loss_rank + self.code_length

    @property
    def params(self) -> Params:
        return self.candidate.params | self.solved

    def attributes(self) -> Params:
        """What a trial keeps. Strict JSON has no ∞, so it is written as text."""
        attributes: Params = {"rows": self.rows}
        if self.problem is not None:
            return attributes | {"error" if self.failed else "skipped": self.problem}
        attributes |= {key: getattr(self, key) for key in _FIGURES}
        return attributes | {
            "solved": {k: "inf" if v == inf else v for k, v in self.solved.items()}
        }

    def record(self, trial: BaseTrial) -> None:
        """Write :meth:`attributes` on the trial."""
        for key, value in self.attributes().items():
            trial.set_user_attr(key, value)

    @classmethod
    def read(cls, trial: FrozenTrial, variant: str = "") -> "Outcome | None":
        """The outcome of a finished trial, or None if it left none for this variant of a study."""
        attributes, candidate = trial.user_attrs, candidate_of(trial.params)
        if variant or VARIANTS in attributes:
            attributes = attributes.get(VARIANTS, {}).get(variant)
            candidate = attributes and Candidate(*attributes["candidate"])
        if not (candidate and trial.state.is_finished()):
            return None
        if problem := attributes.get("error") or attributes.get("skipped"):
            return cls(candidate, attributes["rows"], problem=problem, failed="error" in attributes)
        if "solved" not in attributes or trial.state == TrialState.FAIL:
            return None
        solved = {k: inf if v == "inf" else v for k, v in attributes["solved"].items()}
        figures = {key: attributes[key] for key in _FIGURES if key in attributes}
        return cls(candidate, attributes["rows"], solved=solved, **figures)


def by_score(outcomes: list[Outcome]) -> list[Outcome]:
    """The best first. Rounded, so that ties go to the earlier trial whatever the last digits."""
    lowest = min((outcome.score for outcome in outcomes), default=0)
    return sorted(outcomes, key=lambda outcome: round(outcome.score - lowest, 6))


def candidate_of(trial_params: Params) -> Candidate | None:
    """The candidate among a trial's parameters, of which others may be the user's own."""
    params = {name: value for name, value in trial_params.items() if SUFFIX_MARK not in name}
    params |= {k.partition(SUFFIX_MARK)[0]: v for k, v in trial_params.items() if SUFFIX_MARK in k}
    family = params.get("family")
    loss = params.pop(f"{family}.loss", None) or params.get("loss")
    if not (family and loss):
        return None
    ours = (f"{family}.", f"{loss}.")
    return Candidate(family, loss, {k: v for k, v in params.items() if k.startswith(ours)})
