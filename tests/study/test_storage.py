import copy
import json
import operator
import pickle
import shutil
import socket
import traceback

import joblib
import numpy as np
import optuna
import pytest
import sqlalchemy
from sklearn import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_html_repr

import lorp_opt
from lorp_opt import LossRankRegressor
from lorp_opt.study.passwords import redact
from lorp_opt.study.storage import _parse, open_store
from lorp_opt_plugins import KNN, LBFR
from tests.helpers import FIXTURES, Gaussian, fit, sample
from tests.study.searches import X, Y, regressor, search
from tests.study.servers import PASSWORD


def finished(storage):
    with open_store(storage) as store:
        if not store.backend.get_all_studies():
            return {}
        trials = optuna.load_study(study_name="lorp-opt", storage=store.backend).trials
    return {
        trial.number: (trial.params, trial.value) for trial in trials if trial.value is not None
    }


def test_a_rerun_continues_to_the_total(tmp_path):
    storage = tmp_path / "study.log"
    fit(*sample(), n_trials=6, storage=storage)
    before = finished(storage)
    model = fit(*sample(), n_trials=12, storage=storage)
    assert before.items() <= finished(storage).items()
    assert (
        len({repr(trial.params) for trial in model.study_.trials}) == len(model.study_.trials) == 12
    )
    again = fit(*sample(), n_trials=12, storage=storage)
    assert len(again.study_.trials) == 12
    np.testing.assert_allclose(again.predict(sample()[0]), model.predict(sample()[0]), atol=1e-9)


def test_half_a_line_at_the_end_of_a_journal_is_no_obstacle(tmp_path):
    path = tmp_path / "study.log"
    fit(*sample(), n_trials=3, storage=path)
    with path.open("a") as file:
        file.write('{"op_code": 4, "wor')
    fit(*sample(), n_trials=6, storage=path)
    assert len(finished(path)) == 6


def test_other_data_or_another_space_is_refused_and_nothing_is_lost(tmp_path):
    path = tmp_path / "study.log"
    fit(*sample(), families=["knn"], n_trials=3, storage=path)
    with pytest.raises(ValueError, match="other data"):
        fit(*sample(seed=1), families=["knn"], storage=path)
    for families in (["spline"], [KNN(k=(2, 5))]):
        with pytest.raises(ValueError, match="searched knn"):
            fit(*sample(), families=families, storage=path)
    assert len(finished(path)) == 3


def test_another_basis_function_is_refused(tmp_path):
    def family(slope):
        return LBFR(basis=lambda X: np.tanh(slope * X))

    for _ in range(2):
        fit(*sample(), families=[family(1)], storage=tmp_path / "s")
    with pytest.raises(ValueError, match="searched lbfr"):
        fit(*sample(), families=[family(9)], storage=tmp_path / "s")


def test_a_new_plugin_does_not_disturb_a_stored_study(tmp_path, fresh_registry):
    fit(*sample(), n_trials=3, storage=tmp_path / "s")
    lorp_opt.register(Gaussian())
    assert "gaussian" not in fit(*sample(), n_trials=9, storage=tmp_path / "s").results_["family"]


def test_a_study_of_format_1_resumes(tmp_path):
    path = shutil.copy(FIXTURES / "study-format-1.log", tmp_path)
    table = np.loadtxt(FIXTURES / "study-format-1.csv", delimiter=",")
    before = finished(path)
    model = fit(table[:, :2], table[:, 2], n_trials=20, storage=path)
    assert model.study_.user_attrs["lorp_opt"]["format"] == 1
    assert len(before) == 12
    assert before.items() <= finished(path).items()
    assert len(model.study_.trials) == 20


def test_a_newer_format_is_refused(tmp_path):
    study = fit(*sample(), n_trials=1, storage=tmp_path / "s").study_
    study.set_user_attr("lorp_opt", {"format": 99})
    with pytest.raises(ValueError, match=r"format 99.*Upgrade"):
        fit(*sample(), storage=tmp_path / "s")


def test_a_file_that_is_no_journal_is_left_alone(tmp_path):
    path = tmp_path / "notes.txt"
    path.write_text("precious")
    with pytest.raises(ValueError, match="not an Optuna journal"):
        fit(*sample(), storage=path)
    assert path.read_text() == "precious"


def test_attributes_are_strict_json(rng):
    study = fit(rng.normal(size=(40, 2)), rng.normal(size=40)).study_
    assert '"inf"' in json.dumps(
        [study.user_attrs, *(t.user_attrs for t in study.trials)], allow_nan=False
    )


@pytest.mark.parametrize("kind", [regressor, search])
def test_a_password_is_in_no_representation(kind):
    model = kind(storage=f"postgresql://me:{PASSWORD}@host/db")
    pipeline = make_pipeline(model)
    for each in (model, pipeline, GridSearchCV(pipeline, {}), clone(pipeline)):
        for shown in (repr(each), estimator_html_repr(each), str(each.get_params())):
            assert "me:***@host" in shown
            assert PASSWORD not in shown
        assert PASSWORD.encode() not in pickle.dumps(each) + pickle.dumps(each.get_params())
    assert copy.copy(model).storage == copy.deepcopy(model).storage == model.storage


@pytest.mark.integration
def test_a_worker_gets_the_password_that_a_pickle_lacks():
    model = regressor(storage=f"postgresql://me:{PASSWORD}@host/db")
    read = joblib.delayed(operator.attrgetter("storage"))
    assert joblib.Parallel(2)([read(model), read(clone(model))]) == [model.storage] * 2
    with pytest.raises(ConnectionError, match="lost its password"):
        pickle.loads(pickle.dumps(model)).fit(X, Y)


def test_a_password_reaches_the_driver_as_it_is():
    url = sqlalchemy.URL.create("postgresql", "me", "p%41x", "host")
    text = _parse("postgresql://me:p%2541x@host").render_as_string(hide_password=False)
    assert sqlalchemy.make_url(text).password == url.password


@pytest.mark.filterwarnings("ignore::lorp_opt.LossRankWarning")
def test_a_clone_in_a_pipeline_logs_in_and_refits_and_shows_no_password(postgresql):
    pipeline = clone(make_pipeline(regressor(storage=postgresql, n_trials=1))).fit(X, Y).fit(X, Y)
    model = pipeline[-1]
    shown = [estimator_html_repr(pipeline), model.summary(), repr(model.results_)]
    assert PASSWORD not in "".join(shown) + str(pickle.dumps(pipeline))
    assert len(model.study_.trials) == 1


def test_a_password_is_in_no_error():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # held but not listening, so connections are refused
        url = f"postgresql://me:hunter2@127.0.0.1:{closed.getsockname()[1]}/db"
        with pytest.raises(ConnectionError, match=r"me:\*\*\*@") as caught:
            fit(*sample(), storage=url)
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))
    assert "hunter2" not in repr(LossRankRegressor(storage=url))


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://me:s3c@r3t@host/db",
        "postgresql://user@corp:s3c@r3t@localhost/db",
        "postgresql://host/db?password=s3c%40r3t",
        "mssql+pyodbc:///?odbc_connect=UID%3Dme%3BPWD%3Ds3c%40r3t%3BServer%3Dhost",
        "mssql+pyodbc:///?odbc_connect=UID=me;Pwd={s3c@r3t};Server=host",
    ],
)
def test_awkward_passwords_are_hidden(url):
    text = redact(
        f"{url} failed near r3t@host or s3c@r3t" if "me:" in url else f"{url} or s3c@r3t", url
    )
    assert "s3c" not in text
    assert "r3t" not in text
