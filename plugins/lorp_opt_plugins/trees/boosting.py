"""One LightGBM fit under the search's loss, stopped early on rows that it does not see."""

import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from lorp_opt import ImpossibleCandidate
from lorp_opt.plugin import Array, Dataset, Params, Target, check_time, class_codes

from .forest import Forest
from .ordering import in_order

# A fit ends after _PATIENCE / rate rounds without a gain, or after _LONGEST / rate rounds in all.
_PATIENCE, _LONGEST = 2.0, 60.0
_LEAST_GAIN = 1e-5  # the least that counts as a gain, as a share of the first round's loss
# A fit's path is the sum of its rounds' learning rates. If its first few rounds show that there is
# no time for a path of the usual length, the rate is raised.
_USUAL_PATH, _TIMED_ROUNDS = 15.0, 4
# No timeout stops a fit on a shorter path than this, after which e⁻⁴ of an easy signal is unfitted.
_SHORTEST_PATH = 4.0
FASTEST_RATE = 0.3
_REMEASURED = 10  # rounds after which a loss that needs the noise level is told it again


def lightgbm() -> Any:
    try:
        import lightgbm
    except (ImportError, OSError) as error:
        raise ImpossibleCandidate(
            f"LightGBM cannot be loaded ({error}). Install it with 'pip install lightgbm', and its "
            "OpenMP library with 'apt install libgomp1' or 'brew install libomp'"
        ) from error
    return lightgbm


@dataclass(frozen=True, eq=False)
class Goal:
    """What the sums of the trees are fitted to.

    Attributes:
        link: "softmax" for classes, "log" or "identity".
        start: Shape (width,), what the trees are added to.
        unit: What they are multiplied by, since LightGBM works in single precision.
        labels: Shape (n, fits): the classes' numbers, or y in that unit.
    """

    data: Dataset
    link: str
    start: Array
    unit: float
    labels: Array

    @classmethod
    def of(cls, data: Dataset) -> "Goal":
        target, fit_loss = data.target, data.drive
        if data.classes:
            labels = (target.y @ class_codes(target.outputs + 1).T).argmax(axis=1)
            logs = np.log(np.bincount(labels, data.weights, target.outputs + 1) + 0.5)
            return cls(data, "softmax", logs - logs[0], 1.0, labels[:, None])
        start = target.mean if fit_loss is None else fit_loss.constant(target)[0]
        if fit_loss and fit_loss.inverse.link == "log":
            return cls(data, "log", start, 1.0, target.y)
        unit = float(np.sqrt(target.total / target.y.size))
        return cls(data, "identity", start, unit, (target.y - start) / unit)

    def boost(
        self, X: Array, train: Array, test: Array | None, settings: Params, rounds: Any = None
    ) -> tuple[Forest, Array]:
        """The trees, and each fit's rounds: the best for ``test``, or else ``rounds``.

        Rounds are counted at the learning rate of ``settings``, even if a fit has raised it. Beside
        LightGBM's own, those hold the ``seconds`` that the fits may take, the places of the
        ``labelled`` columns, and the columns' monotonic ``signs``.
        """
        found = [
            self._boost(
                output, X, train, test, settings, None if rounds is None else rounds[output]
            )
            for output in range(self.labels.shape[1])
        ]
        return Forest.joined([each for each, _ in found]), np.array([each for _, each in found])

    def _boost(
        self, output: int, X: Array, train: Array, test: Any, settings: Params, rounds: Any
    ) -> tuple[Forest, int]:
        library, rate, settings = lightgbm(), settings["learning_rate"], dict(settings)
        classes = len(self.start) if self.link == "softmax" else 0
        outputs = [output] if not classes else list(range(classes == 2, classes))
        end = time.monotonic() + settings.pop("seconds", np.inf) / self.labels.shape[1]
        custom = _CustomObjective(self, train, test) if self.data.drive and not classes else None
        labelled, weights = settings.pop("labelled"), self.data.weights / self.data.weights.mean()
        settings["objective"] = "none" if custom else {0: "l2", 2: "binary"}.get(classes, "softmax")
        settings |= {"num_class": len(outputs), "boost_from_average": False}
        settings |= {"max_delta_step": 0 if self.link == "identity" else 1.0 if custom else 5.0}
        signs = settings.pop("signs")
        signs = np.pad(signs, (0, X.shape[1] - len(signs)))  # ratios and label statistics are free
        if signs.any():
            settings["monotone_constraints"] = signs.tolist()
            settings["monotone_constraints_method"] = "intermediate"

        def table(rows: Array, **options: Any) -> Any:
            start = np.repeat(self.start[outputs], len(rows)) if classes else None
            options |= {"weight": weights[rows], "init_score": start, "params": settings}
            own = np.zeros(len(rows)) if custom else self.labels[rows, output]
            return library.Dataset(X[rows], own, categorical_feature=labelled, **options)

        booster = library.Booster(settings, seen := table(train))
        if test is not None:
            booster.add_valid(table(test, reference=seen), "test")
        base, goal = rate, _USUAL_PATH if rounds is None else int(rounds) * rate
        best, best_path, path, least, first, began = 1, rate, 0.0, np.inf, None, time.monotonic()
        for count in range(1, int(rounds or _LONGEST / rate) + 1):
            check_time()
            if booster.update(fobj=custom and custom.slopes):
                break
            loss = -count if test is None else booster.eval_valid(custom and custom.loss)[0][2]
            first, path, now = first or abs(loss), path + rate, time.monotonic()
            if loss < least - _LEAST_GAIN * first:
                best, best_path, least = count, path, loss
            done = path > goal - base / 2 if rounds else now > end and path > _SHORTEST_PATH
            if done or count > best + _PATIENCE / rate:
                break
            if count == _TIMED_ROUNDS:
                rounds_left = max((end - now) / (now - began + 1e-9) * count, 1)
                if (hurried := min(goal / rounds_left, FASTEST_RATE)) > rate:
                    booster.reset_parameter({"learning_rate": (rate := hurried)})
        forest = Forest.parse(booster.model_to_string(best), outputs, self.unit)
        return in_order(forest, signs) if signs.any() else forest, round(best_path / base)


class _CustomObjective:
    """The loss ``data.drive``, as the objective and the metric that LightGBM calls. One output."""

    def __init__(self, goal: Goal, train: Array, test: Array | None) -> None:
        target, self._goal, self._count = goal.data.target, goal, 0
        self._train, self._test = (
            Target(target.y[rows], target.weights[rows] / target.weights.mean())
            for rows in (train, train if test is None else test)
        )
        self._stops = test is not None
        # Early stopping keeps the first noise level, or the rounds' losses would not compare.
        self._fit_loss = self._stopping_loss = goal.data.drive.near(
            target, self._predicted(0 * target.y)
        )

    def slopes(self, sums: Array, table: Any) -> tuple[Array, Array]:
        """With a mean curvature of 1, so that LightGBM's penalties count in rows."""
        if not self._stops:
            self._measure(sums)
        gradient, curvature = self._fit_loss.slopes(self._train.y, self._eta(sums))
        weights = self._train.weights / (self._train.weights @ curvature[:, 0]) * len(sums)
        return weights * gradient[:, 0] / self._goal.unit, weights * curvature[:, 0]

    def loss(self, sums: Array, table: Any) -> tuple[str, float, bool]:
        self._measure(sums)
        test = self._test
        return (
            "loss",
            self._stopping_loss.mean_loss(test.y, self._predicted(sums), test.weights),
            False,
        )

    def _measure(self, sums: Array) -> None:
        """Every few rounds, tell the loss the noise level that the fit now leaves."""
        self._count += 1
        if self._count % _REMEASURED == 0:
            self._fit_loss = self._fit_loss.near(self._test, self._predicted(sums))

    def _eta(self, sums: Array) -> Array:
        return self._goal.start + self._goal.unit * sums.reshape(-1, 1)

    def _predicted(self, sums: Array) -> Array:
        return self._goal.data.drive.inverse(self._eta(sums))


def predictions(link: str, eta: Array) -> Array:
    """Of the encoded target, from the start plus the trees' sums."""
    if link == "softmax":
        return special.softmax(eta, axis=1) @ class_codes(eta.shape[1])
    return np.exp(eta) if link == "log" else eta
