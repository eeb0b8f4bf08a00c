"""A code for many learned numbers, which charges for them only as far as the data determines them.

Sending each number rounded would pay for digits that hardly change the rank. A bits-back code sends
a draw from the numbers' posterior instead, and recovers the randomness of that draw. With θ the
numbers, Σ their prior's variances and H the rank's curvature, Laplace's approximation to it is

    L = ½·log det(I + Σ^½·H·Σ^½) + ½·θᵀΣ⁻¹θ

and the effective number of fitted values is tr H(H + Σ⁻¹)⁻¹. H is estimated by the sum of the outer
products of single rows' gradients. Each parameter's numbers share one normal prior.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..common.types import Array

_PRIOR_NATS = 2.0  # for a prior's fitted width, and as many again for its centre if that is not 0
_ROUNDS = 5  # of MacKay's update of the widths
_WIDTH_FACTORS = np.geomspace(0.5, 8, 13)  # common factors on the priors' variances to try


@dataclass(frozen=True)
class Learned:
    """What some values that were fitted to y cost, in nats, and how many they effectively are."""

    code_length: float = 0.0
    count: float = 0.0

    def __add__(self, other: "Learned") -> "Learned":
        return Learned(self.code_length + other.code_length, self.count + other.count)


def curvature_code(
    values: Mapping[str, Array], gradients: Mapping[str, Array], known_share: float = 0.0
) -> Learned:
    """The code of ``values``, given each one's ``gradients`` of shape (rows, its numbers).

    If the share f of the rows, ``known_share``, is coded before the values, the prior is the
    posterior given those. An eigenvalue λ of Σ^½·H·Σ^½ then costs, in expectation,
    ½·log((1 + λ)/(1 + fλ)) + ½·(1 − f)·λ/(1 + λ).
    """
    columns, distance, nats = [], 0.0, 0.0
    for name, own in gradients.items():
        curvatures = np.sum(own.astype(float) ** 2, axis=0)
        numbers = np.ravel(values[name])
        length, squares, variance, price = min(
            (*_prior(numbers - center, curvatures, price), price)
            for center, price in ((0, _PRIOR_NATS), (numbers.mean(), 2 * _PRIOR_NATS))
        )
        columns.append(own * np.float32(np.sqrt(variance)))
        distance, nats = distance + squares / variance / 2, nats + price
    scaled = np.hstack(columns)
    gram = scaled.T @ scaled if len(scaled) > scaled.shape[1] else scaled @ scaled.T
    strengths = np.outer(_WIDTH_FACTORS, np.maximum(np.linalg.eigvalsh(gram), 0))
    lengths = np.log1p(strengths).sum(axis=1) / 2 + distance / _WIDTH_FACTORS
    length, strengths = lengths.min(), strengths[lengths.argmin()]
    count = float(np.sum(strengths / (1 + strengths)))
    if known_share:
        narrowing = np.log1p(strengths) - np.log1p(known_share * strengths)
        length = narrowing.sum() / 2 + (1 - known_share) * count / 2
    return Learned(float(length + nats), count)


def _prior(numbers: Array, curvatures: Array, price: float) -> tuple[float, float, float]:
    """The code, ‖θ‖² and the variance under the best normal prior of mean 0, were H diagonal."""
    squares = max(float(numbers @ numbers), 1e-12)
    variance = squares / len(numbers)
    for _ in range(_ROUNDS):
        strengths = variance * curvatures
        variance = squares / max(float(np.sum(strengths / (1 + strengths))), 1.0)
    length = (np.log1p(variance * curvatures).sum() + squares / variance) / 2
    return float(length) + price, squares, variance
