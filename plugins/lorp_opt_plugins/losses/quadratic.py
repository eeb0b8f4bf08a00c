"""The paper's quadratic loss, ‖y − ŷ‖² + α‖y‖²."""

from math import inf, isinf

import numpy as np
from scipy import linalg

from lorp_opt import Choice, ImpossibleCandidate, LossFamily, Rank, RegressorFamily
from lorp_opt.hats import Hat, NonlinearHat, SpectralHat, Spectrum
from lorp_opt.plugin import (
    Array,
    Dataset,
    Parameter,
    Params,
    Solved,
    Target,
    free,
    minimize_on_grid,
    noise_space,
)
from lorp_opt.volumes import (
    ball_volume,
    best_alpha,
    cube_volume,
    efficient_rank,
    ellipsoid_rank,
    fitted_penalty_rank,
)


class Quadratic(LossFamily):
    """Squared error, with a small penalty that keeps the volume finite.

    Settings:
        alpha: A number, or "efficient" for the paper's mean-efficient choice. Minimised by default.
        penalty: "target" for α‖y‖², or "fitted" for α‖ŷ‖².
        target_scale: "identity", "log", or "box_cox" with a ``power``.
        outliers: "keep" or "downweight".

    Example:
        >>> from lorp_opt import LossRankRegressor
        >>> model = LossRankRegressor(losses=[Quadratic(alpha="efficient")])
    """

    name = "quadratic"
    threadsafe = True

    def space(self, data: Dataset) -> dict[str, Parameter]:
        alpha = self.settings.get("alpha", 0)
        if alpha != "efficient" and not (isinstance(alpha, int | float) and alpha >= 0):
            raise ValueError(f"alpha is a number of at least 0 or 'efficient', not {alpha!r}.")
        return {
            "alpha": Solved(free),
            "penalty": Choice(["target"], optional=["fitted"]),
            **noise_space(data, scales=False, outliers=False),
        }

    def suits(self, family: RegressorFamily, data: Dataset) -> bool:
        # On a penalised fit it keeps too few degrees of freedom, and 'penalized' does not.
        return not family.symmetric

    def rank(self, hat: Hat, target: Target, params: Params) -> Rank:
        alpha, loss = params.get("alpha"), hat.squared_loss(target)
        if isinstance(hat, NonlinearHat):
            return _sampled(hat, target, loss, params)
        if alpha == "efficient":
            dimension = hat.degrees_of_freedom() - target.center
            return Rank(efficient_rank(loss, dimension, target), {"alpha": alpha}, asymptotic=True)
        if params.get("penalty") == "fitted":
            return _fitted_penalty(hat, target, loss, alpha)
        return ellipsoid(loss, hat.squared_spectrum(), target, alpha)

    def describe(self, params: Params) -> str:
        return "the noise is treated as normal"


def ellipsoid(loss: float, spectrum: Spectrum, target: Target, alpha: float | None) -> Rank:
    """The rank at α, or at the best α."""
    best = best_alpha(loss, spectrum, target)
    alpha = best if alpha is None else alpha
    value, least, null = (ellipsoid_rank(loss, spectrum, target, a) for a in (alpha, best, inf))
    error = target.outputs / 2 * spectrum.log_det_error(alpha)
    return Rank(value, {"alpha": alpha}, error, null - least)


def _fitted_penalty(hat: Hat, target: Target, loss: float, alpha: float | None) -> Rank:
    if isinstance(hat, SpectralHat):
        rest = np.ones(hat.m - len(hat.slack))
        pencil = np.r_[hat.slack**2, rest], np.r_[(1 - hat.slack) ** 2, 0 * rest]
    else:
        pencil = _dense_pencil(hat)
    losses = loss, float(np.sum(hat.apply(target.z) ** 2))

    def score(weight: float) -> float:
        return fitted_penalty_rank(losses, pencil, target, weight)

    if alpha is None:
        best, _ = minimize_on_grid(lambda t: score(np.exp(t)), np.arange(-50, 13.0, 2), 1e-6)
        alpha = float(np.exp(best))
    return Rank(inf if isinf(alpha) else score(alpha), {"alpha": alpha})


def _dense_pencil(hat: Hat) -> tuple[Array, Array]:
    """RᵀR and MᵀM, diagonalised together and scaled to keep their determinants."""
    if hat.n > 4000:
        raise ImpossibleCandidate("the fitted penalty needs a dense hat, of at most 4,000 rows")
    basis = hat.restrict(np.eye(hat.n))
    fitted = hat.apply(basis)
    residual = (basis - fitted).T @ (basis - fitted)
    both = residual + fitted.T @ fitted
    shares = np.clip(linalg.eigvalsh(residual, both), 0, 1)
    shares[shares < 1e-14] = 0
    unit = np.exp(np.linalg.slogdet(both)[1] / hat.m)
    return unit * shares, unit * (1 - shares)


def _sampled(hat: NonlinearHat, target: Target, loss: float, params: Params) -> Rank:
    """The paper's Monte Carlo volume, for a regressor with no hat."""
    alpha = params.get("alpha")
    if alpha == "efficient" or params.get("penalty") == "fitted":
        raise ImpossibleCandidate("that form of the loss needs a regressor that is linear in y")

    def within_bounds(y: Array) -> tuple[Array, Array]:
        z = target.root_weights * (y.T - target.mean)
        fitted = hat.apply(z)
        return (fitted / target.root_weights + target.mean).T, np.sum((z - fitted) ** 2, axis=0)

    def centered(points: Array) -> tuple[Array, Array]:
        z = basis @ points.T
        fitted = hat.apply(z)
        return fitted.T @ basis, np.sum((z - fitted) ** 2, axis=0)

    level = target.floored(loss)
    if hat.bounds is not None:
        found = cube_volume(within_bounds, level, hat.n, hat.bounds, budget=hat.budget)
        return Rank(found.value, {"alpha": 0.0}, found.standard_error)

    basis = hat.restrict(np.eye(hat.n))
    if alpha is None:
        # Sampling every α would cost too much: take that of a projection that fits noise as well.
        noise = np.random.default_rng(0).standard_normal((32, hat.m))
        noise *= np.sqrt(target.total) / np.linalg.norm(noise, axis=1, keepdims=True)
        left = float(np.clip(centered(noise)[1].mean() / target.total, 1e-3, 1 - 0.5 / hat.m))
        like = Spectrum(np.array([0.0, 1.0]), hat.m * np.array([1 - left, left]))
        alpha = best_alpha(loss, like, target)
    if isinf(alpha):
        return ellipsoid(loss, Spectrum(np.zeros(1), np.array([hat.m])), target, alpha)
    if alpha == 0:
        raise ImpossibleCandidate("with alpha = 0 the volume is unbounded; give bounds for y")
    found = ball_volume(centered, level + alpha * target.total, hat.m, alpha, budget=hat.budget)
    return Rank(found.value, {"alpha": alpha}, found.standard_error)
