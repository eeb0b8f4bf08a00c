"""What a plugin may need beyond the names in ``lorp_opt``, ``hats`` and ``volumes``."""

from ._typing import Array, Params, State
from .data import Dataset, Rows, blocks, distinct_rows
from .errors import unknown
from .losses import ResidualLoss
from .minimize import minimize_on_grid
from .noise import noise_space, noise_starts
from .registry import resolve
from .search.evaluation import solved_hat
from .search.search_space import owned, prefixed
from .space import Parameter, Solved, free
from .target import Target

__all__ = [
    "Array",
    "Dataset",
    "Parameter",
    "Params",
    "ResidualLoss",
    "Rows",
    "Solved",
    "State",
    "Target",
    "blocks",
    "distinct_rows",
    "free",
    "minimize_on_grid",
    "noise_space",
    "noise_starts",
    "owned",
    "prefixed",
    "resolve",
    "solved_hat",
    "unknown",
]
