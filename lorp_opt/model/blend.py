"""A weighted mean of the best candidates, with weights from their held-out predictions."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.optimize import lsq_linear, nnls

from ..common.types import Array
from ..data.dataset import Dataset
from ..fitting.fit_loss import FitLoss
from .balance import loss_balance
from .finalists import Finalist, Finalists
from .scoring import Scorer

_ROWS = 50_000
_RESAMPLES, _SCORED_RESAMPLES = 40, 8
_FEW_ROWS = 2000
# On those, each resample is offered this share of the members, a few at least, and always one whose
# squared error is within the factor of the best's. That spreads the weight over members that
# held-out errors cannot order.
_OFFERED, _FEW_MEMBERS, _NEARLY_BEST = 0.3, 3, 1.7
_LEAST_WEIGHT = 0.02  # a member with less is not worth its time
_STEP_SIZES = (1, 0.5, 0.25, 0)
# Tuning on labels, which say less than numbers, flatters held-out errors enough to mislead the
# weights. They see this power of a member's optimism, since all of it would starve tuned members.
_WEIGHED_FOR_LABELS = 0.5


@dataclass(frozen=True, eq=False)
class Blend:
    """Finalists and their shares. The winner comes first, even if its share is 0.

    ``errors`` has each one's held-out error alone, by its candidate's key, share or not.
    """

    finalists: list[Finalist]
    shares: Array
    errors: dict[str, float] = field(default_factory=dict)

    @property
    def held_out(self) -> Array:
        return np.tensordot(self.shares, [each.held_out for each in self.finalists], 1)

    @property
    def optimism(self) -> float:
        return float(self.shares @ [each.optimism for each in self.finalists])

    @property
    def final(self) -> bool:
        """Whether its predictions are to stay as they are."""
        return all(f.final for f, share in zip(self.finalists, self.shares, strict=True) if share)


def fit_blend(
    data: Dataset, finalists: Finalists, leaders: list[int], scorer: Scorer | None, mix: bool
) -> Blend:
    """The blend, or without ``mix`` the winner alone.

    Held-out predictions choose the winner among ``leaders``, whose scores cannot be compared. If
    there is a scorer, it chooses among all.
    """
    fit_loss, each = finalists.fit_loss, finalists.each
    if fit_loss:
        each = [_centred(Blend([one], np.ones(1)), data, fit_loss).finalists[0] for one in each]
    shares = _shares_by_loss(data, each, finalists.weights, fit_loss)
    errors = {f.outcome.candidate.key: _error(data, f, finalists.weights, fit_loss) for f in each}
    if scorer:
        shares, first = _by_scorer(scorer, each, shares)
    else:
        first = min(leaders, key=list(errors.values()).__getitem__)
    if not mix:
        return Blend([each[first]], np.ones(1), errors)
    kept = [first, *(index for index, share in enumerate(shares) if share and index != first)]
    blend = Blend([each[index] for index in kept], shares[kept], errors)
    return _centred(blend, data, fit_loss) if fit_loss else blend


def _centred(blend: Blend, data: Dataset, fit_loss: FitLoss) -> Blend:
    if blend.final:
        return blend
    balance = loss_balance(blend.held_out, data, fit_loss)
    return replace(blend, finalists=[each.moved(balance) for each in blend.finalists])


def _error(data: Dataset, one: Finalist, weights: Array, fit_loss: FitLoss | None) -> float:
    """The log loss of classes, the loss that drives the fit, or the root mean squared error."""
    y, said, weights = data.target.y[data.judged], one.held_out[data.judged], weights[data.judged]
    if data.classes:
        own = np.sum(y * said, axis=1) + 1 / (y.shape[1] + 1)
        return float(np.log(one.optimism) - np.average(np.log(np.maximum(own, 1e-15)), 0, weights))
    if fit_loss:
        loss = fit_loss.mean_loss(y, said, weights)
        return loss + (one.optimism - 1) * abs(loss)
    return float(one.optimism * np.sqrt(np.average((y - said) ** 2, 0, weights).mean()))


def _shares_by_loss(
    data: Dataset, finalists: list[Finalist], weights: Array, fit_loss: FitLoss | None
) -> Array:
    """By least squares. Any other loss takes two of Newton's steps from equal shares."""
    rows, power = data.judged_rows(_ROWS), _WEIGHED_FOR_LABELS * data.classes
    y, units = data.target.y[rows], None if data.units is None else data.units[rows]
    said = np.stack([each.held_out[rows] for each in finalists], axis=2)
    flattery = np.array([each.optimism**power for each in finalists])
    root = np.sqrt(weights[rows])[:, None, None]
    if fit_loss is None:
        return blend_weights(root * (y[..., None] - said) * flattery, units)
    shares = np.full(len(finalists), 1 / len(finalists))
    for _ in range(2):
        mixed = said @ shares
        gradient, curvature = fit_loss.slopes(y, fit_loss.inverse.forward(mixed))
        slope = mixed if fit_loss.inverse.link == "log" else np.ones_like(mixed)
        errors = (mixed - slope * gradient / curvature)[..., None] - said
        scales = root * (np.sqrt(curvature) / slope)[..., None]
        step = blend_weights(scales * errors, units) - shares
        # A few rows with a small mean and a large y can send a step far past the optimum.
        tried = [shares + size * step for size in _STEP_SIZES]
        shares = min(tried, key=lambda each: fit_loss.mean_loss(y, said @ each, weights[rows]))
    return _without_crumbs(shares)


def _by_scorer(scorer: Scorer, finalists: list[Finalist], shares: Array) -> tuple[Array, int]:
    """The shares, moved towards the members that the scorer prefers, and the best member.

    A scorer may be flat or jumpy. So it only picks among a few mixtures, on each of several halves
    of the rows, and the picks are averaged.
    """
    said, alone = np.stack([scorer.outputs(f.held_out) for f in finalists], 2), np.eye(len(shares))
    factors = scorer.factors(said @ shares)

    def scores(mixtures: Array, part: Array | slice = slice(None)) -> Array:
        found = [scorer(said @ each, factors, part) for each in mixtures]
        return np.nan_to_num(found, nan=-np.inf)

    order = np.argsort(-scores(alone), kind="stable")
    best, rng, picks = alone[order[:_FEW_MEMBERS]], np.random.default_rng(0), []
    mixtures = np.vstack([shares, (shares + best) / 2, best])
    for _ in range(_SCORED_RESAMPLES if len(shares) > 1 else 0):
        half = np.sort(rng.permutation(len(said))[: len(said) // 2 + 1])
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):  # it may lack a class
            picks.append(mixtures[scores(mixtures, half).argmax()])
    both = np.array([shares, np.mean(picks or [shares], axis=0)])
    return both[scores(both).argmax()], int(order[0])


def blend_weights(errors: Array, units: Array | None = None) -> Array:
    """Weights on the simplex for errors of shape (n, q, members).

    They are averaged over resamples of the members, and of the rows or their ``units``.
    """
    n, _, members = errors.shape
    if members == 1 or not errors[:, :, 0].any():
        return np.eye(members)[0]
    errors = errors / np.sqrt(np.sum(errors[:, :, 0] ** 2))
    # Sorted, so that the order of the rows does not matter.
    order = np.argsort(np.sum(errors**2, axis=1) @ np.sqrt(np.arange(1, members + 1)))
    errors, units = errors[order], np.arange(n) if units is None else pd.factorize(units[order])[0]
    products = np.einsum("iqa,iqb->iab", errors, errors).reshape(n, -1)
    total, rng = np.zeros(members), np.random.default_rng(0)
    sizes = np.sum(errors**2, axis=(0, 1))
    share = max(_OFFERED, _FEW_MEMBERS / members) if n <= _FEW_ROWS else 1
    offered = rng.random((_RESAMPLES, members)) < share
    offered[~(offered & (sizes <= _NEARLY_BEST * sizes.min())).any(axis=1), sizes.argmin()] = True
    draws = rng.exponential(size=(_RESAMPLES, units.max() + 1))[:, units]
    for gram, own in zip(draws @ products, offered, strict=True):
        gram = gram.reshape(members, members)[np.ix_(own, own)]
        gram = gram + 1e-6 * np.diag(np.diag(gram) + 1e-6)
        # Minimising ‖Ew‖² + (1 − Σw)² over w ≥ 0 gives the simplex's optimum, up to its scale.
        system = np.vstack([np.linalg.cholesky(gram).T, np.ones(len(gram))])
        weights = _non_negative(system, np.eye(len(system))[-1])
        total[own] += weights / weights.sum()
    return _without_crumbs(total / _RESAMPLES)


def _non_negative(system: Array, target: Array) -> Array:
    try:
        return nnls(system, target, maxiter=100 * len(system))[0]
    except RuntimeError:  # SciPy before 1.15 can cycle among members that are nearly the same
        return lsq_linear(system, target, (0, np.inf)).x


def _without_crumbs(shares: Array) -> Array:
    shares = np.where(shares < _LEAST_WEIGHT, 0, shares)
    return shares / shares.sum()
