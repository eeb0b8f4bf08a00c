import json
import os
import pickle
import pickletools
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import lorp_opt
from lorp_opt import LossRankClassifier, load, save
from lorp_opt_plugins import KNN, LBFR, BlackBox, Mixture
from tests.helpers import FIXTURES, SMOOTHERS, Gaussian, fit, sample

X, y = sample(50)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.lorp"


@pytest.mark.parametrize(
    "family", [*SMOOTHERS, "subset", Mixture(["lbfr", "kernel"]), KNN(name="near")], ids=str
)
def test_a_loaded_model_is_the_saved_one(family, path):
    model = fit(X, np.exp(y), families=[family])
    save(model, path)
    loaded = load(path)
    np.testing.assert_array_equal(loaded.predict_interval(X / 2), model.predict_interval(X / 2))
    assert loaded.summary() == model.summary()
    assert (loaded.best_params_, loaded.results_) == (model.best_params_, model.results_)


@pytest.mark.integration
def test_a_new_process_predicts_identically(path):
    model = fit(X, y)
    save(model, path)
    script = (
        f"import lorp_opt, sys; print(lorp_opt.load(sys.argv[1]).predict({X.tolist()}).tolist())"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, path])
    assert json.loads(printed) == model.predict(X).tolist()


def test_a_classifier_keeps_its_labels(path):
    model = LossRankClassifier().fit(X, pd.Series(np.where(y > 0, "é", "no")))
    save(model, path)
    np.testing.assert_array_equal(load(path).predict(X), model.predict(X))
    np.testing.assert_array_equal(load(path).predict_proba(X), model.predict_proba(X))


@pytest.mark.parametrize(
    "family", [Gaussian(), LBFR(basis=np.sin), BlackBox(Ridge(), {"alpha": [0.1, 1]})], ids=str
)
def test_a_family_that_is_not_installed_must_be_given(family, path):
    model = fit(X, y, families=[family], blend=False)
    save(model, path)
    with pytest.raises(ValueError, match=rf"'{family.name}'.*families="):
        load(path)
    np.testing.assert_array_equal(load(path, families=[family]).predict(X), model.predict(X))


def test_a_registered_plugin_is_found(path, fresh_registry):
    model = fit(X, y, families=[Gaussian()], blend=False)
    save(model, path)
    lorp_opt.register(Gaussian())
    np.testing.assert_array_equal(load(path).predict(X), model.predict(X))


def test_a_family_that_has_changed_is_refused(path):
    save(fit(X, y, families=[LBFR(basis=np.sin)]), path)
    with pytest.raises(ValueError, match="does not predict as"):
        load(path, families=[LBFR(basis=np.cos)])


@pytest.mark.parametrize(
    "spoil",
    [
        lambda b: b[: len(b) // 2],
        lambda b: b"",
        lambda b: b"a,b\n1,2",
        lambda b: b[:99] + bytes(40) + b[139:],
    ],
)
def test_a_damaged_or_foreign_file_is_refused(spoil, path):
    path.write_bytes(spoil((FIXTURES / "model-format-1.lorp").read_bytes()))
    with pytest.raises(ValueError, match="not a lorp-opt model file, or it is damaged"):
        load(path)


def test_a_newer_format_is_refused(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("model.json", json.dumps({"kind": "lorp-opt model", "format": 99}))
    with pytest.raises(ValueError, match=r"format 99.*Upgrade"):
        load(path)


def test_a_failed_save_keeps_the_old_file(path, monkeypatch):
    def full(descriptor):
        raise OSError("disk full")

    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="disk full"):
        save(fit(X, y, n_trials=1), path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["old"]


@pytest.mark.parametrize("name", ["model-format-1", "families-format-1"])
def test_a_file_of_format_1_predicts_as_it_did(name):
    rows = pd.read_csv(FIXTURES / "model-format-1.csv")
    bounds = load(FIXTURES / f"{name}.lorp").predict_interval(rows)
    np.testing.assert_allclose(bounds, rows[[f"{name} lower", f"{name} upper"]], rtol=1e-6)


def test_a_pickle_names_only_public_classes():
    model = fit(X, np.exp(y), families=[KNN(k=lorp_opt.Int(2, 9)), "spline"])
    texts = {
        word for _, word, _ in pickletools.genops(pickle.dumps(model)) if isinstance(word, str)
    }
    assert {text for text in texts if text.startswith("lorp_opt")} == {
        "lorp_opt",
        "lorp_opt_plugins",
    }
