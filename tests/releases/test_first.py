"""What the first release wrote still opens, and what was written against it still runs."""

import json
import pickle
import runpy
import shutil

import numpy as np
import optuna
import pandas as pd
import pytest
from sklearn.base import clone

import lorp_opt
from lorp_opt.hats import NonlinearHat
from lorp_opt_plugins.regressors import black_box
from tests.helpers import FIXTURES, OLD_PICKLES, ROOT

pytestmark = pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning")

RELEASE = FIXTURES / "8f02207"
EXPECTED = json.loads((RELEASE / "expected.json").read_text())
TABLE = pd.read_csv(RELEASE / "table.csv")
X = TABLE[["dose", "age", "site", "day"]]
NEW = X[:8].assign(dose=X["dose"][:8] / 2 + 0.5)


def unpickled(name):
    return pickle.loads((RELEASE / f"{name}.pickle").read_bytes())


def assert_same(found, expected):
    if found.dtype.kind == "f":
        np.testing.assert_allclose(found, expected, rtol=1e-6)
    else:
        assert found.tolist() == expected


@pytest.mark.parametrize("form", ["file", "pickle", "file saved again", "pickled again"])
@pytest.mark.parametrize("name", ["regressor", "configured", "scaled", "outputs", "classifier"])
@OLD_PICKLES
def test_a_stored_model_predicts_as_it_did(name, form, tmp_path):
    families, expected = unpickled("configured").families, EXPECTED[name]
    model = unpickled(name)
    if form == "pickled again":
        model = pickle.loads(pickle.dumps(model))
    if "file" in form:
        model = lorp_opt.load(RELEASE / f"{name}.lorp", families=families)
    else:
        assert len(model.study_.trials) == expected["trials"]
    if form == "file saved again":
        lorp_opt.save(model, tmp_path / "again")
        model = lorp_opt.load(tmp_path / "again", families=families)
    spread = model.predict_proba if name == "classifier" else model.predict_interval
    assert_same(model.predict(NEW), expected["predict"])
    assert_same(model.best_estimator_.predict(NEW), expected["winner"])
    assert_same(spread(NEW), expected["spread"])
    assert model.best_params_ == expected["params"]
    assert f"{expected['score']:.1f} nats" in model.summary()


def test_a_pickled_winner_selector_and_unfitted_estimator_work():
    others = unpickled("others")
    assert_same(others["winner"].predict(NEW), EXPECTED["regressor"]["winner"])
    assert others["winner"].params == EXPECTED["regressor"]["params"]
    assert others["selector"].transform(X[["dose", "age"]]).shape == (64, 1)
    assert clone(others["unfitted"]).fit(X, TABLE["level"]).score(X, TABLE["level"]) > 0.5


@pytest.mark.parametrize(("name", "target"), [("regressor", "amount"), ("configured", "level")])
@OLD_PICKLES
def test_a_stored_search_resumes_with_its_scores(name, target, tmp_path):
    expected, path = EXPECTED[name], shutil.copy(RELEASE / f"{name}.log", tmp_path)
    model = clone(unpickled(name)).set_params(storage=path, n_trials=expected["trials"] + 5)
    model.fit(X, TABLE[target])
    assert len(model.study_.trials) == expected["trials"] + 5
    assert expected["score"] in model.results_["score"]
    assert model.results_["problem"][0] is None


def test_a_users_study_resumes_on_the_same_scale(tmp_path):
    path = shutil.copy(RELEASE / "objective.log", tmp_path)
    storage = optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend(path))
    study = optuna.load_study(study_name="mine", storage=storage)
    objective = lorp_opt.LossRankObjective(X, TABLE["level"], families=["knn", "spline"])
    best = study.best_trial
    assert_same(objective.build(best).predict(NEW), EXPECTED["objective"]["predict"])
    study.enqueue_trial(best.params)
    study.optimize(objective, n_trials=4)
    assert study.trials[6].value == pytest.approx(best.value)


@pytest.mark.parametrize("path", sorted(RELEASE.glob("examples/*.py")), ids=lambda path: path.stem)
@pytest.mark.integration
def test_its_examples_run_unchanged(path, tmp_path, capsys, fresh_registry, monkeypatch):
    current = ROOT / "examples" / path.name
    if current.exists() and current.read_bytes() == path.read_bytes():
        pytest.skip("it is a current example too, and runs with those")
    shutil.copy(ROOT / "examples" / "concrete.csv", tmp_path)
    # A fifth of the fits is enough to tell the depths of a tree apart.
    monkeypatch.setattr(
        black_box,
        "NonlinearHat",
        lambda *given, budget, bounds: NonlinearHat(*given, budget=budget // 5, bounds=bounds),
    )
    runpy.run_path(shutil.copy(path, tmp_path), run_name="__main__")
    printed = {
        "custom_regressor": "is about",
        "heavy_tails": "normal noise: quadratic wins",
        "hybrid_search": "cubic: lbfr wins\nsquare wave: knn wins",
        "optuna_study": "test R²: 0.8",
        "tree_depth": "best depth: 2",
    }
    assert printed[path.stem] in capsys.readouterr().out
