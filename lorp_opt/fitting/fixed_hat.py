"""Finding out whether a family's hat depends on y without paying for it.

A closed-form rank counts the targets that one hat fits as well as y. If other targets would have
got other hats, it counts too few, and the family wins on pure noise.
"""

from copy import copy
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from ..common.types import Array, Params
from ..data.cache import Cache
from ..data.dataset import Dataset
from ..hats import Hat, NonlinearHat, RidgePath
from ..parameters.kinds import Parameter, Solved
from ..parameters.settings import plain
from ..volumes import best_alpha, ellipsoid_rank
from .learned import solved_code
from .protocols import Regressor

_ROWS = 300  # enough for a selection to overfit, and still quick to decompose
_LUCK = 5.0  # nats by which an honest hat may beat the null model on noise, about once in 500


def probe_fixed_hat(family: Regressor, data: Dataset, params: Params) -> bool:
    """Whether the hat depends on y only through solved values that pay their way.

    y is shuffled. With the paid values held, the hat must stay as it was. With them solved afresh,
    it must gain no more on that noise than their code.
    """

    def probe() -> bool:
        space, solved = family.configured_space(data), _solved(family, data, params)
        paid = {key: value for key, value in solved.items() if _paid(space.get(key), value, data.n)}
        # All the rows, since a tree with large leaves would not split a sample.
        if _differs(family, data, _shuffled(data), params | paid):
            return False
        if solved == params:
            return True
        noise = _shuffled(data.sample(_ROWS))
        refitted = _solved(family, noise, params)
        length = solved_code(family, space, noise, refitted).code_length
        return _gain(_hat(family, noise, refitted), noise) <= length + _LUCK

    return data.cached(("fixed", data.key, family, repr(sorted(params.items()))), probe)


def hat_reads_y(family: Regressor, data: Dataset, params: Params) -> bool:
    """Whether the hat changes with y even when every solved value is held, and not at random."""

    def probe() -> bool:
        solved = _solved(family, data, params)
        changes = _differs(family, data, _shuffled(data), solved)
        return changes and not _differs(family, data, data, solved)

    return data.cached(("reads y", data.key, family, repr(sorted(params.items()))), probe)


def _paid(parameter: Parameter | None, value: Any, n: int) -> bool:
    """A plain ``Solved()`` has the code of one number, which does not pay for several."""
    if parameter is None or (parameter == Solved(when=parameter.when) and np.size(value) > 1):
        return False
    return parameter.code_length(value, n) > 0


def _shuffled(data: Dataset) -> Dataset:
    """The same weighted deviations in another order, so that the weights still suit the noise."""
    target, rng = data.target, np.random.default_rng(0)
    if np.ptp(data.weights) == 0:  # labels and positive values then stay what they are
        return replace(data, y=rng.permutation(data.y))
    y = target.mean + rng.permutation(target.z) / target.root_weights
    return replace(data, y=y.reshape(data.y.shape))


def _clone(family: Regressor) -> Regressor:
    """A copy with containers of its own, so that what it memoises for one y serves no other."""
    clone = object.__new__(type(family))
    for name, value in vars(family).items():
        vars(clone)[name] = copy(value) if isinstance(value, dict | list | set) else value
    return clone


def _afresh(data: Dataset) -> Dataset:
    """Nothing that was cached for one y may serve another."""
    return replace(data, cache=Cache(data.cache.capacity))


def _solved(family: Regressor, data: Dataset, params: Params) -> Params:
    return params | plain(_clone(family).solve(_afresh(data), params))


def _hat(family: Regressor, data: Dataset, params: Params) -> Hat:
    """The hat as a trial builds it, solving first, but with ``params`` held."""
    family, data = _clone(family), _afresh(data)
    hat = family.checked_hat(data, plain(family.solve(data, params)) | params)
    if not isinstance(hat, RidgePath):
        return hat
    finite = hat.strengths[np.isfinite(hat.strengths)]
    return hat.at(float(finite.mean()) if len(finite) else 0.0)


def _differs(family: Regressor, first: Dataset, second: Dataset, params: Params) -> bool:
    """Whether the hats of the two differ."""

    def image(data: Dataset) -> Array:
        hat = _hat(family, data, params)
        vectors = hat.centered(np.random.default_rng(0).standard_normal((data.n, 2)))
        # A nonlinear hat is refitted to every target that its volume samples.
        return vectors if isinstance(hat, NonlinearHat) else hat.apply(vectors)

    return not np.allclose(image(first), image(second), atol=1e-6)


def _gain(hat: Hat, data: Dataset) -> float:
    if isinstance(hat, NonlinearHat):
        return 0.0
    arguments = hat.squared_loss(data.target), hat.squared_spectrum(), data.target
    return ellipsoid_rank(*arguments, inf) - ellipsoid_rank(*arguments, best_alpha(*arguments))
