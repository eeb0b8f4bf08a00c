"""Finding out whether a family's hat depends on y without paying for it.

A closed-form rank counts the targets that one hat fits as well as y. If other targets would have
got other hats, it counts too few, and the family wins on pure noise.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from math import inf
from typing import TYPE_CHECKING, Any

import numpy as np

from ..common.types import Array, Params
from ..data.cache import Cache
from ..data.dataset import Dataset
from ..hats import Hat, NonlinearHat, RidgePath
from ..volumes import best_alpha, ellipsoid_rank
from .parameters import Parameter, Solved
from .settings import code_length, plain

if TYPE_CHECKING:
    from .regressor import RegressorFamily

_ROWS = 300  # enough for a tree to split and a selection to overfit, and still quick
_LUCK = 5.0  # nats by which an honest hat may beat the null model on noise, about once in 500


def probe_fixed_hat(family: "RegressorFamily", data: Dataset, params: Params) -> bool:
    """Whether the hat depends on y only through solved values that pay their way.

    y is shuffled. With the paid values held, the hat must stay as it was. With them solved afresh,
    it must gain no more on that noise than their code.
    """

    def probe(own: Dataset, noise: Dataset) -> bool:
        space, solved = family.configured_space(data), _solved(family, own, params)
        paid = {key: value for key, value in solved.items() if _paid(space.get(key), value, own.n)}
        if _differs(family, own, noise, params | paid):
            return False
        refitted = _solved(family, noise, params)
        length = code_length(space, refitted, own.n) - code_length(space, params, own.n)
        return _gain(_hat(family, noise, refitted), noise) <= length + _LUCK

    return _on_sample("fixed", probe, family, data, params)


def hat_reads_y(family: "RegressorFamily", data: Dataset, params: Params) -> bool:
    """Whether the hat changes with y even when every solved value is held."""

    def probe(own: Dataset, noise: Dataset) -> bool:
        return _differs(family, own, noise, _solved(family, own, params))

    return _on_sample("reads y", probe, family, data, params)


def _paid(parameter: Parameter | None, value: Any, n: int) -> bool:
    """A plain ``Solved()`` has the code of one number, which does not pay for several."""
    if parameter is None or (parameter == Solved(when=parameter.when) and np.size(value) > 1):
        return False
    return parameter.code_length(value, n) > 0


def _on_sample(
    name: str,
    probe: Callable[[Dataset, Dataset], bool],
    family: "RegressorFamily",
    data: Dataset,
    params: Params,
) -> bool:
    own = data.sample(_ROWS)
    noise = replace(own, y=np.random.default_rng(0).permutation(own.y))
    key = name, own.key, family, repr(sorted(params.items()))
    return own.cached(key, lambda: probe(own, noise))


def _afresh(data: Dataset) -> Dataset:
    """Nothing that was cached for one y may serve another."""
    return replace(data, cache=Cache(data.cache.capacity))


def _solved(family: "RegressorFamily", data: Dataset, params: Params) -> Params:
    return params | plain(copy(family).solve(_afresh(data), params))


def _hat(family: "RegressorFamily", data: Dataset, params: Params) -> Hat:
    """The hat as a trial builds it, solving first, but with ``params`` held."""
    family, data = copy(family), _afresh(data)
    hat = family.checked_hat(data, plain(family.solve(data, params)) | params)
    if not isinstance(hat, RidgePath):
        return hat
    finite = hat.strengths[np.isfinite(hat.strengths)]
    return hat.at(float(finite.mean()) if len(finite) else 0.0)


def _differs(family: "RegressorFamily", own: Dataset, noise: Dataset, params: Params) -> bool:
    """Whether the two targets get different hats. A random hat is left to the test of its gain."""

    def image(data: Dataset) -> Array:
        hat = _hat(family, data, params)
        vectors = hat.centered(np.random.default_rng(0).standard_normal((data.n, 2)))
        # A nonlinear hat is refitted to every target that its volume samples.
        return vectors if isinstance(hat, NonlinearHat) else hat.apply(vectors)

    first = image(own)
    changes = not np.allclose(image(noise), first, atol=1e-6)
    return changes and np.allclose(image(own), first, atol=1e-6)


def _gain(hat: Hat, data: Dataset) -> float:
    if isinstance(hat, NonlinearHat):
        return 0.0
    arguments = hat.squared_loss(data.target), hat.squared_spectrum(), data.target
    return ellipsoid_rank(*arguments, inf) - ellipsoid_rank(*arguments, best_alpha(*arguments))
