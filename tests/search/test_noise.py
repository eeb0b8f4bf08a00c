import numpy as np
import pytest

from lorp_opt_plugins import LBFR, Penalized, Quadratic
from tests.helpers import curve, error, fit, literal_rank, projection, sample

LINE = LBFR(basis="polynomial", degree=1, penalty="none")


def test_a_log_scale_is_ranked_in_the_units_of_y():
    X, logs = sample(50)
    model = fit(X, np.exp(logs), families=[LINE], losses=[Quadratic(target_scale="log")])
    expected = literal_rank(projection(np.c_[np.ones(50), X]), logs) + 49 * logs.mean()
    assert model.loss_rank_ == pytest.approx(expected)


def test_multiplicative_noise_picks_the_log_scale_and_predicts_the_mean():
    X, logs = sample(500, noise=0.6)
    model = fit(X, np.exp(logs))
    assert model.best_params_["penalized.target_scale"] == "log"
    ratio = model.predict(X).mean() / np.exp(curve(X) + 0.6**2 / 2).mean()
    assert ratio == pytest.approx(1, abs=0.08)
    assert model.predict(1e6 * X).max() < 2 * np.exp(logs).max()


def test_additive_noise_keeps_the_scale():
    X, y = sample(300)
    assert fit(X, y + 2.5).best_params_["penalized.target_scale"] == "identity"


def test_the_log_scale_needs_positive_targets():
    with pytest.raises(ValueError, match="positive target"):
        fit(*sample(), losses=[Penalized(target_scale="log")])


@pytest.mark.parametrize(
    "options", [{}, {"families": ["spline"], "losses": ["huber"]}, {"families": ["knn"]}]
)
def test_a_few_wild_targets_do_not_drag_the_fit(options):
    X, y = sample(200)
    wild = y + 10 * y.std() * (np.arange(200) < 10)
    model = fit(X, wild, **options)
    assert 10 <= model.best_params_[f"{model.best_loss_}.downweighted"] <= 13
    assert error(model) < 1.5 * error(fit(X, y, **options)) + 0.005


def test_weighting_rows_down_gains_nothing_on_clean_data():
    for seed in range(5):
        X, y = sample(300, seed=seed)
        kept, weighted = (
            fit(X, y, families=["spline"], losses=[Penalized(outliers=how)]).results_["score"][0]
            for how in ("keep", "downweight")
        )
        assert weighted > kept
