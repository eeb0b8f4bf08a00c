"""The loss that a penalised fit itself minimises, ‖y − ŷ‖² + λ·penalty = yᵀ(I − M)y."""

from lorp_opt import LossFamily, Rank
from lorp_opt.hats import Hat
from lorp_opt.plugin import (
    Dataset,
    Parameter,
    Params,
    Solved,
    Target,
    free,
    noise_space,
    noise_starts,
    penalized_guide,
)

from .quadratic import ellipsoid


class Penalized(LossFamily):
    """The ellipsoid of I − M in place of its square. At α = 0 it is the restricted likelihood.

    Settings:
        alpha: The weight of ‖y‖², which keeps the volume finite.
        target_scale: "identity", "log", or "box_cox" with a ``power``.
        outliers: "keep" or "downweight".

    Example:
        >>> from lorp_opt import LossRankRegressor
        >>> model = LossRankRegressor(losses=[Penalized(outliers="keep")])
    """

    name = "penalized"
    threadsafe = True
    needs_symmetry = True

    def space(self, data: Dataset) -> dict[str, Parameter]:
        alpha = self.settings.get("alpha", 0)
        if not (isinstance(alpha, int | float) and alpha >= 0):
            raise ValueError(f"alpha is a number of at least 0, not {alpha!r}.")
        return {"alpha": Solved(free), **noise_space(data)}

    def starts(self, data: Dataset) -> list[Params]:
        return noise_starts()

    def rank(self, hat: Hat, target: Target, params: Params) -> Rank:
        spectrum = hat.spectrum()
        return ellipsoid(hat.penalized_loss(target), spectrum, target, params.get("alpha"))

    def guide(self, hat: Hat, target: Target, params: Params) -> float:
        return penalized_guide(hat, target)

    def describe(self, params: Params) -> str:
        return "the noise is treated as normal"
