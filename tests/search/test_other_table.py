"""Building an estimator's trial with an objective."""

import warnings

import numpy as np
import pytest

from lorp_opt import LossRankObjective, LossRankWarning
from tests.helpers import fit, sample


@pytest.mark.parametrize("stored", [False, True])
def test_it_warns_on_other_data_and_only_there(tmp_path, stored):
    X, y = sample()
    storage = {"storage": str(tmp_path / "study.log")} if stored else {}
    model = fit(X, y, families=["spline"], n_trials=2, blend=False, **storage)
    trial = model.study_.best_trial
    with warnings.catch_warnings(action="error", category=LossRankWarning):
        same = LossRankObjective(X, y, families=["spline"]).build(trial)
    np.testing.assert_allclose(same.predict(X), model.predict(X))
    for other in [(X, y[::-1]), (X[:, ::-1], y)]:
        with pytest.warns(LossRankWarning, match="another table"):
            LossRankObjective(*other, families=["spline"]).build(trial)
