"""What a plugin may need beyond the names in ``lorp_opt``, ``hats`` and ``volumes``."""

from ..common.errors import unknown
from ..common.minimize import minimize_on_grid
from ..common.types import Array, Params, State
from ..data.arrays import blocks, distinct_rows
from ..data.dataset import Dataset, Rows
from ..data.neighbors import nearest_rows
from ..data.target import Target
from .loss_kinds import ResidualLoss
from .noise import Adjustment, noise_space, noise_starts
from .parameters import Parameter, Solved, free
from .registry import resolve
from .settings import owned, prefixed
from .solving import solved_hat
from .weighting import weighted_fit

__all__ = [
    "Adjustment",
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
    "nearest_rows",
    "noise_space",
    "noise_starts",
    "owned",
    "prefixed",
    "resolve",
    "solved_hat",
    "unknown",
    "weighted_fit",
]
