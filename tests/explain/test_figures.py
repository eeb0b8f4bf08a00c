"""The summary's figures agree with each other, and a score comes with its uncertainty."""

import re

import numpy as np
import pytest

from lorp_opt import LossRankClassifier
from lorp_opt.explain.account import account_of
from tests.helpers import fit, sample

pytestmark = pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning")


@pytest.mark.parametrize("case", ["outputs of unlike scale", "outliers"])
def test_a_family_that_predicts_alone_has_the_headlines_error(case):
    X, y = sample(200, noise=0.1)
    y = y + 5 * np.resize([1, -1], 200) * (np.arange(200) < 4) if case == "outliers" else y
    y = y if case == "outliers" else np.c_[y, 10 * y[::-1]]
    account = account_of(fit(X, y, families=["spline"], n_trials=6, blend=False)._model)
    headline = float(account.figures["Expected error (RMSE)"])
    assert float(account.rivals[0].error) == pytest.approx(headline, rel=0.05)


def summary_and_error(X, y, scoring):
    model = LossRankClassifier(families=["lbfr"], n_trials=3, scoring=scoring).fit(X, y)
    text = " ".join(model.summary().split())
    stated = re.search(r"standard error is about (\d\.\d+)", text)
    return model, text, stated and float(stated[1])


@pytest.mark.parametrize(("rows", "positives"), [(20, 10), (200, 5)])
def test_an_auc_on_noise_has_the_standard_error_of_mann_and_whitney(rows, positives):
    y, errors = np.arange(rows) < positives, []
    for X in np.random.default_rng(0).normal(size=(3, rows, 3)):
        model, text, error = summary_and_error(X, y, "roc_auc")
        assert model.expected_score_ <= 0.5 or "may be luck" in text
        if np.ptp(model.predict_proba(X), axis=0).any():  # a constant's AUC is certain
            errors.append(error)
    expected = np.sqrt((rows + 1) / (12 * positives * (rows - positives)))
    # Each is the larger of two estimates from a few draws, so it errs on the high side.
    assert 0.75 < np.mean(errors) / expected < 1.6


def test_a_real_accuracy_has_the_binomial_standard_error():
    X, y = sample(400)
    model, text, error = summary_and_error(X, y > 0, "accuracy")
    share = model.expected_score_
    assert error == pytest.approx(np.sqrt(share * (1 - share) / 400), rel=0.4)
    assert "may be luck" not in text
