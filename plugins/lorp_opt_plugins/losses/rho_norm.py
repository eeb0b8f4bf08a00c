"""The ρ-norm of the residuals."""

from lorp_opt import Float
from lorp_opt.plugin import Array, Dataset, Parameter, Params, ResidualLoss
from lorp_opt.volumes import log_unit_section, rho_norm


class RhoNorm(ResidualLoss):
    """‖y − γ·ŷ‖_ρ. The best ρ estimates the shape of the noise: 1 is Laplace, 2 is normal.

    The default range stops at 1, since with tied targets the rank falls without bound as ρ → 0.

    Settings:
        rho: The power.
        gamma: The factor on the fit, which keeps the volume finite.
        target_scale: "identity", "log", or "box_cox" with a ``power``.
        outliers: "keep" or "downweight".

    Example:
        >>> from lorp_opt import LossRankRegressor
        >>> model = LossRankRegressor(losses=[RhoNorm(rho=(1, 4))])
    """

    name = "rho_norm"
    threadsafe = True

    def space(self, data: Dataset) -> dict[str, Parameter]:
        natural = 0.1 if "rho" in self.settings else 1
        rho = Float(1, 8, log=True, start=1.3, minimum=natural, maximum=8)
        return {"rho": rho, **super().space(data)}

    def size(self, residuals: Array, floor: float, params: Params) -> float:
        rho = params["rho"]
        return max(rho_norm(residuals, rho), floor * len(residuals) ** (1 / rho))

    def log_unit_volume(self, n: int, m: int, params: Params) -> float:
        return log_unit_section(n, m, params["rho"])

    def describe(self, params: Params) -> str:
        rho = params["rho"]
        tails = "heavier than" if rho < 1.6 else "lighter than" if rho > 2.6 else "like"
        return f"the noise has tails {tails} a normal's (ρ = {rho:.2g})"
