"""Two routines whose usual wrappers hold the GIL, called through SciPy's table for Cython."""

import ctypes
from functools import cache
from typing import Any

import numpy as np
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
    _call(cython_lapack, "potri", factor, b"L", n, factor, n, 0)
    return factor


def triangle_times(upper: Array, matrix: Array) -> Array:
    """U·A, in place of an A that is in Fortran's order."""
    matrix = np.asfortranarray(matrix)
    upper, one = np.asfortranarray(upper, matrix.dtype), np.ones(1, matrix.dtype)
    m, n = matrix.shape
    _call(cython_blas, "trmm", matrix, b"L", b"U", b"N", b"N", m, n, one, upper, m, matrix, m)
    return matrix


def _call(module: Any, name: str, like: Array, *arguments: Any) -> None:
    function, integer = _function(module, _PREFIXES[like.dtype.name] + name)
    held: list[Any] = [np.array([a], integer) if isinstance(a, int) else a for a in arguments]
    function(*(each if isinstance(each, bytes) else each.ctypes for each in held))


@cache
def _function(module: Any, name: str) -> tuple[Any, type]:
    """The routine, and the type of its whole numbers."""
    capsule, kind = module.__pyx_capi__[name], ctypes.PYFUNCTYPE
    signature = kind(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))(
        capsule
    )
    pointer = kind(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    address = pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * signature.count(b"*"))(address)
    return function, np.int64 if b"int64" in signature else np.intc
