"""The rank of a target that takes its values from a finite set."""

from math import log

import numpy as np

from ..common.types import Array
from ..data.arrays import blocks
from .splitting import RUNS, Estimate, Loss, log_fraction


def count_rank(loss: Loss, observed: Array, levels: int) -> int:
    """How many of all levelsⁿ labellings have a loss of at most the observed one's.

    ``loss`` takes labellings of shape (b, n), with entries 0 … levels − 1, to shape (b,).

    Example:
        >>> import numpy as np
        >>> count_rank(lambda labels: labels.sum(axis=1), np.array([0, 1, 0]), levels=2)
        4
    """
    n, limit = len(observed), _limit(loss, observed)
    places = levels ** np.arange(n)
    return sum(
        int(np.sum(loss(np.arange(part.start, part.stop)[:, None] // places % levels) <= limit))
        for part in blocks(levels**n, n * levels)
    )


def estimate_rank(
    loss: Loss, observed: Array, levels: int, *, particles: int = 32, seed: int = 0
) -> Estimate:
    """The log of :func:`count_rank`, by splitting.

    Example:
        >>> import numpy as np
        >>> observed = np.array([0, 1, 0, 0, 0, 0])
        >>> round(estimate_rank(lambda labels: labels.sum(axis=1), observed, 2).value)  # log 7
        2
    """
    n, rng = len(observed), np.random.default_rng(seed)

    def relabel(states: Array, step: float) -> Array:
        changed = rng.random(states.shape) < step * 0.5
        changed[np.arange(len(states)), rng.integers(n, size=len(states))] = True
        moved = states.copy()
        moved[changed] = (states[changed] + rng.integers(1, levels, changed.sum())) % levels
        return moved

    fraction = log_fraction(
        rng.integers(levels, size=(RUNS * particles, n)),
        loss,
        _limit(loss, observed),
        relabel,
        rng,
        moves=int(np.clip(n // 3, 10, 40)),
        max_levels=50 + 6 * n * levels,
    )
    # The observed labelling always counts.
    return Estimate(max(fraction.value + n * log(levels), 0.0), fraction.standard_error)


def _limit(loss: Loss, observed: Array) -> float:
    """The observed loss, with room for rounding, since ties count."""
    level = float(loss(observed[None])[0])
    return level + 1e-9 * abs(level) + 1e-12
