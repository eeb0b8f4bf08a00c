"""Log volumes of the sets of targets that fit at least as well, as plain functions."""

from .additive import AdditiveVolume
from .ball import log_unit_ball, log_unit_section, rho_norm
from .counting import count_rank, estimate_rank
from .ellipsoid import best_alpha, efficient_rank, ellipsoid_rank, fitted_penalty_rank
from .grid import circular_knn_spectrum
from .labels import LOG_LOSS, label_ranks
from .sampling import ball_volume, cube_volume
from .splitting import Estimate

__all__ = [
    "LOG_LOSS",
    "AdditiveVolume",
    "Estimate",
    "ball_volume",
    "best_alpha",
    "circular_knn_spectrum",
    "count_rank",
    "cube_volume",
    "efficient_rank",
    "ellipsoid_rank",
    "estimate_rank",
    "fitted_penalty_rank",
    "label_ranks",
    "log_unit_ball",
    "log_unit_section",
    "rho_norm",
]
