"""A black box gives its estimator the target and the weights that a plain fit would."""

import numpy as np
import pytest
from lightgbm import LGBMRegressor
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.linear_model import LogisticRegression, Ridge, TweedieRegressor
from sklearn.metrics import log_loss, mean_absolute_percentage_error
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC
from sklearn.tree import DecisionTreeClassifier
from xgboost import XGBClassifier

from lorp_opt import LossRankClassifier, LossRankRegressor, LossRankWarning, load, save
from lorp_opt.plugin import Dataset, Rows, class_codes
from lorp_opt_plugins import BlackBox

RNG = np.random.default_rng(0)
X = RNG.normal(size=(900, 3))
AMOUNT = np.exp(X[:, 0] + 0.5 * RNG.normal(size=900))
THREE = np.array(["a", "b", "c"])[np.digitize(X[:, 0] + 0.4 * RNG.normal(size=900), [-0.5, 0.5])]
SEEN, NEW = slice(300), slice(300, None)
MAPE = LGBMRegressor(objective="mape", n_estimators=40, num_leaves=4, n_jobs=1, verbose=-1)


def predicted(estimator, **options):
    model = LossRankRegressor(families=[BlackBox(estimator)], n_trials=1)
    return model.fit(X[SEEN], AMOUNT[SEEN], **options).predict(X[NEW])


@pytest.mark.parametrize(
    "estimator",
    [
        MAPE,
        make_pipeline(MAPE),
        TweedieRegressor(power=0, link="log", alpha=0),
        TransformedTargetRegressor(Ridge(), func=np.log, inverse_func=np.exp),
    ],
    ids=["mape", "pipeline", "log link", "log target"],
)
def test_it_keeps_an_objective_that_depends_on_the_level_of_y(estimator):
    plain = clone(estimator).fit(X[SEEN], AMOUNT[SEEN]).predict(X[NEW])
    own, expected = (
        mean_absolute_percentage_error(AMOUNT[NEW], each) for each in (predicted(estimator), plain)
    )
    assert own == pytest.approx(expected, rel=0.03)


def test_weights_reach_the_last_step_of_a_nested_pipeline():
    weights = np.where(X[SEEN, 0] > 0, 10.0, 1)
    nested = predicted(make_pipeline(make_pipeline(Ridge())), sample_weight=weights)
    np.testing.assert_allclose(nested, predicted(Ridge(), sample_weight=weights))


def test_an_estimator_that_takes_no_weights_draws_a_warning():
    with pytest.warns(LossRankWarning, match="takes no sample_weight"):
        predicted(make_pipeline(KNeighborsRegressor()), sample_weight=AMOUNT[SEEN])


def test_a_state_of_an_earlier_release_is_fitted_as_it_was():
    state = {"raw": X, "y": AMOUNT[:, None].copy(), "weights": AMOUNT}
    mean = np.average(AMOUNT, weights=AMOUNT)
    expected = clone(MAPE).fit(X, AMOUNT - mean).predict(X) + mean
    found = BlackBox(make_pipeline(MAPE)).predict(state, {}, Rows(X, X))
    np.testing.assert_allclose(found[:, 0], expected)


def test_a_parameter_that_the_estimator_does_not_list_is_accepted():
    catboost, data = pytest.importorskip("catboost"), Dataset.of(X, AMOUNT)
    booster = catboost.CatBoostRegressor(5, verbose=0, allow_writing_files=False, thread_count=1)
    box = BlackBox(make_pipeline(booster), {"catboostregressor__depth": [2]})
    model = LossRankRegressor(families=[box]).fit(X[SEEN], AMOUNT[SEEN])
    assert model.best_params_["pipeline.catboostregressor__depth"] == 2
    assert "lambda_l1" in BlackBox(MAPE, {"lambda_l1": [0, 1]}).space(data)
    for estimator, name in ((booster, "dept"), (MAPE, "num_leave")):
        with pytest.raises(ValueError, match="Did you mean"):
            BlackBox(estimator, {name: [2]}).space(data)


@pytest.mark.parametrize("labels", [THREE, THREE == "a"], ids=["three", "two"])
def test_a_classifier_competes_by_log_loss(labels, tmp_path):
    boxes = [
        BlackBox(LogisticRegression(), name="line"),
        BlackBox(DecisionTreeClassifier(), {"max_depth": [1]}),
    ]
    model = LossRankClassifier(families=[*boxes, "knn"], n_trials=6, blend=False)
    model.fit(X[SEEN], labels[SEEN])
    assert model.best_family_ == "line"
    assert "log_loss" in model.results_["loss"]
    plain = LogisticRegression().fit(X[SEEN], labels[SEEN]).predict_proba(X[NEW])
    own = model.predict_proba(X[NEW])
    assert log_loss(labels[NEW], own) < 1.06 * log_loss(labels[NEW], plain)
    save(model, tmp_path / "m")
    np.testing.assert_allclose(load(tmp_path / "m", families=boxes).predict_proba(X[NEW]), own)


def test_a_classifier_without_probabilities_keeps_its_class_weights():
    machine = LinearSVC(class_weight={"a": 1, "b": 1.2, "c": 1})
    model = LossRankClassifier(families=[BlackBox(machine)]).fit(X[SEEN], THREE[SEEN])
    expected = machine.fit(X[SEEN], THREE[SEEN]).score(X[NEW], THREE[NEW])
    assert model.score(X[NEW], THREE[NEW]) > expected - 0.03


def test_rows_that_lack_a_class_give_it_no_probability():
    codes, booster = class_codes(3), XGBClassifier(n_estimators=3, n_jobs=1)
    box, high = BlackBox(booster), 1 * (X[:, 0] > 0)
    found = box.predict(box.fit(Dataset.of(X, codes[2 * high]), {}), {}, Rows(X, X))
    expected = np.insert(clone(booster).fit(X, high).predict_proba(X), 1, 0, axis=1)
    np.testing.assert_allclose(found @ codes.T + 1 / 3, expected, atol=1e-6)


def test_a_classifier_is_refused_for_numbers():
    with pytest.raises(ValueError, match="LossRankClassifier"):
        predicted(LogisticRegression())
