"""Multilevel splitting: the probability of an event too rare for plain sampling."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from ..common.errors import ImpossibleCandidate
from ..common.types import Array

RUNS = 8
# A spread measured on 8 runs is itself uncertain: t₇ passes 4.5 as seldom as a normal passes 3.
_FEW_RUNS = 1.5

Loss = Callable[[Array], Array]
Move = Callable[[Array, float], Array]


@dataclass(frozen=True)
class Estimate:
    """A log volume or log count in nats, and its standard error.

    Example:
        >>> Estimate(3.2, 0.1).standard_error
        0.1
    """

    value: float
    standard_error: float = 0.0


def log_fraction(
    states: Array,
    loss: Loss,
    level: float,
    move: Move,
    rng: np.random.Generator,
    *,
    moves: int,
    max_levels: int,
) -> Estimate:
    """log P(loss ≤ level), as a product of conditional probabilities of about ½.

    Each of several independent runs keeps its better half, clones it, and scatters the clones by
    moves that stay below the new threshold. The runs' spread gives the standard error.

    Args:
        states: Shape (RUNS·particles, n), drawn uniformly.
        loss: Takes states to their losses.
        level: The observed loss.
        move: A proposal, reversible under the uniform law, given a step size in (0, 1].
        rng: The source of randomness.
        moves: Proposals per particle and threshold.
        max_levels: Thresholds to try before giving up.
    """
    particles = len(states) // RUNS
    losses = loss(states).astype(float)
    thresholds, logs, variances = np.full(RUNS, np.inf), np.zeros(RUNS), np.zeros(RUNS)
    step = 0.5
    for _ in range(max_levels):
        for run in np.flatnonzero(thresholds > level):
            members = np.arange(run * particles, (run + 1) * particles)
            own = np.sort(losses[members])
            lowest, median = own[0], own[particles // 2]
            # The next loss up, as a strict bound, keeps each fraction unbiased and breaks ties.
            bound = median if median > lowest else own[own > lowest].min(initial=np.inf)
            if np.isinf(bound) and lowest > level:
                continue  # a plateau: keep moving until a particle finds a way down
            thresholds[run] = min(thresholds[run], max(np.nextafter(bound, -np.inf), level))
            if median <= level:
                thresholds[run] = level
            alive = members[losses[members] <= thresholds[run]]
            logs[run] += np.log(len(alive) / particles)
            variances[run] += 1 / len(alive) - 1 / particles
            parents = np.resize(rng.permutation(alive), particles)
            states[members], losses[members] = states[parents], losses[parents]
        active = np.flatnonzero(np.repeat(thresholds > level, particles))
        if not len(active):
            return combine_runs(logs, float(variances.mean()))
        limits = np.repeat(thresholds, particles)[active]
        for _ in range(moves):
            proposed = move(states[active], step)
            values = loss(proposed)
            accepted = values <= limits
            states[active[accepted]] = proposed[accepted]
            losses[active[accepted]] = values[accepted]
            step = min(step * np.exp(0.5 * (accepted.mean() - 0.3)), 1.0)
    raise ImpossibleCandidate(
        "the sampling budget ran out before the observed loss was reached; "
        "raise the budget or use fewer rows"
    )


def combine_runs(logs: Array, least_variance: float = 0.0) -> Estimate:
    """The log of the runs' mean.

    When their logs scatter by s, that mean is ruled by its largest term and falls short by up to
    s²/2, so the error also counts the distance to the log-normal mean.
    """
    value = float(logsumexp(logs) - np.log(RUNS))
    variance = max(logs.var(ddof=1), least_variance)
    shortfall = max(logs.mean() + variance / 2 - value, 0.0)
    return Estimate(value, float(_FEW_RUNS * np.sqrt(variance / RUNS + shortfall**2)))
