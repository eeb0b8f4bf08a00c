import numpy as np
import pytest

from lorp_opt import LossRankWarning

from ..helpers import fit, sample


def skewed(n, seed, noisy, side=1):
    """The first column moves the mean, and the column ``noisy`` the noise."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(n, 3))
    return X, 5 * X[:, 0] + side * (0.2 + 1.5 * X[:, noisy]) * (rng.gamma(2, size=n) - 2)


@pytest.mark.parametrize(("seed", "noisy", "side"), [(0, 0, 1), (1, 1, 1), (2, 0, -1), (3, 2, -1)])
def test_each_tail_and_each_third_gets_its_share(seed, noisy, side):
    model = fit(*skewed(1500, seed, noisy, side), families="lbfr", n_trials=4)
    X, y = skewed(6000, 99, noisy, side)
    lower, median, upper = model.predict_quantiles(X, [0.05, 0.5, 0.95]).T
    assert [np.mean(y < lower), np.mean(y > upper)] == pytest.approx([0.05, 0.05], abs=0.02)
    assert np.mean(y < median) == pytest.approx(0.5, abs=0.04)
    for key in (model.predict(X), X[:, noisy]):
        thirds = ((lower <= y) & (y <= upper))[np.argsort(key)].reshape(3, -1)
        assert thirds.mean(axis=1) == pytest.approx([0.9] * 3, abs=0.05)


@pytest.mark.parametrize("n", [5, 400])
def test_quantiles_never_cross_nor_pass_the_floor_and_make_the_intervals(n):
    X, y = skewed(n, 0, 1)
    model = fit(X, np.c_[y, np.maximum(y, 0)], families="lbfr", n_trials=4)
    levels, new = np.r_[1e-300, np.linspace(0.001, 0.999, 301)], 6 * X - 3
    with pytest.warns(LossRankWarning, match="far outside"):
        found = model.predict_quantiles(new, levels)
    assert found.shape == (n, 2, 302)
    assert np.isfinite(found).all()
    assert np.diff(found).min() >= 0
    assert found[:, 0].min() < found[:, 1].min() == 0
    np.testing.assert_array_equal(
        model.predict_quantiles(X, [0.95, 0.05])[..., ::-1], model.predict_interval(X)
    )


def test_a_small_sample_of_even_noise_gets_symmetric_quantiles():
    X, y = sample(60)
    model = fit(X, y)
    np.testing.assert_allclose(model.predict_quantiles(X, [0.1, 0.9]).mean(1), model.predict(X))


def test_levels_must_be_shares():
    X, y = sample(20)
    model = fit(X, y, families="lbfr", n_trials=2)
    for levels in ([10, 90], [0], [1], [], [np.nan], [[0.5]], "median", None):
        with pytest.raises(ValueError, match="between 0 and 1"):
            model.predict_quantiles(X, levels)
