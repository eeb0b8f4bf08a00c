import itertools
from math import comb, exp

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lorp_opt import Choice, Float, Int, Subset
from lorp_opt.fitting.noise import VARIANCES, levels_code_length
from lorp_opt.inputs.training_table import prepare
from lorp_opt.parameters.settings import code_length
from lorp_opt.search.space import SearchSpace
from lorp_opt_plugins import KNN, LBFR, Quadratic, RhoNorm
from tests.helpers import fit, sample


@given(st.integers(1, 50), st.integers(0, 200), st.booleans())
def test_an_integers_code_is_complete(low, width, log):
    parameter = Int(low, low + width, log=log)
    assert sum(exp(-parameter.code_length(k, 9)) for k in parameter.values()) == pytest.approx(1)


def test_a_subsets_code_is_complete():
    code = Subset(size=9).code_length
    assert sum(comb(9, d) * exp(-code(range(d), 50)) for d in range(10)) == pytest.approx(1)


def test_the_code_for_outliers_is_complete():
    everything = itertools.product(range(len(VARIANCES)), repeat=4)
    assert sum(exp(-levels_code_length(np.array(each))) for each in everything) == pytest.approx(1)


def test_the_whole_discrete_space_meets_krafts_inequality():
    data = prepare(*sample(30)).data
    families = [KNN(k=(2, 9)), LBFR(basis=["polynomial", "fourier"]), "spline"]
    space = SearchSpace(
        data, families, [Quadratic(penalty=["target", "fitted"]), RhoNorm(rho=[1, 2, 3])]
    )
    candidates = space.enumerate(10**5)
    lengths = [
        space.choice_length(c.family)
        + sum(code_length(space.parameters[o], c.owned_by(o), 30) for o in (c.family, c.loss))
        for c in candidates
    ]
    total = sum(exp(-length) for length in lengths)
    assert len(candidates) > 300
    assert total == pytest.approx(1)


def test_a_real_number_costs_half_log_n():
    assert exp(Float(0, 1).code_length(0.3, 400)) == pytest.approx(20)


@pytest.mark.parametrize(
    ("family", "message"),
    [
        (KNN(kk=3), "Did you mean 'k'"),
        (KNN(k=2.5), "whole number"),
        (KNN(k=(9, 3)), "knn.k.*no range"),
        (KNN(k=0), "at least 1"),
        (KNN(metric="euclidian"), "Did you mean 'euclidean'"),
        (LBFR(basis="fourier", degree=3), "lbfr.degree can have no effect"),
    ],
)
def test_a_bad_setting_is_named(family, message):
    with pytest.raises(ValueError, match=message):
        fit(*sample(), families=[family])


def test_a_choice_refuses_what_a_study_cannot_store():
    with pytest.raises(ValueError, match="text, numbers or None"):
        Choice([(1, 2)])
