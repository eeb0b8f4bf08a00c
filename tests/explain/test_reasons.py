import pickle
import sys
from dataclasses import replace
from functools import cache
from itertools import combinations
from math import comb

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lorp_opt import LossRankClassifier, LossRankRegressor
from lorp_opt.model.model import Model
from lorp_opt.model.steps.known_groups import KnownGroups
from lorp_opt.model.steps.recall import Recall
from lorp_opt_plugins import LBFR

pytestmark = pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning")


def polynomial(degree, kind=LossRankRegressor):
    options = {"losses": "quadratic"} if kind is LossRankRegressor else {}
    family = LBFR(basis="polynomial", degree=degree, penalty="ridge")
    return kind(families=[family], n_trials=1, **options)


def brute_force(predict, x, background):
    count = len(x)

    @cache
    def worth(*known):
        return predict(np.where(np.isin(range(count), known), x, background)).mean(axis=0)

    return np.array(
        [
            sum(
                (worth(*sorted([*others, j])) - worth(*others)) / (count * comb(count - 1, size))
                for size in range(count)
                for others in combinations(np.delete(range(count), j), size)
            )
            for j in range(count)
        ]
    )


def assert_sums_to(reasons, expected):
    total = reasons.base_values + reasons.values.sum(axis=1)
    np.testing.assert_allclose(total, expected, rtol=1e-10, atol=1e-10)


@cache
def shop():
    """A model of a table with every kind of column."""
    rng, n = np.random.default_rng(0), 150
    X = pd.DataFrame(
        {
            "size": np.where(rng.random(n) < 0.1, np.nan, rng.normal(size=n)),
            "age": rng.normal(size=n),
            "town": rng.choice(["Ayr", "Bath", "Cork"], n),
            "sold": pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(300, size=n), "D"),
            "same": 1.0,
        },
        index=pd.Index([f"sale {i}" for i in range(n)], name="sale"),
    )
    y = X["size"].fillna(1) * X["age"] + 2 * (X["town"] == "Ayr") + rng.normal(0, 0.1, n)
    return polynomial(2).fit(X, y), X


@pytest.mark.parametrize("family", ["spline", LBFR(basis="polynomial", degree=1)])
def test_an_additive_model_is_explained_exactly(family, rng):
    X = rng.normal(size=(120, 3))
    X[:2] = [[1.5, 4, -4], [-1.5, -4, 4]]  # y's range then holds every mixed row: none is clipped
    y = np.sin(X[:, 0]) + X[:, 1] - X[:, 2] / 2 + rng.normal(0, 0.3, 120)
    model = LossRankRegressor(families=[family], losses="quadratic", n_trials=1).fit(X, y)
    new = rng.uniform(-0.5, 0.5, (2, 3))
    reasons = model.explain(new)
    expected = [brute_force(model.predict, x, X) for x in new]
    np.testing.assert_allclose(reasons.values, expected, atol=1e-10)
    np.testing.assert_allclose(reasons.base_values, model.predict(X).mean())
    assert reasons.feature_names == ["x0", "x1", "x2"]


def test_interactions_are_within_a_tenth_of_brute_force(rng):
    X = rng.normal(size=(400, 4))
    X[:, 1] += X[:, 0]
    y = X[:, 0] * X[:, 1] + X[:, 1] * X[:, 2] * X[:, 3] / 2 + X[:, 3] + rng.normal(0, 0.2, 400)
    model = polynomial(3).fit(X, y)
    expected = np.array([brute_force(model.predict, x, X) for x in X[:5]])
    assert np.linalg.norm(model.explain(X[:5]).values - expected) < np.linalg.norm(expected) / 10


@pytest.mark.parametrize("classes", [2, 3])
def test_classes_are_explained_in_probabilities(classes, rng):
    X = rng.normal(size=(200, 3))
    y = np.array(["a", "b", "c"])[(2 * X + rng.gumbel(size=X.shape))[:, :classes].argmax(axis=1)]
    model = polynomial(1, LossRankClassifier).fit(X, y)
    shown = 1 if classes == 2 else slice(None)
    reasons = model.explain(X[:4])
    assert_sums_to(reasons, model.predict_proba(X[:4])[:, shown])
    expected = np.array([brute_force(model.predict_proba, x, X)[:, shown] for x in X[:4]])
    assert np.linalg.norm(reasons.values - expected) < np.linalg.norm(expected) / 10
    if classes == 3:
        np.testing.assert_array_equal(reasons.to_frame()["c"], reasons.values[..., 2])


def test_several_outputs_keep_their_own_units(rng):
    X = rng.normal(size=(80, 2))
    model = polynomial(1).fit(X, (X + rng.normal(0, 0.2, X.shape)) * [1, 1000])
    reasons = model.explain(X[:3] / 4)
    assert_sums_to(reasons, model.predict(X[:3] / 4))
    np.testing.assert_allclose(reasons.values[0], brute_force(model.predict, X[0] / 4, X), 1e-6)


@given(
    st.lists(st.integers(0, 149), min_size=1, max_size=4),
    st.floats(-1e6, 1e6) | st.just(np.nan),
    st.sampled_from(["Ayr", "Zug", None]),
)
def test_any_row_sums_to_its_prediction_whatever_rows_are_beside_it(places, age, town):
    model, X = shop()
    rows = pd.concat([X.iloc[places], X.iloc[:1].assign(age=age, town=town, same=7.0)])
    reasons = model.explain(rows)
    assert_sums_to(reasons, model.predict(rows))
    assert not reasons.to_frame()["same"].any()
    alone = model.explain(rows[-1:]).values[0]
    np.testing.assert_allclose(reasons.values[-1], alone, rtol=1e-9, atol=1e-9)


def test_a_copy_of_the_model_gives_the_same_frame_for_columns_in_another_order():
    model, X = shop()
    frame = model.explain(X[:3]).to_frame()
    assert frame.index.equals(X.index[:3])
    assert list(frame) == list(X)
    again = pickle.loads(pickle.dumps(model)).explain(X.iloc[:3, ::-1].assign(extra=0))
    pd.testing.assert_frame_equal(again.to_frame(), frame)


def test_only_the_shape_of_the_kept_targets_is_used():
    model, X = shop()
    bare = polynomial(2)._adopt(replace(model._model, y=model._model.y[:0]), None)
    np.testing.assert_array_equal(bare.explain(X[:2]).values, model.explain(X[:2]).values)


def test_a_column_that_no_term_uses_gets_exactly_zero(rng):
    X = rng.normal(size=(100, 3))
    family = LBFR(basis=lambda raw: np.column_stack([raw[:, 0] * raw[:, 2], raw[:, 0]]))
    model = LossRankRegressor(families=[family], losses="quadratic", n_trials=1)
    values = model.fit(X, X[:, 0] * X[:, 2] + rng.normal(0, 0.1, 100)).explain(X[:20]).values
    assert not values[:, 1].any()
    assert values[:, [0, 2]].all()


def test_a_constant_model_has_only_its_base(rng):
    X = rng.normal(size=(30, 2))
    reasons = polynomial(1).fit(X, np.full(30, 4.0)).explain(X[:2])
    assert not reasons.values.any()
    np.testing.assert_allclose(reasons.base_values, 4)


def test_recalled_rows_sum_to_their_predictions(rng):
    X = rng.normal(size=(200, 2))
    y, copies = X[:, 0] + rng.normal(size=200), np.repeat(range(200), rng.choice([1, 2, 2, 3], 200))
    model = polynomial(1).fit(X[copies], y[copies])
    assert model._model.step(Recall)
    assert_sums_to(model.explain(X[:5]), y[:5])


def test_known_and_new_groups_sum_to_their_predictions(rng):
    shops = rng.integers(12, size=150)
    X = pd.DataFrame({"x": rng.normal(size=150), "shop": [f"s{each}" for each in shops]})
    y = X["x"] + rng.normal(size=12)[shops] + rng.normal(0, 0.2, 150)
    model = polynomial(1).fit(X, y, groups="shop")
    assert model._model.step(KnownGroups)
    for rows in (X[:3], X[:3].assign(shop="new"), X[:3].drop(columns="shop")):
        assert_sums_to(model.explain(rows), model.predict(rows))


@pytest.mark.integration
def test_a_text_is_one_column(rng):
    words = np.array([f"{a}{b}ing" for a in "bcdfgh" for b in "aeiou"])
    notes = [" ".join(rng.choice(words, 8)) for _ in range(300)]
    X = pd.DataFrame({"note": notes, "x": rng.normal(size=300)})
    model = polynomial(1).fit(X, 3 * X["note"].str.count("baing") + X["x"] + rng.normal(size=300))
    assert model._model.preparation.columns[0].text
    reasons = model.explain(X[:4])
    assert reasons.values.shape == (4, 2)
    assert_sums_to(reasons, model.predict(X[:4]))


@pytest.mark.integration
def test_a_wide_table_is_predicted_in_small_batches(rng, monkeypatch):
    X = rng.normal(size=(300, 1200))
    model = polynomial(1).fit(X, 9 * X[:, 0] + rng.normal(size=300))
    sizes, probe = [], Model.probe
    monkeypatch.setattr(Model, "probe", lambda m, raw: sizes.append(raw.size) or probe(m, raw))
    reasons = model.explain(X[:3])
    assert_sums_to(reasons, model.predict(X[:3]))
    assert max(sizes) < 2e6
    assert sum(sizes) < 60 * 1200**2


def test_without_shap_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "shap", None)
    model, X = shop()
    with pytest.raises(ImportError, match=r"lorp-opt\[shap\]"):
        model.explain(X[:1]).to_shap()


@pytest.mark.integration
@pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning")  # shap's, on a gap
@pytest.mark.parametrize("numbers_only", [False, True])
def test_shaps_plots_take_the_explanation(numbers_only):
    shap = pytest.importorskip("shap")
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    model, X = shop()
    if numbers_only:
        X = X[["size", "age"]]
        model = polynomial(1, LossRankClassifier).fit(X, np.digitize(X["age"], [-0.5, 0.5]))
    explanation = model.explain(X[:40]).to_shap()
    if numbers_only:
        explanation = explanation[:, :, "2"]
    else:
        assert explanation.data[:, 2].tolist() == X["town"][:40].tolist()
    assert explanation.data[:, 1].tolist() == X["age"][:40].tolist()
    plots = [(shap.plots.waterfall, explanation[0]), (shap.plots.bar, explanation[0])]
    plots += [(shap.plots.bar, explanation), (shap.plots.beeswarm, explanation)]
    plots += [(shap.plots.scatter, explanation[:, name]) for name in X]
    for plot, shown in plots:
        plot(shown, show=False)
        pyplot.close("all")
    shap.plots.scatter(explanation[:, "age"], color=explanation, show=False)
    pyplot.close("all")
