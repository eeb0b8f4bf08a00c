from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from lorp_opt import LossFamily, RegressorFamily, testing
from lorp_opt.plugin import registry
from lorp_opt_plugins import KNN, BlackBox, Kernel, Quadratic
from tests.helpers import Gaussian

CONFIGURED = [
    Gaussian(),
    KNN(nearest="skip"),
    Kernel(kernel="tricube"),
    BlackBox(Ridge(), {"alpha": (0.1, 9.0)}),
]


@pytest.mark.parametrize(
    "family", [*registry.current().families(RegressorFamily), *CONFIGURED], ids=str
)
def test_regressor_families_conform(family):
    testing.check_regressor_family(family)


@pytest.mark.parametrize(
    "loss", [*registry.current().families(LossFamily), Quadratic(penalty="fitted")], ids=str
)
def test_loss_families_conform(loss):
    testing.check_loss_family(loss)


class Spoilt(Gaussian):
    def __init__(self, spoil):
        super().__init__()
        self.spoil = spoil

    def hat(self, data, params):
        return self.spoil(super().hat(data, params), data)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda M, data: M[1:], "shape"),
        (lambda M, data: M * np.nan, "not finite"),
        (lambda M, data: M * np.tanh(data.y), "depends on y"),
        (lambda M, data: M * np.random.default_rng().uniform(), "random"),
        (lambda M, data: np.tril(M), "order"),
    ],
)
def test_a_wrong_hat_is_rejected(spoil, message):
    with pytest.raises(AssertionError, match=message):
        testing.check_regressor_family(Spoilt(spoil))


def test_a_false_claim_of_symmetry_is_rejected():
    family = Gaussian()
    family.symmetric = True
    with pytest.raises(AssertionError, match="symmetric"):
        testing.check_regressor_family(family)


def test_predictions_from_another_model_are_rejected():
    class Stranger(Gaussian):
        def predict(self, state, params, new):
            return np.full(new.n, state["y"].mean())

    with pytest.raises(AssertionError, match="little to do with its hat"):
        testing.check_regressor_family(Stranger())


def test_a_rank_in_the_wrong_units_is_rejected():
    class InBits(Quadratic):
        def rank(self, hat, target, params):
            rank = super().rank(hat, target, params)
            return replace(rank, value=rank.value / np.log(2))

    with pytest.raises(AssertionError, match="changes by"):
        testing.check_loss_family(InBits())
