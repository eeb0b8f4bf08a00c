"""What the second release wrote still opens, and what was written against it still runs."""

import json
import pickle
import runpy
import shutil

import optuna
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.svm import SVR

import lorp_opt
from tests.helpers import FIXTURES, OLD_PICKLES, ROOT, needs
from tests.releases.test_first import assert_same

pytestmark = pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning")

RELEASE = FIXTURES / "3810cf8"
EXPECTED = json.loads((RELEASE / "expected.json").read_text())
WRITER = runpy.run_path(str(RELEASE / "write.py"))
TABLE = pd.read_csv(RELEASE / "table.csv")
X, NUMBERS = TABLE[WRITER["COLUMNS"]], WRITER["NUMBERS"]
NEW = X[:8].assign(dose=X["dose"][:8] / 2 + 0.5)
FITS, SEARCHES = WRITER["fits"](TABLE), WRITER["searches"](TABLE)


def unpickled(name):
    return pickle.loads((RELEASE / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("form", ["file", pytest.param("pickle", marks=OLD_PICKLES), "saved again"])
@pytest.mark.parametrize("name", FITS)
def test_a_stored_model_predicts_as_it_did(name, form, tmp_path):
    families, expected = FITS["configured"][0].families, EXPECTED[name]
    if form == "pickle":
        model = unpickled(name)
        assert len(model.study_.trials) == expected["trials"]
    else:
        model = lorp_opt.load(RELEASE / f"{name}.lorp", families=families)
    if form == "saved again":
        lorp_opt.save(model, tmp_path / "again")
        model = lorp_opt.load(tmp_path / "again", families=families)
    spread = model.predict_proba if name == "classifier" else model.predict_interval
    assert_same(model.predict(NEW), expected["predict"])
    assert_same(model.best_estimator_.predict(NEW), expected["winner"])
    assert_same(spread(NEW), expected["spread"])
    assert repr(model.best_params_) == expected["params"]
    assert f"{expected['score']:.1f} nats" in model.summary()


@pytest.mark.parametrize("name", FITS)
def test_a_stored_study_resumes_with_its_scores(name, tmp_path):
    (model, target, options), expected = FITS[name], EXPECTED[name]
    path = shutil.copy(RELEASE / f"{name}.log", tmp_path)
    model = clone(model).set_params(storage=path, n_trials=expected["trials"] + 1)
    model.fit(X, TABLE[target], **options)
    assert len(model.study_.trials) > expected["trials"]
    assert expected["score"] in model.results_["score"]


@pytest.mark.parametrize("name", SEARCHES)
@OLD_PICKLES
def test_a_pickled_search_predicts_as_it_did(name):
    search, expected = unpickled(name), EXPECTED[name]
    assert_same(search.predict(NEW[NUMBERS]), expected["predict"])
    assert len(search.study_.trials) == expected["trials"]
    assert clone(search).get_params()["loss"] is None


@pytest.mark.parametrize("name", SEARCHES)
@needs("optuna", "5", "the sampler that wrote them drew other settings")
def test_a_stored_search_is_found_finished(name, tmp_path):
    (search, target, options), expected = SEARCHES[name], EXPECTED[name]
    search = clone(search).set_params(storage=shutil.copy(RELEASE / f"{name}.log", tmp_path))
    search.fit(X[NUMBERS], TABLE[target], **options)
    assert len(search.study_.trials) == expected["trials"]
    assert search.best_score_ == pytest.approx(expected["score"])
    assert_same(search.predict(NEW[NUMBERS]), expected["predict"])


@needs("optuna", "5", "the sampler that wrote them drew other settings")
def test_a_stored_search_goes_on_with_more_settings(tmp_path):
    path = shutil.copy(RELEASE / "drawn.log", tmp_path)
    search = clone(SEARCHES["drawn"][0]).set_params(storage=path, n_trials=13)
    assert len(search.fit(X[NUMBERS], TABLE["level"]).results_["params"]) == 13
    assert search.best_score_ >= EXPECTED["drawn"]["score"] - 1e-9
    with pytest.raises(ValueError, match="same loss"):
        search.set_params(loss="huber").fit(X[NUMBERS], TABLE["level"])


def stored_search(name, tmp_path, trials=None):
    """A search on a copy of its study of format 1, cut off after so many trials."""
    lines = (RELEASE / f"{name}.log").read_text().splitlines(keepends=True)
    places = [place for place, line in enumerate(lines) if '"lap"' in line]
    kept = lines if trials is None else lines[: places[trials]]
    (tmp_path / "study.log").write_text("".join(each for each in kept if ":claims:" not in each))
    return clone(SEARCHES[name][0]).set_params(storage=tmp_path / "study.log")


def count_fits(kind, monkeypatch):
    fits, fit = [], kind.fit
    monkeypatch.setattr(kind, "fit", lambda *a, **k: fits.append(1) or fit(*a, **k))
    return fits


def test_a_finished_search_is_only_refitted(tmp_path, monkeypatch):
    search, fits = stored_search("drawn", tmp_path), count_fits(SVR, monkeypatch)
    search.fit(X[NUMBERS], TABLE["level"])
    assert (len(fits), repr(search.best_params_)) == (1, EXPECTED["drawn"]["params"])
    assert len(search.results_["params"]) == 10


@pytest.mark.parametrize("trials", [1, 4, 6])
def test_a_search_that_was_cut_short_reaches_its_old_winner(trials, tmp_path):
    search = stored_search("grid", tmp_path, trials).fit(X[NUMBERS], TABLE["level"])
    assert search.best_score_ == pytest.approx(EXPECTED["grid"]["score"])
    assert len(search.results_["params"]) == 4


def test_further_settings_are_stored_beside_the_old_trials(tmp_path, monkeypatch):
    search = stored_search("drawn", tmp_path)
    before = search.fit(X[NUMBERS], TABLE["level"]).study_.trials
    score = search.set_params(n_trials=13).fit(X[NUMBERS], TABLE["level"]).best_score_
    after = search.study_.trials
    assert (after[: len(before)], len(after)) == (before, len(before) + 3)
    assert {repr(trial.distributions) for trial in after} == {repr(before[0].distributions)}
    assert search.study_.best_value == pytest.approx(-score)
    fits = count_fits(SVR, monkeypatch)
    assert search.fit(X[NUMBERS], TABLE["level"]).best_score_ == score
    assert (len(fits), len(search.study_.trials)) == (1, len(after))


@needs("scikit-learn", "1.8", "its LogisticRegression has other options than the stored one")
def test_new_ranks_of_a_classifier_are_on_the_old_scale(tmp_path):
    search = stored_search("labels", tmp_path, trials=1)
    search.fit(X[NUMBERS], TABLE["kind"], groups=TABLE["shop"])
    assert search.best_score_ == pytest.approx(EXPECTED["labels"]["score"])


def test_ranks_keep_their_values():
    assert WRITER["ranks"](TABLE) == pytest.approx(EXPECTED["ranks"])


def test_unfitted_estimators_can_be_fitted():
    for estimator in unpickled("unfitted").values():
        assert estimator.fit(X[NUMBERS], TABLE["level"]).score(X[NUMBERS], TABLE["level"]) > 0.3


def test_a_users_study_resumes_on_the_same_scale(tmp_path):
    path = shutil.copy(RELEASE / "objective.log", tmp_path)
    storage = optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend(path))
    study = optuna.load_study(study_name="mine", storage=storage)
    objective = lorp_opt.LossRankObjective(X, TABLE["level"], families=["knn", "spline"])
    best = study.best_trial
    assert_same(objective.build(best).predict(NEW), EXPECTED["objective"]["predict"])
    study.enqueue_trial(best.params)
    study.optimize(objective, n_trials=1)
    assert study.trials[6].value == pytest.approx(best.value)


def test_its_examples_that_have_since_changed_still_run(tmp_path, fresh_registry, capsys):
    """The others run as today's examples."""
    shutil.copy(ROOT / "examples" / "concrete.csv", tmp_path)
    paths = sorted(RELEASE.glob("examples/*.py"))
    assert len(paths) == 12
    for path in paths:
        current = ROOT / "examples" / path.name
        if not current.exists() or current.read_bytes() != path.read_bytes():
            runpy.run_path(shutil.copy(path, tmp_path), run_name="__main__")
            assert capsys.readouterr().out
