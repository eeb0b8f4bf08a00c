import json
import os
import pickle
import shutil
import socket
import subprocess
import sys
import time
import traceback
import uuid

import numpy as np
import optuna
import pytest
import sqlalchemy

import lorp_opt
from lorp_opt import LossRankRegressor
from lorp_opt.study import ledger
from lorp_opt.study.storage import open_store, redact
from lorp_opt_plugins import KNN, LBFR
from tests.helpers import FIXTURES, ROOT, Gaussian, Slow, fit, sample

SEARCH = """
import sys
from tests.helpers import Slow, fit, sample
model = fit(*sample(), families=[Slow()], losses=["quadratic"], n_trials=24, storage=sys.argv[1])
print(model.best_params_)
"""


@pytest.fixture
def postgresql():
    """A new database on the server in LORP_OPT_TEST_POSTGRESQL."""
    server = os.environ.get("LORP_OPT_TEST_POSTGRESQL")
    if not server:
        pytest.skip(
            "no PostgreSQL: set LORP_OPT_TEST_POSTGRESQL to a server's URL, as .ci/run does"
        )
    url, name = sqlalchemy.make_url(server), f"lorp_{uuid.uuid4().hex}"
    engine = sqlalchemy.create_engine(
        url.set(drivername="postgresql+psycopg"), isolation_level="AUTOCOMMIT"
    )
    with engine.connect() as connection:
        connection.exec_driver_sql(f"CREATE DATABASE {name}")
        yield url.set(database=name).render_as_string(hide_password=False)
        connection.exec_driver_sql(f"DROP DATABASE {name} WITH (FORCE)")
    engine.dispose()


@pytest.fixture(params=["journal", "postgresql"])
def storage(request, tmp_path):
    return (
        str(tmp_path / "study.log")
        if request.param == "journal"
        else request.getfixturevalue("postgresql")
    )


def start(storage):
    return subprocess.Popen(
        [sys.executable, "-c", SEARCH, storage], cwd=ROOT, stdout=subprocess.PIPE, text=True
    )


def finished(storage):
    with open_store(storage) as store:
        if not store.backend.get_all_studies():
            return {}
        trials = optuna.load_study(study_name="lorp-opt", storage=store.backend).trials
    return {
        trial.number: (trial.params, trial.value) for trial in trials if trial.value is not None
    }


def test_a_rerun_continues_to_the_total(storage):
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


def test_a_search_survives_kill_9(storage):
    process = start(storage)
    while len(finished(storage)) < 4:
        assert process.poll() is None
        time.sleep(0.05)
    process.kill()
    process.communicate()
    before = finished(storage)
    assert len(before) < 24
    model = fit(*sample(), families=[Slow()], losses=["quadratic"], n_trials=24, storage=storage)
    after = finished(storage)
    assert before.items() <= after.items()
    assert len({repr(each) for each in after.values()}) == len(after) == 24
    assert all(trial.state.is_finished() for trial in model.study_.trials)


def test_four_processes_share_a_new_study(storage):
    processes = [start(storage) for _ in range(4)]
    outputs = {process.communicate(timeout=150)[0] for process in processes}
    assert [process.returncode for process in processes] == [0] * 4
    assert len(outputs) == 1
    trials = finished(storage)
    assert len({repr(each) for each in trials.values()}) == len(trials) == 24


def test_a_silent_trial_of_another_machine_is_taken_over(tmp_path, monkeypatch):
    monkeypatch.setattr(ledger, "STALE_SECONDS", 0.2)
    options = {
        "families": [Gaussian(width=[0.3, 1])],
        "losses": ["quadratic"],
        "storage": tmp_path / "s",
    }
    study = fit(*sample(), n_trials=1, **options).study_
    study.enqueue_trial({"gaussian.width": 1}, {"worker": ["elsewhere", 1, 0], "rows": 80})
    first = study.trials[0]
    study.ask(first.distributions)
    states = [trial.state.name for trial in fit(*sample(), **options).study_.trials]
    assert states == ["COMPLETE", "FAIL", "COMPLETE"]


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


def test_a_password_is_in_no_result_or_file(postgresql, tmp_path):
    password = sqlalchemy.make_url(postgresql).password
    if not password:
        pytest.skip("the test server has no password")
    model = fit(*sample(), n_trials=3, storage=postgresql)
    shown = [repr(model), model._repr_html_(), model.summary(), repr(model.results_)]
    assert password not in "".join(shown)
    assert password.encode() not in pickle.dumps(model)
    assert len(pickle.loads(pickle.dumps(model)).study_.trials) == 3


def test_a_password_is_in_no_error():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # held but not listening, so connections are refused
        url = f"postgresql://me:hunter2@127.0.0.1:{closed.getsockname()[1]}/db"
        with pytest.raises(ConnectionError, match=r"me:\*\*\*@") as caught:
            fit(*sample(), storage=url)
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))
    assert "hunter2" not in repr(LossRankRegressor(storage=url))


@pytest.mark.parametrize(
    "url", ["postgresql://me:s3c@r3t@host/db", "postgresql://host/db?password=s3c%40r3t"]
)
def test_awkward_passwords_are_hidden(url):
    text = redact(
        f"{url} failed near r3t@host or s3c@r3t" if "me:" in url else f"{url} or s3c@r3t", url
    )
    assert "s3c" not in text
    assert "r3t" not in text
