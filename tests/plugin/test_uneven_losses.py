import numpy as np
import pytest
from scipy import special

import lorp_opt
from tests.helpers import fit, sample, smoother
from tests.plugin.kinds import Pinball


def pinball(residuals, level):
    return np.maximum(level * residuals, (level - 1) * residuals).sum(axis=-1)


@pytest.mark.parametrize("level", [0.1, 0.33, 0.9])
def test_the_pinball_rank_is_the_volume_of_its_simplices(level):
    X, y = sample(30)
    R = np.eye(30) - 0.7 * smoother(X, 0.4)
    ball = 30 * np.log(pinball(R @ y, level) / (level * (1 - level))) - special.gammaln(31)
    rank = lorp_opt.loss_rank(smoother(X, 0.4), y, Pinball(), center=False, level=level, gamma=0.7)
    assert rank.value == pytest.approx(ball - np.linalg.slogdet(R)[1], abs=0.01)


@pytest.mark.parametrize("level", [0.1, 0.33, 0.9])
def test_the_centred_pinball_rank_is_taken_about_the_quantile(level):
    """The quantile is one row's residual. The others fill a simplex for each choice of signs."""
    n, below = 45, int(45 * level)
    X, y = sample(n)
    R = np.eye(n) - 0.7 * smoother(X, 0.4)
    loss = pinball(R @ y - (R @ y)[:, None], level).min()
    simplex = (n - 1) * np.log(loss) - special.gammaln(n)
    simplex -= below * np.log(1 - level) + (n - 1 - below) * np.log(level)
    volume = simplex + np.log(np.sqrt(n) * special.comb(n - 1, below))
    stretch = np.linalg.slogdet(R)[1] - np.log(1 - 0.7)  # but for the constant direction
    rank = lorp_opt.loss_rank(smoother(X, 0.4), y, Pinball(), level=level, gamma=0.7)
    assert rank.value == pytest.approx(volume - stretch, abs=0.05)


def test_it_wins_on_skewed_noise_and_still_predicts_the_mean():
    X, y = sample(250, 1, noise=0)
    y = y + np.random.default_rng(1).exponential(size=250)
    losses = ["quadratic", Pinball(level=[0.15, 0.85], outliers="keep")]
    model = fit(X, y, families=["spline"], losses=losses, n_trials=8)
    assert model.best_params_["pinball.level"] == 0.15
    assert model.predict(X).mean() == pytest.approx(y.mean())


@pytest.mark.parametrize(
    ("h", "message"),
    [
        (lambda r: np.minimum(r**2, 4), "without bound"),
        (lambda r: np.maximum(r, 0), "without bound on both sides"),
        (lambda r: 0 * r, "without bound"),
        (lambda r: r, "must not fall"),
        (lambda r: r**2 - r, "must not fall"),
        (lambda r: np.hypot(1, r), r"h\(0\) must be 0"),
        (np.sqrt, "NaN"),
        (lambda r: np.sum(r**2), "one value for each residual"),
    ],
)
def test_an_h_that_is_no_loss_is_refused(h, message):
    class Wrong(lorp_opt.AdditiveLoss):
        name = "wrong"

        def h(self, residuals, params):
            return h(residuals)

    X, y = sample(20)
    with pytest.raises(ValueError, match=f"wrong is no valid loss: .*{message}"):
        lorp_opt.loss_rank(smoother(X, 0.4), y, Wrong())
