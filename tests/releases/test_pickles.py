"""Pickles outlive an upgrade of Optuna."""

import copy
import json
import pickle
import pickletools
import shutil
import subprocess
import sys

import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from sklearn.svm import SVR

import lorp_opt
from lorp_opt.model_selection import OptunaSearchCV
from tests.helpers import Gaussian, fit, needs, sample
from tests.releases.test_first import assert_same
from tests.releases.test_third import EXPECTED, NEW, NUMBERS, RELEASE, path, unpickled

pytestmark = pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning")

X, Y = sample()
UNDER_OPTUNA_4 = json.loads((RELEASE / "optuna-4.json").read_text())
SPACE = {
    "C": FloatDistribution(0.1, 10, log=True),
    "degree": IntDistribution(1, 5, step=2),
    "kernel": CategoricalDistribution(["rbf", "poly"]),
}


def through_plain_pickle(value):
    saved = pickle.dumps(value)
    words = [word for _, word, _ in pickletools.genops(saved) if isinstance(word, str)]
    assert not [word for word in words if word.startswith("optuna.")]
    return pickle.loads(saved)


def assert_same_study(loaded, study):
    assert (loaded.study_name, loaded.directions) == (study.study_name, study.directions)
    assert loaded.user_attrs == study.user_attrs
    assert loaded.trials == study.trials


@pytest.mark.parametrize("stored", [False, True])
def test_an_estimators_study_comes_back_whole(stored, tmp_path):
    model = fit(X, Y, families=["knn"], n_trials=3, storage=tmp_path / "log" if stored else None)
    model.study_.set_user_attr("note", "added after the fit")
    assert_same_study(through_plain_pickle(model).study_, model.study_)


@pytest.mark.filterwarnings("ignore:Fixed parameter")
def test_a_search_keeps_its_distributions_and_the_users_study():
    study = optuna.create_study(direction="maximize", sampler=optuna.samplers.RandomSampler(0))
    study.enqueue_trial({"C": 50.0})  # outside its range
    search = OptunaSearchCV(SVR(), SPACE, n_trials=3, cv=2, study=study)
    assert type(pickle.loads(pickle.dumps(search)).study.sampler) is type(study.sampler)
    search.fit(X, Y)
    study.ask().report(0.5, step=3)
    study.enqueue_trial({"C": 2.0})

    loaded = through_plain_pickle(search)
    assert_same_study(loaded.study_, study)
    assert loaded.study is loaded.study_
    assert loaded.param_distributions == SPACE
    assert loaded.best_trial_ == study.best_trial
    assert loaded.study_.ask(SPACE).params["C"] == 2.0
    assert copy.copy(search).study_ is study
    assert type(copy.deepcopy(search).study_.sampler) is type(study.sampler)


def test_a_study_of_a_later_format_is_refused(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr("lorp_opt.study.stored_study._FORMAT", 2)
        saved = pickle.dumps(fit(X, Y, families=["knn"], n_trials=1))
    with pytest.raises(ValueError, match=r"has format 2.*Upgrade lorp-opt"):
        pickle.loads(saved)


@pytest.mark.parametrize("name", UNDER_OPTUNA_4)
def test_what_was_pickled_under_optuna_4_loads_with_its_trials(name):
    old, expected = unpickled(f"optuna-4 {name}"), UNDER_OPTUNA_4[name]
    for model in (old, through_plain_pickle(old)):
        assert_same(
            model.predict(NEW if name == "threshold" else NEW[NUMBERS]), expected["predict"]
        )
        assert len(model.study_.trials) == expected["trials"]
        model.study_.optimize(lambda trial: trial.suggest_float("new", 0, 1), n_trials=1)
        assert len(model.study_.trials) == expected["trials"] + 1


@pytest.mark.integration
def test_only_an_old_pickle_patches_optuna(tmp_path):
    (tmp_path / "new").write_bytes(pickle.dumps(fit(X, Y, families=["knn"], n_trials=1)))
    program = """if True:
        import pickle, sys
        from optuna.samplers._tpe.parzen_estimator import _ParzenEstimatorParameters as settings
        own = settings.__new__
        pickle.load(open(sys.argv[1], "rb"))
        assert settings.__new__ is own
        pickle.load(open(sys.argv[2], "rb"))
    """
    files = tmp_path / "new", path("optuna-4 grid", "pickle")
    subprocess.run([sys.executable, "-c", program, *files], check=True)


@needs("pandas", "3", "pandas 2 cannot read what pandas 3 pickled")
@pytest.mark.parametrize("again", [False, True])
def test_the_third_releases_objective_continues_its_study(again, tmp_path):
    pair = unpickled("objective")
    objective, sampler = through_plain_pickle(pair) if again else pair
    journal = shutil.copy(RELEASE / "objective.log", tmp_path)
    storage = optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend(journal))
    study = optuna.load_study(study_name="mine", storage=storage, sampler=sampler)
    assert_same(objective.build(study.best_trial).predict(NEW), EXPECTED["objective"]["predict"])
    for trial in {each.params["family"]: each for each in study.trials}.values():
        assert objective(optuna.trial.FixedTrial(trial.params)) == pytest.approx(trial.value)
    study.optimize(objective, n_trials=1)
    assert list(study.trials[-1].user_attrs["lorp_opt_variants"]) == [""]


def test_an_objective_takes_along_a_family_that_was_registered_here(fresh_registry):
    lorp_opt.register(Gaussian())
    objective = lorp_opt.LossRankObjective(X, Y, families=["gaussian"], losses=["quadratic"])
    study = optuna.create_study()
    study.optimize(objective, n_trials=1)
    saved = pickle.dumps(objective)
    lorp_opt.unregister("gaussian")
    assert pickle.loads(saved)(optuna.trial.FixedTrial(study.best_params)) == study.best_value


def test_a_sampler_goes_on_drawing_and_under_another_optuna_starts_anew(monkeypatch):
    def draw(sampler):
        return optuna.create_study(sampler=sampler).ask().suggest_float("mine", 0, 1)

    sampler = lorp_opt.LossRankObjective(X, Y).sampler(seed=4)
    first, saved = draw(sampler), pickle.dumps(sampler)
    assert draw(pickle.loads(saved)) == draw(sampler) != first
    monkeypatch.setattr(optuna, "__version__", "99.0")
    assert draw(pickle.loads(saved)) == first
