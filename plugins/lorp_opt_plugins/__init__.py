"""The plugins that come with lorp-opt. They use only what any other plugin may import."""

from lorp_opt import HatProvider, LossFamily, PathProvider, RegressorFamily, hookimpl

from .losses.deviances import Gamma, Poisson, Tweedie
from .losses.huber import Huber
from .losses.log_loss import LogLoss
from .losses.logistic import Logistic
from .losses.penalized import Penalized
from .losses.pinball import Absolute, Pinball
from .losses.quadratic import Quadratic
from .losses.rho_norm import RhoNorm
from .losses.zero_one import ZeroOne
from .providers import boosters, linear
from .providers.forests import FewerTrees, Forests
from .providers.kernels import KernelRidgeProvider, SupportVectors
from .providers.neighbors import FewerNeighbors, Neighbors
from .providers.penalties import ElasticNetPenalty, RidgePenalty
from .regressors.black_box import BlackBox
from .regressors.geometry import Geometry
from .regressors.kernel import Kernel
from .regressors.kernel_ridge import KernelRidge
from .regressors.knn import KNN
from .regressors.lbfr import LBFR
from .regressors.mixture import Mixture
from .regressors.spline import Spline
from .regressors.subset import BestSubset
from .regressors.trees import Trees
from .selector import LossRankSelector

__all__ = [
    "KNN",
    "LBFR",
    "Absolute",
    "BestSubset",
    "BlackBox",
    "Gamma",
    "Geometry",
    "Huber",
    "Kernel",
    "KernelRidge",
    "LogLoss",
    "Logistic",
    "LossRankSelector",
    "Mixture",
    "Penalized",
    "Pinball",
    "Poisson",
    "Quadratic",
    "RhoNorm",
    "Spline",
    "Trees",
    "Tweedie",
    "ZeroOne",
]


@hookimpl
def lorp_regressor_families() -> list[RegressorFamily]:
    with_hats = [LBFR(), Spline(), KernelRidge(), Geometry(), KNN(), Kernel()]
    return [*with_hats, Mixture(), BestSubset(), Trees()]


@hookimpl
def lorp_loss_families() -> list[LossFamily]:
    fitted_losses = [Poisson(), Gamma(), Tweedie(), Absolute(), Pinball(), Logistic()]
    return [Quadratic(), Penalized(), RhoNorm(), Huber(), ZeroOne(), LogLoss(), *fitted_losses]


@hookimpl
def lorp_hat_providers() -> list[HatProvider]:
    models = [linear.LeastSquares(), linear.Tweedie(), linear.Logistic(), linear.LinearSVM()]
    return [*models, KernelRidgeProvider(), SupportVectors(), Neighbors(), Forests()]


@hookimpl
def lorp_path_providers() -> list[PathProvider]:
    staged = [boosters.GradientBoosting(), boosters.HistGradientBoosting()]
    libraries = [boosters.LightGBM(), boosters.XGBoost(), *map(boosters.CatBoost, (True, False))]
    return [
        RidgePenalty(),
        ElasticNetPenalty(),
        FewerNeighbors(),
        FewerTrees(),
        *staged,
        *libraries,
    ]
