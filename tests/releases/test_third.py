"""What the third release wrote still opens, and what was written against it still runs."""

import json
import pickle
import runpy
import shutil

import optuna
import pandas as pd
import pytest
from sklearn.base import clone

import lorp_opt
from tests.helpers import FIXTURES, OLD_PICKLES, ROOT, needs
from tests.releases.test_first import assert_same

pytestmark = pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning")

RELEASE = FIXTURES / "7f190d8"
EXPECTED = json.loads((RELEASE / "expected.json").read_text())
WRITER = runpy.run_path(str(RELEASE / "write.py"))
TABLE, path = pd.read_csv(RELEASE / "table.csv"), WRITER["path"]
NEW, NUMBERS = WRITER["new_rows"](TABLE), WRITER["NUMBERS"]
FITS, SEARCHES = WRITER["fits"](TABLE), WRITER["searches"](TABLE)


def unpickled(name):
    return pickle.loads(path(name, "pickle").read_bytes())


@pytest.mark.parametrize("form", ["file", pytest.param("pickle", marks=OLD_PICKLES), "saved again"])
@pytest.mark.parametrize("name", FITS)
def test_a_stored_model_predicts_as_it_did(name, form, tmp_path):
    families, expected = FITS["configured"][0].families, EXPECTED[name]
    if form == "pickle":
        model = unpickled(name)
        assert len(model.study_.trials) == expected["trials"]
    else:
        model = lorp_opt.load(path(name, "lorp"), families=families)
    if form == "saved again":
        lorp_opt.save(model, tmp_path / "again")
        model = lorp_opt.load(tmp_path / "again", families=families)
        assert f"{expected['score']:.1f} nats" in model.summary()
    parts = (model, "predict", "spread"), (model.best_estimator_, "winner", "winner's spread")
    for each, predictions, spread in parts:
        assert_same(each.predict(NEW), expected[predictions])
        method = getattr(each, "predict_proba", None) or each.predict_interval
        assert_same(method(NEW), expected[spread])
    assert repr(model.best_params_) == expected["params"]
    assert model.expected_error_ == expected["error"]


def test_a_model_of_the_command_line_predicts_as_it_did():
    model = lorp_opt.load(RELEASE / "exposure.lorp")
    assert_same(model.predict(NEW), EXPECTED["exposure"]["predict"])


@pytest.mark.parametrize("name", ["regressor", "logs", "counts", "series", "trees", "threshold"])
@pytest.mark.integration
def test_a_stored_study_resumes_with_its_scores(name, tmp_path):
    (model, X, y, options), expected = FITS[name], EXPECTED[name]
    storage = shutil.copy(path(name, "log"), tmp_path)
    model = clone(model).set_params(storage=storage, n_trials=expected["trials"] + 1)
    model.fit(X, y, **options)
    assert len(model.study_.trials) > expected["trials"]
    assert expected["score"] in model.results_["score"]


@pytest.mark.parametrize("name", SEARCHES)
@OLD_PICKLES
def test_a_pickled_search_predicts_as_it_did(name):
    search, expected = unpickled(name), EXPECTED[name]
    assert_same(search.predict(NEW[NUMBERS]), expected["predict"])
    assert len(search.study_.trials) == expected["trials"]


@pytest.mark.parametrize("name", SEARCHES)
@needs("optuna", "5", "the sampler that wrote them drew other settings")
def test_a_stored_search_is_found_finished(name, tmp_path):
    (search, X, y, _), expected = SEARCHES[name], EXPECTED[name]
    search = clone(search).set_params(storage=shutil.copy(path(name, "log"), tmp_path)).fit(X, y)
    assert len(search.study_.trials) == expected["trials"]
    assert search.best_score_ == pytest.approx(expected["score"])
    assert_same(search.predict(NEW[NUMBERS]), expected["predict"])


def test_a_users_study_resumes_on_the_same_scale(tmp_path):
    journal = shutil.copy(RELEASE / "objective.log", tmp_path)
    storage = optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend(journal))
    study = optuna.load_study(study_name="mine", storage=storage)
    X, families = TABLE[WRITER["COLUMNS"]], ["knn", "spline", "trees"]
    objective = lorp_opt.LossRankObjective(X, TABLE["level"], families=families)
    assert_same(objective.build(study.best_trial).predict(NEW), EXPECTED["objective"]["predict"])
    for trial in {each.params["family"]: each for each in study.trials}.values():
        study.enqueue_trial(trial.params)
        study.optimize(objective, n_trials=1)
        assert study.trials[-1].value == pytest.approx(trial.value)


@pytest.mark.integration
def test_its_examples_that_have_since_changed_still_run(tmp_path, fresh_registry, capsys):
    """The others run as today's examples."""
    shutil.copy(ROOT / "examples" / "concrete.csv", tmp_path)
    paths = sorted(RELEASE.glob("examples/*.py"))
    assert len(paths) == 13
    for example in paths:
        current = ROOT / "examples" / example.name
        if not current.exists() or current.read_bytes() != example.read_bytes():
            runpy.run_path(shutil.copy(example, tmp_path), run_name="__main__")
            assert capsys.readouterr().out


@pytest.mark.parametrize("name", ["text", "stray", "column", "counted"])
def test_a_study_is_continued_on_the_table_as_its_release_read_it(name, tmp_path):
    model, given = runpy.run_path(str(RELEASE / "write_readings.py"))["fits"]()[name]
    storage = shutil.copy(RELEASE / "readings.log", tmp_path)
    model.set_params(storage=storage, study_name=name).fit(*given)
    assert json.loads((RELEASE / "readings.json").read_text())[name] in model.results_["score"]
