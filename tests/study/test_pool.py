"""The pool by itself, on a task whose candidates are functions to call."""

import importlib
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
import warnings
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from math import inf

import joblib
import psutil
import pytest
import threadpoolctl

from lorp_opt.study import pool, processes
from lorp_opt.study.processes import WorkerError
from lorp_opt.study.workers import open_workers
from tests.helpers import ROOT
from tests.study.calls import Calls, wait_for
from tests.study.servers import wait_until

pytestmark = pytest.mark.integration
HERE = os.getpid()


@pytest.fixture(autouse=True)
def no_kept_workers():
    yield
    for worker in list(processes._stock.living):
        worker.stop()


@contextmanager
def opened(isolated=False, **functions):
    """Yields a function that submits a call by its name."""
    task = Calls(pid=os.getpid, **functions)
    with closing(pool.Pool(task, 2, joblib.parallel.get_active_backend()[0], isolated)) as workers:

        def submit(name):
            future = workers.submit([name], 0)
            future.pool = workers
            return future

        yield submit


def outcome(future):
    wait_until(lambda: future.pool.check() or future.done())
    return future.result()[0]


def in_worker(function=os.getpid):
    with opened(isolated=True, call=function) as submit:
        return outcome(submit("call"))


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_one_bundle_at_a_time_starts_no_worker():
    with opened() as submit:
        assert [outcome(submit("pid")) for _ in range(3)] == [HERE] * 3
    assert not processes._stock.living


def test_a_worker_joins_a_busy_process_and_the_next_search_has_only_workers(tmp_path):
    with opened(wait=lambda: wait_for(tmp_path / "go")) as submit:
        waiting = submit("wait")
        first = outcome(submit("pid"))
        (tmp_path / "go").touch()
        assert outcome(waiting) == HERE != first
    wait_until(lambda: [worker.started for worker in processes._stock.idle] == [True, True])
    with opened(wait=lambda: wait_for(tmp_path / "again")) as submit:
        waiting = submit("wait")
        second = outcome(submit("pid"))
        (tmp_path / "again").touch()
        assert {outcome(waiting), second} - {HERE, first}
        assert HERE not in {outcome(waiting), second}


def test_a_long_search_starts_its_last_worker(tmp_path, monkeypatch):
    with opened(wait=lambda: wait_for(tmp_path / "never")) as submit:
        waiting = [submit("wait"), submit("wait")]
        assert len(processes._stock.living) == 1
        monkeypatch.setattr(pool, "PATIENCE_SECONDS", 0.0)
        waiting[0].pool.check()
        assert len(processes._stock.living) == 2


def test_closing_stops_the_trials_here_and_in_workers(tmp_path):
    def endless():
        (tmp_path / str(os.getpid())).touch()
        wait_for(tmp_path / "never")

    before = set(threading.enumerate())
    with opened(endless=endless) as submit:
        submit("endless"), submit("endless")
        wait_until(lambda: len(list(tmp_path.iterdir())) == 2)
    [worker] = {int(path.name) for path in tmp_path.iterdir()} - {HERE}
    wait_until(lambda: has_ended(worker) and set(threading.enumerate()) <= before)


def test_what_has_killed_a_worker_is_not_tried_here(tmp_path):
    with opened(wait=lambda: wait_for(tmp_path / "go"), die=lambda: os._exit(1)) as submit:
        waiting = submit("wait")
        wait_until(lambda: waiting.pool._busy)
        with pytest.raises(WorkerError, match="ended abruptly"):
            outcome(submit("die"))
        (tmp_path / "go").touch()
        assert outcome(waiting) == HERE != outcome(submit("pid"))


def test_a_task_that_no_worker_can_load_ends(caplog):
    class Unloadable:
        def __reduce__(self):
            return importlib.import_module, ("no_such_module",)

    with pytest.raises(WorkerError, match="no_such_module"):
        in_worker(Unloadable())
    assert caplog.text.count("no more are started") == 1


def test_a_kept_worker_forgets_the_data_and_ends_when_idle(tmp_path, monkeypatch):
    class Data:
        pass

    data = Data()
    data.cycle = data

    def watch():
        weakref.finalize(data, (tmp_path / "freed").touch)
        return os.getpid()

    pid = in_worker(watch)
    wait_until((tmp_path / "freed").exists)
    monkeypatch.setattr(processes, "IDLE_SECONDS", 0.05)
    assert in_worker() == pid
    wait_until(lambda: has_ended(pid))


def test_a_worker_is_replaced_when_it_is_stale_or_dead(tmp_path, monkeypatch):
    def kill():
        os.kill(pid, signal.SIGKILL)
        wait_until(lambda: has_ended(pid))

    source = tmp_path / "edited_module.py"
    source.write_text("")
    monkeypatch.setitem(sys.modules, "edited_module", module := type(sys)("edited_module"))
    module.__file__ = str(source)
    for change in (
        lambda: monkeypatch.setenv("OMP_NUM_THREADS", "5"),
        lambda: monkeypatch.syspath_prepend(tmp_path),
        lambda: monkeypatch.chdir(tmp_path),
        lambda: (time.sleep(0.05), source.touch()),  # a file's clock is coarse
        kill,
    ):
        pid = in_worker()
        assert in_worker() == pid
        change()
        assert in_worker() != pid
        assert has_ended(pid)


def test_searches_in_threads_and_forks_have_workers_of_their_own():
    def forked():
        os._exit(in_worker(os.getppid) != os.getpid())

    def search(number):
        return in_worker(lambda: number)

    with ThreadPoolExecutor(2) as threads:
        assert list(threads.map(search, range(8))) == list(range(8))
    pid = in_worker()
    child = multiprocessing.get_context("fork").Process(target=forked)
    child.start()
    child.join()
    assert child.exitcode == 0
    assert in_worker() == pid


@pytest.mark.parametrize("isolated", [False, True])
def test_a_trial_meets_the_same_conditions_here_and_in_a_worker(isolated, monkeypatch):
    def threads():
        return max(each["num_threads"] for each in threadpoolctl.threadpool_info())

    def nested():
        with open_workers(Calls(), 2, inf) as workers:
            return workers.size

    def warns():
        try:
            warnings.warn("made an error", FutureWarning, stacklevel=1)
        except FutureWarning:
            return "raised"

    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    with (
        warnings.catch_warnings(action="error", category=FutureWarning),
        threadpoolctl.threadpool_limits(2),
        opened(isolated, threads=threads, nested=nested, warns=warns) as submit,
    ):
        assert [outcome(submit(name)) for name in ("threads", "nested", "warns")] == [
            1,
            1,
            "raised",
        ]


@pytest.mark.parametrize("ending", ["exit", "kill", "ctrl-c"])
def test_no_worker_outlives_its_parent(ending):
    program = """if True:
        import os, sys, joblib
        from lorp_opt.study.workers import open_workers
        from tests.study.calls import Calls
        task = Calls(pid=os.getpid)
        with joblib.parallel_config(backend="loky"), open_workers(task, 2, 1e99) as workers:
            pid = workers.submit(["pid"], 0).result()[0]
        try:
            print(pid, flush=True)
            sys.stdin.read()
        except KeyboardInterrupt:
            pass
    """
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-c", program]
    with subprocess.Popen(command, cwd=ROOT, start_new_session=True, **pipes) as parent:
        pid = int(parent.stdout.readline())
        assert pid != parent.pid
        if ending == "kill":
            parent.kill()
        elif ending == "ctrl-c":
            os.killpg(parent.pid, signal.SIGINT)
            parent.wait(30)
        assert parent.communicate(timeout=30)[1] == b""
    wait_until(lambda: has_ended(pid))
