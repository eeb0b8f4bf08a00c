import numpy as np
import pytest

from lorp_opt.model.relevance import measure_relevance


@pytest.mark.parametrize("seed", range(3))
def test_a_wide_table_takes_few_predictions_and_a_rare_label_is_not_missed(seed):
    X = np.random.default_rng(seed).normal(size=(200, 100))
    X[:, 7], X[:, 8] = np.arange(200) % 50 == seed, 1
    slopes = np.r_[np.full(7, 0.1), 10, 5, 2, 1, np.full(89, 0.1)]
    calls = []

    def predict(rows):
        calls.append(len(rows))
        return rows @ slopes[:, None]

    # Shuffling a column of a linear model adds twice its term's variance.
    expected = slopes**2 * X.var(axis=0)
    found = relevance(predict, X, np.arange(100), 100)
    np.testing.assert_allclose(found, expected / expected.sum(), atol=0.04)
    assert found[11:].sum() == pytest.approx(expected[11:].sum() / expected.sum(), rel=0.2)
    assert sum(calls) <= 3400


def relevance(*given):
    return measure_relevance(*given).shares


def test_nothing_is_relevant_to_a_constant():
    X = np.random.default_rng(0).normal(size=(50, 12))
    for raw in (X, 0 * X):
        assert not relevance(lambda rows: np.ones((len(rows), 1)), raw, np.arange(12), 12).any()


def test_thousands_of_columns_take_no_more_predictions_than_hundreds():
    X, calls = np.random.default_rng(0).normal(size=(60, 8000)), []
    slopes = np.full(8000, 0.005)
    slopes[[11, 7000]] = 2, 1

    def predict(rows):
        calls.append(len(rows))
        return rows @ slopes[:, None]

    expected = slopes**2 * X.var(axis=0)
    found = relevance(predict, X, np.arange(8000), 8000)
    np.testing.assert_allclose(found, expected / expected.sum(), atol=0.08)
    assert sum(calls) <= 6000
