import numpy as np
import pandas as pd
import pytest

import lorp_opt
from lorp_opt import LossRankRegressor

pytestmark = pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning")


def forecast(X, y, past, **given):
    model = LossRankRegressor(families=["lbfr", "knn"], n_trials=4).fit(X[past], y[past], **given)
    lower, upper = model.predict_interval(X[~past]).T
    return model, (lower <= y[~past]) & (y[~past] <= upper), upper - lower


def test_each_series_has_its_own_spread(rng, tmp_path):
    shop, week = np.repeat(np.arange(40), 40), np.tile(np.arange(40), 40)
    noise = np.where(shop % 4 == 0, 10.0, 1.0)
    y = rng.normal(0, 20, 40)[shop] + noise * rng.normal(size=len(shop))
    X, past = pd.DataFrame({"shop": shop.astype(str), "week": week}), week < 30
    model, covered, widths = forecast(X, y, past, groups="shop", time="week")
    for size in (1, 10):
        own = noise[~past] == size
        assert covered[own].mean() > 0.84
        assert np.median(widths[own]) < 1.6 * 3.29 * size  # the true interval's width
    lorp_opt.save(model, tmp_path / "m")
    assert np.ptp(
        lorp_opt.load(tmp_path / "m").predict_interval(X[~past]), axis=1
    ) == pytest.approx(widths)


@pytest.mark.parametrize(("step", "least", "most"), [(1, 2.5, 12), (0, 1, 1.6)])
@pytest.mark.integration
def test_intervals_widen_with_the_horizon_only_if_the_series_wanders(step, least, most):
    X, found = pd.DataFrame({"day": np.arange(500)}), []
    for seed in range(16):
        rng = np.random.default_rng(seed)
        y = np.cumsum(step * rng.normal(size=500)) + rng.normal(size=500)
        _, covered, widths = forecast(X, y, np.arange(500) < 400, time="day")
        found.append((covered.mean(), widths[-1] / widths[0]))
    assert np.mean(found, axis=0)[0] >= 0.85
    assert least <= np.median(found, axis=0)[1] <= most
