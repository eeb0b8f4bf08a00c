"""Two LAPACK and BLAS routines, called so that other threads can run meanwhile.

SciPy's Python wrappers hold the GIL for the whole call, so trials in threads would take turns.
Its table of routines for Cython lets ctypes call them without the GIL. That table is not meant for
Python, so the wrappers serve wherever it is not as expected.
"""

import ctypes
from functools import cache
from typing import Any

import numpy as np
from scipy import linalg
from scipy.linalg import cython_blas, cython_lapack

from .types import Array

_PREFIXES = {"float32": "s", "float64": "d"}


def cholesky_inverse(factor: Array) -> Array:
    """The lower half of (LLᵀ)⁻¹, in place of a lower L that is in Fortran's order.

    Example:
        >>> import numpy as np
        >>> cholesky_inverse(2 * np.eye(2)).diagonal().tolist()
        [0.25, 0.25]
    """
    factor, n = np.asfortranarray(factor), len(factor)
    if _call(cython_lapack, "potri", factor, b"L", n, factor, n, 0):
        return factor
    return linalg.get_lapack_funcs("potri", [factor])(factor, lower=True, overwrite_c=True)[0]


def triangle_times(upper: Array, matrix: Array) -> Array:
    """U·A, in place of an A that is in Fortran's order."""
    matrix = np.asfortranarray(matrix)
    upper, one = np.asfortranarray(upper, matrix.dtype), np.ones(1, matrix.dtype)
    m, n = matrix.shape
    if _call(cython_blas, "trmm", matrix, b"L", b"U", b"N", b"N", m, n, one, upper, m, matrix, m):
        return matrix
    return linalg.get_blas_funcs("trmm", [matrix])(1.0, upper, matrix, overwrite_b=True)


def _call(module: Any, name: str, like: Array, *arguments: Any) -> bool:
    """Call the routine for the precision of ``like``. False if the table does not have it."""
    try:
        function, integer = _function(module, _PREFIXES[like.dtype.name] + name, len(arguments))
    except (AttributeError, KeyError, ValueError):
        return False
    held: list[Any] = [np.array([a], integer) if isinstance(a, int) else a for a in arguments]
    function(*(each if isinstance(each, bytes) else each.ctypes for each in held))
    return True


@cache
def _function(module: Any, name: str, count: int) -> tuple[Any, type]:
    """The routine, which must take ``count`` pointers, and the type of its whole numbers."""
    capsule, python = module.__pyx_capi__[name], ctypes.pythonapi
    get_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    get_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = get_name(("PyCapsule_GetName", python))(capsule)
    if signature.count(b"*") != count:
        raise ValueError(f"{name} has the unexpected signature {signature}.")
    address = get_pointer(("PyCapsule_GetPointer", python))(capsule, signature)
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * count)(address)
    return function, np.int64 if b"int64" in signature else np.intc
