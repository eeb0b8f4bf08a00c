"""Loops that Numba compiles when they are first needed."""

from collections.abc import Callable
from contextlib import suppress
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
        dispatcher: Any = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder can be written to
        return numba.njit(**options)(function)
    if dispatcher is function:  # NUMBA_DISABLE_JIT is set
        return function
    load_or_compile = dispatcher.compile

    def despite_damage(signature: Any) -> Any:
        try:
            return load_or_compile(signature)
        except numba.NumbaError:
            raise
        except Exception:  # a damaged cache file can surface as nearly any error of pickle
            # Recompiling empties the cache's index. It is done on a new dispatcher, since it also
            # frees machine code, which another thread may be running.
            with suppress(OSError):
                numba.njit(cache=True, **options)(function).recompile()
            return load_or_compile(signature)

    dispatcher.compile = despite_damage
    return dispatcher
