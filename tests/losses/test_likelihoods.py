"""The bundled likelihoods, against SciPy's distributions and scikit-learn's metrics."""

import numpy as np
import pytest
from scipy import optimize, stats
from sklearn import metrics

import lorp_opt
from lorp_opt.plugin import Target
from lorp_opt_plugins import Gamma, Pinball, Poisson, Tweedie
from tests.helpers import fit
from tests.losses.draws import draw

WEIGHTS = np.tile([0.5, 2.0], 50)
MEANS = np.linspace(0.5, 3, 100)


def nats(loss, y, unit=1.0, **params):
    return loss.nats(Target(y[:, None], WEIGHTS, False, weight_unit=unit), MEANS[:, None], params)


def least(function):
    return optimize.minimize_scalar(lambda t: function(np.exp(t)), bounds=(-4, 4)).fun


@pytest.mark.parametrize("dispersion", [1, 2.5])
def test_a_rate_is_coded_as_its_count(dispersion):
    counts, means = draw("poisson", 100)[1], 3 * WEIGHTS * MEANS
    law = stats.nbinom(means / 1.5, 0.4) if dispersion > 1 else stats.poisson(means)
    found = nats(Poisson(), counts / (3 * WEIGHTS), unit=3, dispersion=dispersion)
    assert found == pytest.approx(-law.logpmf(counts).sum())


def test_gamma_has_scipys_density():
    y = draw("gamma", 100)[1]
    best = least(lambda k: -stats.gamma.logpdf(y, k * WEIGHTS, scale=MEANS / k / WEIGHTS).sum())
    assert nats(Gamma(), y) == pytest.approx(best - np.log(100 * np.pi) / 2)


@pytest.mark.parametrize("power", [1.2, 1.5, 1.8])
def test_tweedie_has_the_density_of_a_poisson_sum_of_gammas(power):
    y, events = draw("tweedie", 100)[1], np.arange(1, 300)[:, None]

    def direct(dispersion):
        own = dispersion / WEIGHTS
        rate, shape = MEANS ** (2 - power) / (own * (2 - power)), (2 - power) / (power - 1)
        sums = stats.gamma.pdf(y + (y == 0), events * shape, scale=MEANS / rate / shape)
        density = np.sum(stats.poisson.pmf(events, rate) * sums, axis=0)
        return -np.where(y == 0, -rate, np.log(density + 1e-300)).sum()

    assert nats(Tweedie(), y, power=power) == pytest.approx(least(direct), abs=0.1)


@pytest.mark.parametrize(
    ("loss", "metric"),
    [
        ("poisson", metrics.mean_poisson_deviance),
        ("gamma", metrics.mean_gamma_deviance),
        (Tweedie(power=1.5), lambda *both: metrics.mean_tweedie_deviance(*both, power=1.5)),
        ("absolute", metrics.mean_absolute_error),
        (Pinball(0.9), lambda *both: metrics.mean_pinball_loss(*both, alpha=0.9)),
    ],
    ids=["poisson", "gamma", "tweedie", "absolute", "pinball"],
)
def test_the_expected_error_and_the_intervals_follow_the_loss(loss, metric, tmp_path):
    name = getattr(loss, "name", loss)
    (X, y), (new, truth) = draw(name, 1000), draw(name, 5000, seed=1)
    model = fit(X, y, families=["lbfr"], losses=[loss], n_trials=3)
    assert model.expected_error_ == pytest.approx(metric(truth, model.predict(new)), rel=0.12)
    lower, upper = model.predict_interval(new).T
    assert 0.87 < np.mean((lower <= truth) & (truth <= upper)) < 0.98
    assert "for the best constant" in " ".join(model.summary().split())
    lorp_opt.save(model, tmp_path / "model")
    again = lorp_opt.load(tmp_path / "model")
    assert np.array_equal(again.predict_interval(new), model.predict_interval(new))
    assert again.summary() == model.summary()


@pytest.mark.parametrize(("loss", "value"), [("poisson", -1), ("tweedie", -0.5), ("gamma", 0)])
def test_a_target_outside_the_domain_is_refused_by_its_row(loss, value):
    X, y = draw("gamma", 50)
    y[[3, 17, 30]] = value
    weights = np.arange(50) > 3  # a row that is left out is no fault
    with pytest.raises(ValueError, match=rf"{loss} loss is not defined for y = {value}, in row 17"):
        fit(X, y, weights, losses=[loss])


def test_other_targets_that_a_loss_cannot_fit_are_refused():
    X, y = draw("poisson", 50)
    with pytest.raises(ValueError, match="single output"):
        fit(X, np.c_[y, y + 1], losses=["poisson"])
    with pytest.raises(ValueError, match="0 in every row"):
        fit(X, 0 * y, losses=["poisson"])
    with pytest.raises(ValueError, match="class labels"):
        fit(X, y, losses=["logistic"])
    with pytest.raises(ValueError, match="fits numbers"):
        lorp_opt.LossRankClassifier(losses=["absolute"]).fit(X, y > 1)
    with pytest.raises(ValueError, match="between 0 and 1"):
        Pinball(90)
