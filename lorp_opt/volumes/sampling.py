"""Monte Carlo volumes, for regressors with no hat.

Particles are annealed from a law π whose mass is known to π·exp(−β·loss), at a β where the
observed loss is typical. That gives the mass Z of the latter, and the volume is
Z·E[exp(β·loss)/π; inside the set]. Independent runs give the standard error.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import log, pi

import numpy as np
from scipy.special import logsumexp

from ..common.errors import ImpossibleCandidate
from ..common.types import Array
from .splitting import RUNS, Estimate, combine_runs

# Takes targets of shape (b, n) to their fitted values, and to their losses of shape (b,).
Fit = Callable[[Array], tuple[Array, Array]]


def cube_volume(
    fit: Fit, level: float, n: int, bounds: tuple[float, float], *, budget: int, seed: int = 0
) -> Estimate:
    """The log volume of {y in [low, high]ⁿ : loss(y) ≤ level}, in about ``budget`` fits.

    ``fit`` takes targets of shape (b, n) to their fitted values and their losses.

    Example:
        >>> import numpy as np
        >>> def fit(y):
        ...     return 0 * y, np.sum(y**2, axis=1)
        >>> round(cube_volume(fit, 1.0, 2, (-2, 2), budget=20_000).value)  # a disc: log π
        1
    """
    middle, half = (bounds[0] + bounds[1]) / 2, (bounds[1] - bounds[0]) / 2

    def centered(points: Array) -> tuple[Array, Array]:
        fitted, losses = fit(middle + np.clip(points, -half, half))
        return fitted - middle, losses

    prior = _Prior(
        lambda rng, count: rng.uniform(-half, half, (count, n)),
        lambda points: np.where(np.abs(points).max(axis=1) <= half, 0.0, -np.inf),
        n * log(2 * half),
        precision=1.5 / half**2,
    )
    return _anneal(centered, prior, level, 0.0, n, budget, seed)


def ball_volume(
    fit: Fit, level: float, m: int, alpha: float, *, budget: int, seed: int = 0
) -> Estimate:
    """The log volume of {z in m dimensions : loss(z) + α‖z‖² ≤ level}, in about ``budget`` fits.

    ``fit`` takes targets of shape (b, m) to their fitted values and their losses.

    Example:
        >>> import numpy as np
        >>> def fit(z):
        ...     return 0 * z, np.sum(z**2, axis=1)
        >>> round(ball_volume(fit, 2.0, 2, 1.0, budget=20_000).value)  # a disc: log π
        1
    """
    precision = alpha * m / (2 * level)
    prior = _Prior(
        lambda rng, count: rng.standard_normal((count, m)) / np.sqrt(2 * precision),
        lambda points: -precision * np.sum(points**2, axis=1),
        m / 2 * log(pi / precision),
        precision,
    )
    return _anneal(fit, prior, level, alpha, m, budget, seed)


@dataclass(frozen=True)
class _Prior:
    """π, unnormalised. It is about as wide as exp(−precision·‖z‖²)."""

    draw: Callable[[np.random.Generator, int], Array]
    log_density: Callable[[Array], Array]
    log_mass: float
    precision: float


class _Particles:
    def __init__(self, fit: Fit, prior: _Prior, count: int, rng: np.random.Generator) -> None:
        self.fit, self.prior, self.rng = fit, prior, rng
        self.points = prior.draw(rng, RUNS * count)
        self.fitted, self.losses = fit(self.points)
        self.steps = np.ones(2)
        pilot = prior.draw(rng, 4 * self.points.shape[1] + 8)
        residual_map = np.linalg.lstsq(pilot, pilot - fit(pilot)[0])[0]
        self.curvatures, self.axes = np.linalg.eigh(residual_map @ residual_map.T)

    def cool(self, change: float) -> Array:
        """Raise β and resample within each run. Returns each run's change in log Z."""
        logs = -change * self.losses.reshape(RUNS, -1)
        count, totals = logs.shape[1], logsumexp(logs, axis=1)
        ends = np.cumsum(np.exp(logs - totals[:, None]), axis=1)
        marks = (np.arange(count) + self.rng.random((RUNS, 1))) / count
        places = [np.searchsorted(*pair) for pair in zip(ends, marks, strict=True)]
        chosen = (np.minimum(places, count - 1) + count * np.arange(RUNS)[:, None]).ravel()
        self.points, self.fitted = self.points[chosen], self.fitted[chosen]
        self.losses = self.losses[chosen]
        return totals - log(count)

    def move(self, beta: float) -> None:
        """A Metropolis step, mostly by whichever proposal has been going further."""
        turn = self.rng.choice(2, p=self.steps**3 / np.sum(self.steps**3))
        propose = (self._around_fit, self._as_if_linear)[turn]
        points, fitted, losses, odds = propose(beta, self.steps[turn])
        odds += beta * (self.losses - losses)
        odds += self.prior.log_density(points) - self.prior.log_density(self.points)
        taken = -self.rng.exponential(size=len(odds)) < odds
        self.points[taken], self.fitted[taken] = points[taken], fitted[taken]
        self.losses[taken] = losses[taken]
        self.steps[turn] = min(self.steps[turn] * np.exp(taken.mean() - 0.45), 1.0)

    def _around_fit(self, beta: float, step: float) -> tuple[Array, ...]:
        """Redraw the residuals. This suits a regressor that projects, as a tree does."""
        precision = self.prior.precision + beta
        kept, spread = np.sqrt(1 - step**2), step / np.sqrt(2 * precision)

        def center(points: Array, fitted: Array) -> Array:
            return kept * points + (1 - kept) * beta / precision * fitted

        noise = self.rng.standard_normal(self.points.shape)
        points = center(self.points, self.fitted) + spread * noise
        fitted, losses = self.fit(points)
        back = (self.points - center(points, fitted)) / spread
        return points, fitted, losses, np.sum(noise**2 - back**2, axis=1) / 2

    def _as_if_linear(self, beta: float, step: float) -> tuple[Array, ...]:
        """Move within the law of the nearest linear regressor. This suits a smoother."""
        spreads = (2 * (self.prior.precision + beta * np.maximum(self.curvatures, 0))) ** -0.5
        old = self.points @ self.axes / spreads
        new = np.sqrt(1 - step**2) * old + step * self.rng.standard_normal(old.shape)
        points = new * spreads @ self.axes.T
        return points, *self.fit(points), np.sum(new**2 - old**2, axis=1) / 2


def _anneal(
    fit: Fit, prior: _Prior, level: float, alpha: float, n: int, budget: int, seed: int
) -> Estimate:
    rng, last = np.random.default_rng(seed), n / (2 * level)
    span = log(1 + last / prior.precision)
    # Each step then changes the log weights by about a third of a nat, if the budget allows.
    steps = max(min(int(3 * span * np.sqrt(n / 2)) + 1, budget // (10 * RUNS)), 1)
    draws = max(steps // 4, 8)
    particles = _Particles(fit, prior, max(budget // (RUNS * (steps + draws + 1)), 2), rng)

    def energies() -> Array:
        return particles.losses + alpha * np.sum(particles.points**2, axis=1)

    logs, beta = np.full(RUNS, prior.log_mass), 0.0
    for colder in prior.precision * np.expm1(np.linspace(0, span, steps + 1)[1:]):
        if np.median(energies()) <= level and not alpha:
            break
        logs += particles.cool(colder - beta)
        beta = colder
        particles.move(beta)

    terms = []
    for _ in range(draws):
        particles.move(beta)
        inverse = beta * particles.losses - prior.log_density(particles.points)
        terms.append(np.where(energies() <= level, inverse, -np.inf).reshape(RUNS, -1))
    pooled = np.hstack(terms)
    means = logsumexp(pooled, axis=1) - log(pooled.shape[1])
    if not np.isfinite(means).any():
        raise ImpossibleCandidate(
            "sampling did not reach the observed loss; raise the budget or use fewer rows"
        )
    # A run that never got inside is given the least that any other found.
    return combine_runs(logs + np.maximum(means, means[np.isfinite(means)].min()))
