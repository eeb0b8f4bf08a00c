"""A symmetric matrix as its upper triangle, which halves the work on a kernel's entries.

The triangle is handled in strips. A strip is ``matrix[rows, rows.start:]``: it begins with a square
on the diagonal, and is small enough to stay in the processor's cache.
"""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from lorp_opt.plugin import Array, cholesky_inverse

_STRIP_ROWS = 128  # fewer would cost more in calls than they save in entries
# The share of a pair of entries, (i, j) and (j, i), that each place in a strip's square stands for.
_SHARES = np.triu(np.ones((_STRIP_ROWS, _STRIP_ROWS), np.float32))
np.fill_diagonal(_SHARES, 0.5)


def strips(n: int) -> list[slice]:
    """The rows of each strip of an n × n matrix."""
    return [slice(start, min(start + _STRIP_ROWS, n)) for start in range(0, n, _STRIP_ROWS)]


def factor_and_solve(upper: Array, vectors: Array) -> tuple[Array, Array]:
    """The lower Cholesky factor of C, in place of its ``upper`` triangle, and C⁻¹·vectors."""
    potrf, potrs = linalg.get_lapack_funcs(("potrf", "potrs"), (upper,))
    factor, failed = potrf(upper.T, lower=True, overwrite_a=True, clean=False)
    if failed:
        raise np.linalg.LinAlgError("the kernel is not positive definite in floating point")
    return factor, potrs(factor, vectors, lower=True)[0]


def derivative_strips(factor: Array, low_rank: Array, outputs: int) -> Iterator[Array]:
    """The strips of a rank's derivative by C's upper triangle. ``factor`` is overwritten.

    By all of C, that derivative is (outputs/2)·(C⁻¹ − VVᵀ), where V is ``low_rank``. Here an entry
    above the diagonal also counts for its mirror image, and those below are 0.
    """
    syrk, inverse = linalg.get_blas_funcs("syrk", (factor,)), cholesky_inverse(factor)
    upper = syrk(-1, low_rank, beta=1, c=inverse, lower=True, overwrite_c=True).T
    for rows in strips(len(upper)):
        strip = outputs * upper[rows, rows.start :]
        strip[:, : len(strip)] *= _SHARES[: len(strip), : len(strip)]
        yield strip
