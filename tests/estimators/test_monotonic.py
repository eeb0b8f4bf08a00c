"""``monotonic_cst`` holds for the whole model, whatever the data says."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from lorp_opt import LossRankClassifier, LossRankRegressor, LossRankWarning, load, save
from lorp_opt_plugins import Penalized, Spline, Trees

pytestmark = pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning")

GRADES = pd.CategoricalDtype(["low", "middling", "never seen", "high"], ordered=True)
SIGNS = {"up": 1, "down": -1, "grade": 1}
FAMILIES = [Spline(knots=6), Trees(style="greedy", leaves=6, leaf_rows=3, columns=1.0)]
QUICK = {"families": FAMILIES, "n_trials": 2}


def table(n=240, seed=0):
    """A signal that rises and falls with ``up``, and runs against the other two constraints."""
    rng = np.random.default_rng(seed)
    up, down, other = rng.uniform(1, 3, (3, n))
    shop = rng.integers(40, size=n)
    X = pd.DataFrame(
        {
            "label": rng.choice(list("abc"), n),
            "up": np.where(rng.random(n) < 0.1, np.nan, up),
            "twin": up + 0.2 * rng.standard_normal(n),
            "down": down,
            "other": np.where(rng.random(n) < 0.1, np.nan, other),
            "grade": pd.Series(rng.choice(["low", "middling", "high"], n), dtype=GRADES),
            "shop": [f"s{each}" for each in shop],
        }
    )
    signal = np.sin(4 * up) + up * other / 2 + down - X["grade"].cat.codes.to_numpy() / 4
    return X, signal + shop % 3 / 2 + 0.3 * rng.standard_normal(n)


X, Y = table()
COUNTS = np.random.default_rng(0).poisson(np.exp(Y / 2))
LATER = np.median(Y) < Y
# The estimator's options, the target, and fit's other arguments.
CASES = {
    "numbers": (QUICK, Y, {}),
    "classes": (QUICK, LATER, {}),
    "default numbers": ({}, Y, {}),
    "default classes": ({"class_weight": "balanced"}, LATER, {}),
    "logistic": (QUICK | {"losses": "logistic"}, LATER, {}),
    "poisson": (QUICK | {"losses": "poisson"}, COUNTS, {}),
    "quantile": (QUICK | {"losses": "pinball"}, Y, {}),
    "huber": (QUICK | {"losses": "huber"}, Y, {}),
    "log": ({"families": "spline", "losses": Penalized(target_scale="log")}, np.exp(Y), {}),
    "weights": (QUICK, Y, {"sample_weight": np.linspace(0.1, 3, len(Y))}),
    "groups": (QUICK, Y, {"groups": "shop"}),
    "groups of classes": (QUICK, LATER, {"groups": "shop"}),
    "time": (QUICK, Y, {"time": "down"}),
    "series": (QUICK | {"losses": "poisson"}, COUNTS, {"time": "down", "groups": "shop"}),
    "outputs": (QUICK, np.c_[Y, -50 * Y], {}),
    "no rows": ({"families": Trees(style="statistics"), "keep_rows": False, "n_trials": 1}, Y, {}),
}
EVERY_CASE = [
    pytest.param(name, marks=[] if name in ("numbers", "classes") else pytest.mark.integration)
    for name in CASES
]


@cache
def fitted(case):
    options, y, arguments = CASES[case]
    kind = LossRankClassifier if y.dtype == bool else LossRankRegressor
    return kind(monotonic_cst=SIGNS, **options).fit(X, y, **arguments)


def assert_monotone(model, row, values):
    values = np.sort(np.r_[values, np.linspace(0, 4, 41)])
    sweeps = {"up": values, "down": values, "grade": GRADES.categories}
    rows = pd.concat(pd.DataFrame(row | {name: sweep}) for name, sweep in sweeps.items())
    classes = isinstance(model, LossRankClassifier)
    found = model.predict_proba(rows)[:, 1] if classes else model.predict(rows)
    for name, own in zip(sweeps, np.split(found, [len(values), 2 * len(values)]), strict=True):
        rounding = 1e-12 * np.maximum(np.abs(own[1:]), 1)
        assert np.all(SIGNS[name] * np.diff(own, axis=0) >= -rounding), name


NUMBERS = st.floats(0, 4) | st.floats(-1e9, 1e9)
ROWS = st.fixed_dictionaries(
    dict.fromkeys(["up", "twin", "down", "other"], NUMBERS | st.just(np.nan))
    | {
        "label": st.sampled_from(["a", "b", "c", "new", None]),
        "grade": st.sampled_from([*GRADES.categories, None]),
        "shop": st.sampled_from(["s0", "s1", "s17", "new"]),
    }
)


@pytest.mark.parametrize("case", EVERY_CASE)
@settings(max_examples=15, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
@given(row=ROWS, values=st.lists(NUMBERS, min_size=4, max_size=8))
def test_no_prediction_moves_the_wrong_way(case, row, values):
    for model in (fitted(case), fitted(case).best_estimator_):
        assert_monotone(model, row, values)


def test_a_saved_or_pickled_model_keeps_its_constraints(tmp_path):
    save(fitted("numbers"), tmp_path / "model.lorp")
    loaded = load(tmp_path / "model.lorp")
    for model in (loaded, pickle.loads(pickle.dumps(fitted("numbers")))):
        assert_monotone(model, X.iloc[0].to_dict(), [-1e6, 1e6])


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: family.name)
def test_a_constraint_on_classes_is_on_the_second_class(family):
    x = np.random.default_rng(0).normal(size=(150, 1))
    noise = np.random.default_rng(1).normal(size=150)
    model = LossRankClassifier(families=family, n_trials=1, monotonic_cst=[1])
    model.fit(x, np.where(x[:, 0] > noise, "yes", "no"))
    assert model.predict([[-1.0], [1.0]]).tolist() == ["no", "yes"]


def test_a_trend_goes_on_only_where_its_constraint_allows():
    x = np.random.default_rng(0).uniform(size=(200, 2))
    y = x.sum(axis=1) + 0.05 * np.random.default_rng(1).standard_normal(200)
    model = LossRankRegressor(families="spline", n_trials=1, monotonic_cst={0: 1, 1: -1}).fit(x, y)
    middle, along, against = model.predict([[0.5, 0.5], [10.5, 0.5], [0.5, 10.5]])
    assert along - middle == pytest.approx(10, rel=0.1)
    assert against == pytest.approx(middle, abs=0.05)


def test_the_expected_error_is_that_of_the_constrained_fit():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (4500, 2))
    y = 3 * x[:, 0] ** 2 + x[:, 1] + 0.1 * rng.standard_normal(len(x))
    model = LossRankRegressor(families="spline", n_trials=1, monotonic_cst=[1, 0])
    errors = model.fit(x[:500], y[:500]).predict(x[500:]) - y[500:]
    assert errors.std() > 0.5
    assert model.expected_error_ == pytest.approx(errors.std(), rel=0.1)


def test_families_that_cannot_obey_sit_out():
    model = LossRankRegressor(families=["knn", "spline"], n_trials=1, monotonic_cst={"up": 1})
    with pytest.warns(LossRankWarning, match="knn cannot keep to monotonic_cst"):
        model.fit(X[["up"]], Y)


def test_a_constant_or_empty_column_meets_any_constraint():
    columns = X[["down"]].assign(constant=1.0, empty=np.nan)
    model = LossRankRegressor(families="spline", n_trials=1, monotonic_cst=[0, 1, -1])
    rows = pd.DataFrame({"down": 2.0, "constant": [-5.0, 9.0], "empty": [0.0, 1.0]})
    assert np.ptp(model.fit(columns, Y).predict(rows)) == 0


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ({"upp": 1}, "Did you mean 'up'"),
        ([1, 0], "has 2 value.*8 column"),
        ("up", "takes a dict"),
        ({"up": 2}, "has 2 for column 'up'"),
        ({"up": "increasing"}, "Use 1 for increasing"),
        ({"up": True}, "has True"),
        ({"label": 1}, "'label': it holds labels"),
        ({"shop": -1}, "names the groups"),
        ({"day": 1}, "holds dates"),
    ],
)
def test_a_wrong_constraint_is_explained(constraints, message):
    columns = X.assign(day=pd.date_range("2020-01-01", periods=len(X)))
    with pytest.raises(ValueError, match=message):
        LossRankRegressor(monotonic_cst=constraints).fit(columns, Y, groups="shop")


def test_more_than_two_classes_are_refused():
    with pytest.raises(ValueError, match="y has 3 classes"):
        LossRankClassifier(monotonic_cst={"up": 1}).fit(X, np.arange(len(X)) % 3)
