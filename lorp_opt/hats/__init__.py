"""The hat M in ŷ = My, in whatever form is cheapest."""

from .base import Hat, Spectrum
from .dense import DenseHat
from .forms import as_hat, weighted_sum
from .grouped import GroupedHat, Groups
from .nonlinear import NonlinearHat
from .occam import occam_factor
from .ridge import RidgePath
from .sequential import SequentialHat
from .sparse import SparseHat
from .spectral import SpectralHat
from .stages import stagewise

__all__ = [
    "DenseHat",
    "GroupedHat",
    "Groups",
    "Hat",
    "NonlinearHat",
    "RidgePath",
    "SequentialHat",
    "SparseHat",
    "SpectralHat",
    "Spectrum",
    "as_hat",
    "occam_factor",
    "stagewise",
    "weighted_sum",
]
