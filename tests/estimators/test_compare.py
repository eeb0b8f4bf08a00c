import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.metrics import log_loss, make_scorer, mean_absolute_error, roc_auc_score

import lorp_opt
from lorp_opt import LossRankClassifier, LossRankRegressor, PluginError, RegressorFamily
from lorp_opt.report import write_report
from lorp_opt_plugins import LBFR

pytestmark = pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning")
LINE = LBFR(basis="polynomial", degree=1, penalty="none")


def table(law, n=300, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.uniform(-2, 2, (n, 3)), columns=list("abc"))
    return X, law(X) + rng.normal(0, 0.3, n)


def curves(X):
    return np.sin(2 * X["a"]) + X["b"] ** 2


@pytest.fixture(scope="module")
def additive():
    X, y = table(curves)
    return LossRankRegressor(families=[LINE, "spline", "knn"], n_trials=12).fit(X, y), X, y


def test_each_family_has_a_row_and_the_gaps_are_from_the_models_error(additive):
    model = additive[0]
    found = model.compare()
    assert list(found) == ["error", "gap", "gap_low", "gap_high", "size"]
    assert list(found.index) == ["spline", "knn", "lbfr"]
    np.testing.assert_allclose(found["error"] - found["gap"], model.expected_error_)
    assert found.loc["lbfr", "gap_low"] > 0
    assert found.loc["lbfr", "size"] < 200 < 300 * 3 * 8 < found.loc["knn", "size"]


def test_a_lines_error_and_interval_follow_from_leaving_one_out(additive):
    model, X, y = additive
    design = np.c_[np.ones(len(X)), X]
    hat = design @ np.linalg.pinv(design)
    errors = (y - hat @ y) / (1 - hat.diagonal())
    row, own = model.compare().loc["lbfr"], y - model.held_out_predictions_
    assert row["error"] == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.03)
    # The delta method, for a difference of two root mean squares.
    terms = [each**2 / (2 * np.sqrt(np.mean(each**2))) for each in (errors, own)]
    expected = np.sqrt(2) * 2.09 * stats.sem(terms[0] - terms[1])
    assert (row["gap_high"] - row["gap_low"]) / 2 == pytest.approx(expected, rel=0.35)


def test_the_simplest_is_additive_for_curves_and_linear_for_a_line(additive):
    model, X, _ = additive
    simple = model.simplest()
    assert simple.best_family_ == "spline"
    assert simple.expected_error_ == pytest.approx(model.compare().loc["spline", "error"])
    assert np.sqrt(np.mean((simple.predict(X) - curves(X)) ** 2)) < 0.12
    straight = clone(model).fit(*table(lambda X: X["a"] - X["b"]))
    assert straight.simplest().best_family_ == "lbfr"


def test_where_only_the_blend_will_do_it_is_the_simplest():
    X, y = table(lambda X: X["a"] + X["b"])
    halves = [LBFR(name=name, basis=lambda X, j=j: X[:, [j]]) for j, name in enumerate("xy")]
    model = LossRankRegressor(families=halves).fit(X, y)
    assert (model.compare()["gap_low"] > 0).all()
    np.testing.assert_array_equal(model.simplest().predict(X), model.predict(X))


def test_a_plugin_says_how_simple_it_is():
    class Flat(RegressorFamily):
        name, symmetric, said = "flat", True, "linear"

        def hat(self, data, params):
            return data.X @ np.linalg.pinv(data.X)

        def model_structure(self, params):
            return self.said

    X, y = table(lambda X: X["a"], n=80)
    model = LossRankRegressor(families=["spline", family := Flat()]).fit(X, y)
    assert model.simplest().best_family_ == "flat"
    family.said = "easy"
    with pytest.raises(PluginError, match="model_structure of flat is 'easy'"):
        model.fit(X, y)


def test_a_file_and_a_pickle_keep_all_three(additive, tmp_path):
    model, X, _ = additive
    lorp_opt.save(model, tmp_path / "m")
    for other in lorp_opt.load(tmp_path / "m"), pickle.loads(pickle.dumps(model)):
        pd.testing.assert_frame_equal(other.compare(), model.compare())
        np.testing.assert_array_equal(other.held_out_predictions_, model.held_out_predictions_)
        lorp_opt.save(other.simplest(), tmp_path / "s")
        simple = lorp_opt.load(tmp_path / "s")
        np.testing.assert_allclose(simple.predict_interval(X), model.simplest().predict_interval(X))
        assert "spline" in simple.summary()


def test_the_report_shows_the_comparison(additive, tmp_path):
    write_report(additive[0], tmp_path / "r.html")
    section = (tmp_path / "r.html").read_text().partition("Each family alone")[2]
    assert all(text in section for text in ("95% interval", "lbfr", "knn", " KB"))


def test_held_out_predictions_follow_the_users_rows():
    X, y = table(lambda X: 3 * X["a"], n=60)
    X, y = (pd.concat([each, each[:5]], ignore_index=True) for each in (X, y))
    weights = np.r_[np.ones(20), 0, np.ones(44)]
    found = LossRankRegressor(families=LINE).fit(X, y, weights).held_out_predictions_
    assert np.flatnonzero(np.isnan(found)).tolist() == [20]
    np.testing.assert_array_equal(found[60:], found[:5])
    others = np.setdiff1d(np.arange(65), [7, 20])
    design = np.c_[np.ones(65), X]
    assert found[7] == pytest.approx(design[7] @ np.linalg.lstsq(design[others], y[others])[0])


@pytest.mark.parametrize("scoring", [None, "roc_auc"])
def test_classes_are_compared_in_the_users_metric(scoring):
    X, y = table(lambda X: X["a"] ** 2 - 1)
    labels = np.where(y > 0, "yes", "no")
    model = LossRankClassifier(families=[LINE, "spline"], scoring=scoring).fit(X, labels)
    found, shares = model.compare(), model.held_out_predictions_
    expected = 1 - roc_auc_score(labels, shares[:, 1]) if scoring else log_loss(labels, shares)
    assert found.attrs["metric"] == ("1 − roc_auc" if scoring else "log loss")
    assert found.attrs["error"] == pytest.approx(expected, abs=1e-9 if scoring else 0.02)
    assert found.loc["lbfr", "gap_low"] > 0.2
    assert model.simplest().score(X, labels) > 0.85


def test_a_negated_scorer_gives_its_loss():
    X, y = table(curves, n=100)
    scoring = make_scorer(mean_absolute_error, greater_is_better=False)
    model = LossRankRegressor(families=LINE, losses="quadratic", scoring=scoring).fit(X, y)
    error = mean_absolute_error(y, model.held_out_predictions_)
    assert model.compare().attrs == {"metric": "mean_absolute_error", "error": pytest.approx(error)}


def test_rows_of_one_group_are_not_counted_as_independent():
    X, y = table(curves, n=30)
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(30), 16)
    X, y = (each.iloc[groups] + rng.normal(0, 0.02, each.iloc[groups].shape) for each in (X, y))
    model = LossRankRegressor(families=[LINE, "spline"], losses="quadratic", n_trials=3)
    widths = [
        np.ptp(
            clone(model).fit(X, y, groups=each).compare().loc["lbfr", "gap_low":"gap_high"].array
        )
        for each in (None, groups)
    ]
    assert widths[1] > 2 * widths[0]


def test_on_noise_no_family_is_said_to_differ_by_its_allowance_alone():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(200, 10)), rng.normal(size=200) > 0
    found = LossRankClassifier().fit(X, y).compare()
    assert found["gap"].max() > 0.005  # all predict a constant, but some have tuned more
    assert (found["gap_low"] < 1e-6).all()
    assert (found["gap_high"] > -1e-6).all()
