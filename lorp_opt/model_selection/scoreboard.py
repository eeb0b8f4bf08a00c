"""A race's scores in the forms that scikit-learn and Optuna report theirs."""

import warnings
from collections import Counter
from collections.abc import Sequence
from math import nan
from typing import Any

import numpy as np
from sklearn.exceptions import FitFailedWarning

from ..common.types import Array, Params
from ..held_out.predictions import Score
from .evidence import interpolated
from .race import Entrant, Race, shared_steps


class Scoreboard:
    """Reports each setting's scores, with estimates on the splits that a dropped one missed.

    Those lie between the scores of the settings that ran to the end. So the means of all settings
    can be compared.

    Args:
        main: The metric that settings were compared by, if there are several.
        train: Whether the fitted rows were scored too.

    Attributes:
        several: Whether the scorer gave a dict.
        metrics: Their names. A single one is called ``score``.
    """

    def __init__(self, race: Race, main: Any, train: bool) -> None:
        self._race, self._winner = race, race.winner()
        self._finished = [each for each in race.entrants.values() if each.has(race.steps)]
        self._parts = ("test", "train") if train else ("test",)
        scores = (score for entrant in race.entrants.values() for score in entrant.scores.values())
        keyed = next((score.test for score in scores if isinstance(score.test, dict)), None)
        self.several, self.metrics = keyed is not None, list(keyed or ["score"])
        self.main = main if main in self.metrics else self.metrics[0]

    def rows(self, entrant: Entrant) -> list[Params]:
        """For each split, what scikit-learn's ``_format_results`` takes."""
        table = {part: self._filled(entrant, part) for part in self._parts}
        times = {name: self._times(entrant, name) for name in ("fit_time", "score_time")}

        def cell(part: str, split: int) -> Any:
            values = {name: each[split] for name, each in table[part].items()}
            return values if self.several else values["score"]

        return [
            {f"{part}_scores": cell(part, split) for part in table}
            | {name: each[split] for name, each in times.items()}
            for split in range(len(self._race.steps))
        ]

    def missed(self, entrant: Entrant) -> list[str]:
        """The columns of ``cv_results_`` in which it has no score of its own."""
        splits = (i for i, step in enumerate(self._race.steps) if step not in entrant.scores)
        return [
            f"split{i}_{p}_{name}" for i in splits for p in self._parts for name in self.metrics
        ]

    def attributes(self, entrant: Entrant) -> Params:
        """The user attributes that Optuna's own search gives a trial."""
        arrays = {name: self._times(entrant, name) for name in ("fit_time", "score_time")}
        found: Params = {}
        for part in self._parts:
            for name, values in self._filled(entrant, part).items():
                arrays[f"{part}_{name}"] = values
                found |= {f"split{i}_{part}_{name}": v for i, v in enumerate(values.tolist())}
        with np.errstate(invalid="ignore"):
            for name, values in arrays.items():
                found |= {f"mean_{name}": float(values.mean()), f"std_{name}": float(values.std())}
        missed = self.missed(entrant)
        return {name: value for name, value in found.items() if name not in missed}

    def curve(self, entrant: Entrant) -> list[float]:
        """Its mean score after each split."""
        values = [_value(entrant.scores[step], "test", self.main) for step in entrant.splits]
        return (np.cumsum(values) / np.arange(1, len(values) + 1)).tolist()

    def _filled(self, entrant: Entrant, part: str) -> dict[str, Array]:
        return {name: self._column(entrant, part, name) for name in self.metrics}

    def _column(self, entrant: Entrant, part: str, name: str) -> Array:
        """One metric on every split, estimated where missing. ``part`` is test or train."""

        def values(of: Entrant, steps: Sequence[int]) -> Array:
            return np.array([_value(of.scores.get(step), part, name) for step in steps], float)

        race, winner = self._race, self._winner
        own, missed = (
            values(entrant, race.steps),
            [step not in entrant.scores for step in race.steps],
        )
        if not any(missed) or winner is None or entrant.failing:
            return own
        met = shared_steps(entrant, winner)
        if not (others := [each for each in self._finished if met and each.has(met)]):
            return own
        means = np.array([values(each, met).mean() for each in others])
        scores = np.array([values(each, race.steps) for each in others])
        own[missed] = interpolated(values(entrant, met).mean(), means, scores)[missed]
        if (part, name) == ("test", self.main):  # an estimate must not take the winner's place
            surplus = own.mean() + race.just_behind(winner)
            own[missed] -= max(surplus, 0) * len(own) / sum(missed)
        return own

    def _times(self, entrant: Entrant, name: str) -> Array:
        """The seconds on every split. A split that it missed gets its mean."""
        known = {step: getattr(score, name) for step, score in entrant.scores.items()}
        usual = np.mean([known[step] for step in entrant.splits or known])
        return np.array([known.get(step, usual) for step in self._race.steps])


def report_failures(scores: Sequence[Score], error_score: Any) -> None:
    """Warn of failures, or raise if all failed. Programs filter on scikit-learn's wording."""
    for note in dict.fromkeys(score.note for score in scores if score.note):
        warnings.warn(
            "Scoring failed. The score on this train-test partition for these parameters will be "
            f"set to {error_score}. Details: \n{note}",
            UserWarning,
            stacklevel=3,
        )
    if not (errors := Counter(score.error for score in scores if score.error)):
        return
    details = "\n".join(
        f"{'-' * 80}\n{count} fits failed with the following error:\n{error}"
        for error, count in errors.items()
    )
    advice = f"error_score='raise' shows the first error in full.\n\n{details}"
    if errors.total() == len(scores):
        raise ValueError(f"\nAll the {len(scores)} fits failed.\n{advice}")
    warnings.warn(
        f"\n{errors.total()} fits failed out of a total of {len(scores)}.\nThe score on these "
        f"train-test partitions for these parameters will be set to {error_score}.\n{advice}",
        FitFailedWarning,
        stacklevel=3,
    )


def _value(score: Score | None, part: str, name: str) -> float:
    """One metric of a score. A fit that failed has a single number, which stands for all."""
    value = nan if score is None else getattr(score, part)
    return value[name] if isinstance(value, dict) else value
