"""Monte Carlo volumes, for regressors with no hat."""

from collections.abc import Callable
from math import log

import numpy as np

from .._typing import Array
from .ball import log_unit_ball
from .splitting import RUNS, Estimate, Loss, Move, log_fraction


def cube_volume(
    loss: Loss, level: float, n: int, bounds: tuple[float, float], *, budget: int, seed: int = 0
) -> Estimate:
    """The log volume of {y in [low, high]ⁿ : loss(y) ≤ level}, in about ``budget`` evaluations."""
    rng, (low, high) = np.random.default_rng(seed), bounds

    def move(states: Array, step: float) -> Array:
        moved = states + step * rng.standard_normal(states.shape)
        return 1 - np.abs(moved % 2 - 1)  # reflected at the faces

    def scaled(states: Array) -> Array:
        return loss(low + (high - low) * states)

    found = _within_budget(lambda count: rng.random((count, n)), scaled, level, move, rng, budget)
    return Estimate(found.value + n * log(high - low), found.standard_error)


def ball_volume(
    loss: Loss, level: float, m: int, alpha: float, *, budget: int, seed: int = 0
) -> Estimate:
    """The log volume of {z in m dimensions : loss(z) + α‖z‖² ≤ level}.

    The set lies in the ball of radius √(level/α). A uniform point of that ball is the first m
    coordinates of a normal direction in m + 2 dimensions, where moves need no boundary.
    """
    rng, radius = np.random.default_rng(seed), np.sqrt(level / alpha)

    def move(states: Array, step: float) -> Array:
        return np.sqrt(1 - step**2) * states + step * rng.standard_normal(states.shape)

    def penalized(states: Array) -> Array:
        points = radius * states[:, :m] / np.linalg.norm(states, axis=1, keepdims=True)
        return loss(points) + alpha * np.sum(points**2, axis=1)

    found = _within_budget(
        lambda count: rng.standard_normal((count, m + 2)), penalized, level, move, rng, budget
    )
    return Estimate(found.value + m * log(radius) + log_unit_ball(m), found.standard_error)


def _within_budget(
    draw: Callable[[int], Array],
    loss: Loss,
    level: float,
    move: Move,
    rng: np.random.Generator,
    budget: int,
) -> Estimate:
    """Splitting, with its effort fitted to a guess at the number of thresholds."""
    pilot = draw(64)
    ratio = max(float(np.median(loss(pilot))) / max(level, 1e-300), 1.0)
    levels = max(pilot.shape[1] / 2 * log(ratio) / log(2), 1.0)
    effort = budget / (RUNS * levels)  # evaluations for each run at each threshold
    moves = int(np.clip(np.sqrt(effort / 2), 2, 40))
    particles = int(np.clip(effort / moves, 8, 2000))
    allowed = max(2 * budget // (RUNS * particles * moves), 4)
    return log_fraction(
        draw(RUNS * particles), loss, level, move, rng, moves=moves, max_levels=allowed
    )
