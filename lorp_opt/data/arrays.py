"""Hashing, grouping and slicing rows."""

import hashlib

import numpy as np

from ..common.types import Array


def digest(*arrays: Array) -> str:
    state = hashlib.sha256()
    for array in arrays:
        state.update(repr(array.shape).encode())
        state.update(np.ascontiguousarray(array).reshape(-1).data)
    return state.hexdigest()[:32]


def stable_digest(*arrays: Array) -> str:
    """A hash of floats to 36 bits each, so that machines agree on it."""

    def rounded(array: Array) -> Array:
        bits = np.add(array, 0.0, order="C").view("<i8")
        bits += 2**15
        return np.right_shift(bits, 16, out=bits)

    return digest(*map(rounded, arrays))


def distinct_rows(matrix: Array) -> tuple[Array, Array]:
    """The first occurrence of each distinct row, and for each row its place among those.

    Example:
        >>> import numpy as np
        >>> distinct_rows(np.array([[5], [2], [5]]))[1].tolist()
        [1, 0, 1]
    """
    order = np.argsort(matrix[:, 0])
    if not np.diff(matrix[order, 0]).all():
        order = np.lexsort(matrix.T[::-1])
    ordered = matrix[order]
    opens = np.r_[True, (ordered[1:] != ordered[:-1]).any(axis=1)]
    groups = np.empty(len(matrix), dtype=np.intp)
    groups[order] = np.cumsum(opens) - 1
    return order[opens], groups


def blocks(rows: int, width: int) -> list[slice]:
    """Slices of rows, each about 16 MB at ``width`` numbers a row.

    Example:
        >>> blocks(3000, 1000)
        [slice(0, 2000, None), slice(2000, 3000, None)]
    """
    size = max(2_000_000 // max(width, 1), 1)
    return [slice(start, min(start + size, rows)) for start in range(0, rows, size)]
