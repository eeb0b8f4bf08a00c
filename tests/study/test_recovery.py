"""Whatever stops a search, it keeps its finished trials, and the same call then completes."""

import os
import pickle
import signal
import threading
from contextlib import closing

import filelock
import optuna
import psycopg
import pytest

from lorp_opt.study import claims
from lorp_opt.study.storage import open_store
from tests.study.searches import (
    MET,
    PROCESSES,
    WIDTHS,
    X,
    Y,
    assert_whole,
    regressor,
    run,
    saved,
    search,
    stored,
    summary,
    undisturbed,
)
from tests.study.servers import PASSWORD, wait_until

pytestmark = pytest.mark.integration

both = pytest.mark.parametrize("kind", [regressor, search])
# Each kind of search on one kind of storage.
crossed = pytest.mark.parametrize(
    ("kind", "storage"), [(regressor, "postgresql"), (search, "journal")], indirect=["storage"]
)


def die_in_third_trial(model):
    run(model, {3: lambda: os.kill(os.getpid(), signal.SIGKILL)})


def run_together(model, barrier, folder, y=Y):
    barrier.wait(60)
    try:
        run(model, y=y)
        report = repr(model.best_params_)
    except ValueError as error:
        report = str(error)
    (folder / f"{os.getpid()}.report").write_text(report)


def reports(model, targets, folder):
    barrier = PROCESSES.Barrier(len(targets))
    processes = [
        PROCESSES.Process(target=run_together, args=(model, barrier, folder, y), daemon=True)
        for y in targets
    ]
    for process in processes:
        process.start()
    for process in processes:
        process.join(120)
        assert process.exitcode == 0
    return [path.read_text() for path in folder.glob("*.report")]


def assert_completes(model, kind):
    before = saved(model.storage)
    assert len(before) >= 2
    assert "The search" not in run(model)
    assert all(each in saved(model.storage) for each in before)
    assert_whole(stored(model.storage), kind)


@crossed
def test_kill_9(kind, storage, monkeypatch):
    monkeypatch.setattr(claims, "SILENCE_SECONDS", 0.3)
    model = kind(storage=storage)
    process = PROCESSES.Process(target=die_in_third_trial, args=(model,))
    process.start()
    process.join(120)
    assert process.exitcode == -signal.SIGKILL
    assert_completes(model, kind)


@crossed
def test_ctrl_c_leaves_nothing_to_wait_for(kind, storage, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    monkeypatch.setattr(claims.Claims, "_age", lambda *_: pytest.fail("a claim was left"))
    model = kind(storage=storage)
    assert "was interrupted" in run(model, {3: interrupt})
    assert_completes(model, kind)
    wait_until(lambda: not [t for t in threading.enumerate() if t.name.startswith("lorp-opt")])


def test_a_search_outlasts_a_restart_of_its_database(server, postgresql):
    restart = threading.Timer(0.3, server.start)
    model = regressor(storage=postgresql)
    assert "The search" not in run(model, {3: lambda: (server.stop(), restart.start())})
    restart.join()
    assert summary(stored(postgresql)) == undisturbed(regressor)


@both
def test_a_database_that_stays_away_costs_no_model(kind, server, postgresql, request, caplog):
    model = kind(storage=postgresql)
    said = run(model, {3: lambda: (server.stop(), request.getfixturevalue("impatient"))})
    assert "lost its storage" in said
    assert "Waiting up to 2 s for the storage postgresql://lorp:***@" in caplog.text
    assert PASSWORD not in said + caplog.text
    copy = pickle.loads(pickle.dumps(model))
    assert len(copy.study_.trials) >= 3
    assert copy.score(X, Y) > 0.5
    request.getfixturevalue("monkeypatch").setattr("lorp_opt.study.store.PATIENCE_SECONDS", 30)
    server.start()
    assert_completes(model, kind)


def test_a_model_holds_no_connection_and_pickles_without_its_database(server, postgresql):
    model = regressor(storage=postgresql, n_trials=2)
    run(model)
    assert len(model.study_.trials) == 2
    connections = "SELECT 1 FROM pg_stat_activity WHERE client_port > 0 AND pid <> pg_backend_pid()"
    wait_until(lambda: not server.execute(connections), seconds=10)
    server.stop()
    data = pickle.dumps(model)
    assert len(pickle.loads(data).study_.trials) == 2
    assert PASSWORD.encode() not in data + pickle.dumps(model.study_)


def test_a_stuck_transaction_holds_up_only_its_own_study_and_not_for_ever(postgresql, request):
    with closing(psycopg.connect(postgresql)) as holder:
        run(regressor(storage=postgresql, n_trials=1))
        holder.execute("SELECT * FROM studies FOR UPDATE")
        assert "The search" not in run(regressor(storage=postgresql, study_name="b", n_trials=1))
        request.getfixturevalue("impatient")
        assert "it does not answer" in run(regressor(storage=postgresql))


def test_the_wait_for_a_journals_lock_ends(tmp_path, impatient):
    with filelock.FileLock(tmp_path / "s.flock"), pytest.raises(ConnectionError, match="given up"):
        run(regressor(storage=tmp_path / "s"))


def test_a_live_claim_is_waited_for_and_a_stuck_one_taken_over(tmp_path, monkeypatch, caplog):
    for name, seconds in (("BEAT", 0.05), ("STUCK", 1.0), ("NOTICE", 0.0)):
        monkeypatch.setattr(claims, f"{name}_SECONDS", seconds)
    stuck, freed, path = threading.Event(), threading.Event(), tmp_path / "s"
    actions = {1: lambda: (stuck.set(), freed.wait(60))}
    other = threading.Thread(target=run, args=(regressor(storage=path), actions))
    other.start()
    assert stuck.wait(60)
    first = MET[0]
    model = regressor(storage=path).fit(X, Y)
    assert other.is_alive()
    freed.set()
    other.join()
    assert model.study_.trials[-1].params["gaussian.width"] == first
    assert "another process's trial" in caplog.text
    assert summary(stored(path)) == undisturbed(regressor)


@crossed
def test_processes_share_a_new_study(kind, storage, tmp_path):
    assert len(set(reports(kind(storage=storage), [Y] * 3, tmp_path))) == 1
    assert summary(stored(storage)) == undisturbed(kind)


def test_processes_share_a_study_through_pgbouncer(server, postgresql, tmp_path):
    with server.pgbouncer() as url:
        assert len(set(reports(regressor(storage=url), [Y] * 2, tmp_path))) == 1
    assert summary(stored(postgresql)) == undisturbed(regressor)


def test_of_searches_on_different_data_that_start_at_once_one_gets_the_study(tmp_path):
    found = reports(regressor(storage=tmp_path / "s"), [Y, Y**2, Y**3], tmp_path)
    assert sum("other data" in report for report in found) == 2


def test_a_rerun_tries_each_failed_trial_once_more(tmp_path):
    model = regressor(storage=tmp_path / "s")
    assert "ZeroDivisionError" in run(model, {2: lambda: 1 / 0})
    broken = MET[1]
    assert "ZeroDivisionError" in run(model, {1: lambda: 1 / 0})
    assert "ZeroDivisionError" not in run(model)
    assert MET[0] == broken
    states = [trial.state.name for trial in stored(model.storage)]
    assert sorted(states) == ["COMPLETE"] * len(WIDTHS) + ["FAIL"] * 2


def test_a_trial_that_an_earlier_release_left_running_is_failed_and_run_again(tmp_path):
    model = regressor(storage=tmp_path / "s", n_trials=1)
    run(model)
    model.study_.ask().set_user_attr("worker", ["elsewhere", 1, 0])
    model.study_.ask()  # the user's own
    run(model.set_params(n_trials=2))
    states = [trial.state.name for trial in model.study_.trials]
    assert states == ["COMPLETE", "FAIL", "RUNNING", "COMPLETE"]


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
@pytest.mark.parametrize("file", ["study.db", None])
def test_a_storage_with_a_heartbeat_gives_no_warning_and_runs_a_queued_trial(file, tmp_path):
    url = f"sqlite:///{tmp_path / file if file else ':memory:'}"
    model = regressor(storage=optuna.storages.RDBStorage(url, heartbeat_interval=1), n_trials=1)
    run(model)
    model.study_.enqueue_trial({"gaussian.width": WIDTHS[-1]})
    run(model.set_params(n_trials=3))  # which allows no warning of Optuna's
    assert [trial.state.name for trial in model.study_.trials] == ["COMPLETE"] * 3
    assert model.study_.trials[1].params["gaussian.width"] == WIDTHS[-1]


@both
def test_a_study_that_maximises_is_refused(kind, tmp_path):
    with open_store(tmp_path / "s") as store:
        optuna.create_study(storage=store.backend, study_name="lorp-opt", direction="maximize")
    with pytest.raises(ValueError, match="does not minimise"):
        run(kind(storage=tmp_path / "s"))
