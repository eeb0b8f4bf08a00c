from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from lorp_opt import LossFamily, RegressorFamily, testing
from lorp_opt.plugin import registry
from lorp_opt_plugins import KNN, BlackBox, Kernel, Quadratic, RhoNorm
from tests.helpers import Gaussian
from tests.plugin.kinds import Pinball, Plain, basis, cubic, local

CONFIGURED = [
    Gaussian(),
    KNN(nearest="skip"),
    Kernel(kernel="tricube"),
    BlackBox(Ridge(), {"alpha": (0.1, 9.0)}),
    pytest.param(Plain(cubic, symmetric=True), id="symmetric"),
]


@pytest.mark.parametrize(
    "family", [*registry.current().families(RegressorFamily), *CONFIGURED], ids=str
)
@pytest.mark.integration
def test_regressor_families_conform(family):
    testing.check_regressor_family(family)


@pytest.mark.parametrize(
    "loss",
    [*registry.current().families(LossFamily), Quadratic(penalty="fitted")],
    ids=str,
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


@pytest.mark.parametrize("change", [lambda n: 0.2 * n, lambda n: -1.0])
def test_a_wrong_volume_is_rejected(change):
    class Miscounted(RhoNorm):
        def log_unit_volume(self, n, m, params):
            return super().log_unit_volume(n, m, params) + change(n)

    with pytest.raises(AssertionError, match="not the log volume"):
        testing.check_loss_family(Miscounted())


def test_an_h_with_no_finite_volume_is_rejected():
    with pytest.raises(AssertionError, match="grow without bound"):
        testing.check_loss_family(Pinball(level=1.0))


class LeastSquares(Plain):
    def __init__(self, matrix=cubic, weighted=False):
        super().__init__(matrix)
        self.weighted = weighted

    def fit(self, data, params):
        root = data.weights ** (self.weighted / 2)
        return {"slopes": np.linalg.lstsq(root[:, None] * basis(data.X), root * data.y)[0]}

    def predict(self, state, params, new):
        return basis(new.X) @ state["slopes"]


def weighted_cubic(data):
    features, root = basis(data.X), np.sqrt(data.weights)
    return features @ np.linalg.pinv(root[:, None] * features) * root


def test_weights_must_count_in_both_the_hat_and_the_predictions_or_in_neither():
    testing.check_regressor_family(LeastSquares(weighted_cubic, weighted=True))
    testing.check_regressor_family(LeastSquares(cubic, weighted=False))
    with pytest.raises(AssertionError, match="in its hat but not in its predictions"):
        testing.check_regressor_family(LeastSquares(weighted_cubic, weighted=False))
    with pytest.raises(AssertionError, match="in its predictions but not in its hat"):
        testing.check_regressor_family(LeastSquares(cubic, weighted=True))


def test_a_hat_that_weights_make_asymmetric_is_rejected():
    family = Plain(lambda data: cubic(data) * data.weights**2, symmetric=True)
    with pytest.raises(AssertionError, match=r"symmetric.*on weighted or repeated rows"):
        testing.check_regressor_family(family)


def test_a_hat_that_reads_y_needs_its_own_predictions_and_no_false_claim():
    def peeking(data):
        return local(replace(data, X=data.y[:, None]))

    class Claiming(LeastSquares):
        def has_fixed_hat(self, data, params):
            return True

    testing.check_regressor_family(LeastSquares(peeking))
    with pytest.raises(AssertionError, match="define fit and predict"):
        testing.check_regressor_family(Plain(peeking))
    with pytest.raises(AssertionError, match="claims a fixed hat"):
        testing.check_regressor_family(Claiming(peeking))
