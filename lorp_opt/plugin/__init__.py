"""What a plugin may need beyond the names in ``lorp_opt``, ``hats`` and ``volumes``."""

from ..common.compiled import COMPILED_ROWS, compiled
from ..common.cores import side_by_side
from ..common.deadline import check_time, seconds_left
from ..common.derived import derived
from ..common.errors import unknown
from ..common.lapack import cholesky_inverse
from ..common.minimize import minimize_on_grid
from ..common.types import Array, Params, State
from ..data.arrays import blocks, distinct_rows
from ..data.dataset import Dataset, Rows, class_codes
from ..data.layout import Layout
from ..data.neighbors import nearest_rows, nearest_runs
from ..data.target import Target
from ..fitting.estimator import configured
from ..fitting.fit_loss import FitLoss
from ..fitting.noise import Adjustment, noise_space, noise_starts
from ..fitting.solving import solved_hat
from ..fitting.weighting import weighted_fit
from ..parameters.kinds import Parameter, Solved, free
from ..parameters.settings import owned, prefixed
from .loss import penalized_guide
from .loss_kinds import ResidualLoss
from .provider import FittedRows
from .registry import resolve

__all__ = [
    "COMPILED_ROWS",
    "Adjustment",
    "Array",
    "Dataset",
    "FitLoss",
    "FittedRows",
    "Layout",
    "Parameter",
    "Params",
    "ResidualLoss",
    "Rows",
    "Solved",
    "State",
    "Target",
    "blocks",
    "check_time",
    "cholesky_inverse",
    "class_codes",
    "compiled",
    "configured",
    "derived",
    "distinct_rows",
    "free",
    "minimize_on_grid",
    "nearest_rows",
    "nearest_runs",
    "noise_space",
    "noise_starts",
    "owned",
    "penalized_guide",
    "prefixed",
    "resolve",
    "seconds_left",
    "side_by_side",
    "solved_hat",
    "unknown",
    "weighted_fit",
]
