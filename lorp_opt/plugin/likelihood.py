"""The base class of a loss that is a likelihood."""

import numpy as np

from ..common.types import Array, Params
from ..data.dataset import Dataset
from ..data.target import Target
from ..fitting.fit_loss import FitLoss
from ..hats import Hat
from ..hats.occam import occam_factor
from ..volumes import LOG_LOSS
from .loss import LossFamily, Rank, penalized_guide


class Likelihood(LossFamily):
    """Minus the log of y's probability or density. It drives the fit.

    A subclass gives ``row_loss``, its ``link`` and its ``measure``. The rank is the nats that code
    y with the fit, which by Kraft's inequality bound the log of the count or the volume of the
    targets that are coded as briefly.

    Example:
        >>> import numpy as np
        >>> class Geometric(Likelihood):
        ...     name, link, measure = "geometric", "log", "count"
        ...     def row_loss(self, y, predicted, params):
        ...         return (y + 1) * np.log1p(predicted) - y * np.log(predicted)
    """

    default = False
    drives_fit = True
    refitting: frozenset[str] = frozenset()

    def nats(self, target: Target, predicted: Array, params: Params) -> float:
        """The code of all the rows. By default, the sum of their weighted ``row_loss``."""
        losses = np.reshape(self.row_loss(target.y, predicted, params), (len(predicted), -1)).sum(1)
        return float(target.weights @ losses / target.weights.mean())

    def rank_held_out(self, target: Target, predicted: Array, params: Params) -> float:
        return self.nats(target, FitLoss.of(self, params, target).inverse.valid(predicted), params)

    def rank(self, hat: Hat, target: Target, params: Params) -> Rank:
        held_out = target.y - hat.held_out_residuals(target) / target.root_weights
        return left_out_rank(self, hat, target, held_out, params)

    def guide(self, hat: Hat, target: Target, params: Params) -> float:
        return penalized_guide(hat, target)


def left_out_rank(
    loss: LossFamily, hat: Hat, target: Target, held_out: Array, params: Params
) -> Rank:
    """The rank of leave-one-out predictions, plus their hat's Occam factor.

    No fit ranks worse than the best constant, to which it is then shrunk.
    """
    constant = FitLoss.of(loss, params, target).left_out_constant(target)
    own, null = (loss.rank_held_out(target, each, params) for each in (held_out, constant))
    factor, error = occam_factor(hat)
    value = min(own + target.outputs * factor, null)
    return Rank(value, {}, target.outputs * error, null - value)


def misfit(loss: LossFamily, data: Dataset) -> str | None:
    """Why a loss that drives the fit cannot be used on this target, if so."""
    if not loss.drives_fit or (data.classes and loss.measure == LOG_LOSS):
        return None
    if data.classes:
        return f"The {loss.name} loss fits numbers, not classes. Use a regressor, or 'logistic'."
    if loss.measure == LOG_LOSS:
        return "A log loss ranks class labels. Use a classifier, or another loss."
    if data.target.outputs > 1:
        return (
            f"The {loss.name} loss fits a single output, and y has {data.target.outputs}. Fit each "
            "by itself, as scikit-learn's MultiOutputRegressor does."
        )
    y, places = data.target.y[:, 0], data.places
    if loss.link == "log" and not y.any():
        return f"The {loss.name} loss fits means above 0, but y is 0 in every row."
    if not len(rows := np.flatnonzero(~loss.allows(y))):
        return None
    first = rows[0] if places is None else places[rows[0]]
    return (
        f"The {loss.name} loss is not defined for y = {y[rows[0]]:g}, in row {first} (counting "
        f"from 0). {len(rows):,} row(s) are outside its domain. Drop them, or use another loss."
    )
