"""Loops that Numba compiles when they are first needed."""

from collections.abc import Callable
from functools import cache
from typing import Any

#: Tables of up to these rows never wait for the compiler.
COMPILED_ROWS = 2500


@cache
def compiled(function: Callable[..., Any], *, fast: bool = False) -> Callable[..., Any]:
    """``function`` as machine code, which releases the GIL and is kept on disk where that can be.

    ``fast`` lets sums be reordered, and takes it that no value is NaN.

    Example:
        >>> total = compiled(loop_over_rows)(X)  # doctest: +SKIP
    """
    import numba  # which is slow to import

    options: dict[str, Any] = {"nogil": True, "fastmath": fast, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written to
        return numba.njit(**options)(function)
