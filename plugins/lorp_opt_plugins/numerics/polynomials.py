"""Polynomial bases in any number of features."""

from functools import lru_cache
from itertools import combinations_with_replacement
from math import comb, factorial, prod

import numpy as np

from lorp_opt.plugin import Array


def count_terms(p: int, degree: int) -> int:
    """The number of monomials of total degree 1 to ``degree``."""
    return comb(p + degree, degree) - 1


@lru_cache(maxsize=16)
def _terms(p: int, degree: int) -> tuple[Array, Array, Array]:
    """For each monomial: its features, their powers (padded with 0) and its multinomial weight."""
    shape = count_terms(p, degree), min(p, degree)
    features, powers = np.zeros(shape, dtype=int), np.zeros(shape, dtype=int)
    weights = []
    terms = (t for k in range(1, degree + 1) for t in combinations_with_replacement(range(p), k))
    for row, term in enumerate(terms):
        used = sorted(set(term))
        counts = [term.count(feature) for feature in used]
        features[row, : len(used)], powers[row, : len(used)] = used, counts
        ways = factorial(degree) / prod(map(factorial, [*counts, degree - len(term)]))
        weights.append(np.sqrt(ways / p ** len(term)))
    return features, powers, np.array(weights)


def _products(table: Array, degree: int) -> Array:
    features, powers, _ = _terms(table.shape[1], degree)
    result = table[:, features[:, 0], powers[:, 0]]
    for place in range(1, features.shape[1]):
        result *= table[:, features[:, place], powers[:, place]]
    return result


def chebyshev_features(X: Array, degree: int) -> Array:
    """A well-conditioned basis of the polynomials without a constant, for X in [−1, 1]."""
    reach = 10 ** (100 / degree)
    return _products(np.polynomial.chebyshev.chebvander(np.clip(X, -reach, reach), degree), degree)


def kernel_features(X: Array, degree: int) -> Array:
    """Monomials whose inner products are (1 + x·x′/p)^degree − 1."""
    reach = 10 ** (100 / degree)
    table = np.polynomial.polynomial.polyvander(np.clip(X, -reach, reach), degree)
    return _products(table, degree) * _terms(X.shape[1], degree)[2]
