import multiprocessing
import os
from contextlib import contextmanager

import joblib
import numpy as np
import pytest
import threadpoolctl
from dask import config
from distributed import Client, LocalCluster, get_worker
from sklearn.model_selection import cross_val_score

import lorp_opt
from lorp_opt.plugin import Solved, free
from lorp_opt.study import cluster, pool
from tests.helpers import Gaussian, fit
from tests.study.searches import (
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
from tests.study.servers import wait_until

pytestmark = pytest.mark.integration


class Witness(Gaussian):
    """Records where each trial ran."""

    def space(self, data):
        return {**super().space(data), "process": Solved(free), "threads": Solved(free)}

    def solve(self, data, params):
        threads = max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
        return {"process": os.getpid(), "threads": threads} | params


def processes(model):
    return {params.get("gaussian.process") for params in model.results_["params"]}


@contextmanager
def dask(workers):
    """A cluster whose scheduler and workers are threads here, and talk over loopback."""
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    with (
        config.set({"distributed.comm.timeouts.connect": "1s"}),  # to close a dead one quickly
        LocalCluster(n_workers=workers, threads_per_worker=1, processes=False, **options) as local,
        Client(local, timeout=5),
        joblib.parallel_config(backend="dask"),
    ):
        yield local


def test_workers_give_the_result_of_one_process_with_a_family_registered_here(fresh_registry):
    class Local(Witness):
        pass

    lorp_opt.register(Local())
    options = {"families": ["gaussian", "knn", "spline"], "n_trials": 20}
    alone, mixed = fit(X, Y, **options), fit(X, Y, n_jobs=2, **options)
    with joblib.parallel_config(backend="loky"):
        shared = fit(X, Y, n_jobs=2, **options)
    assert mixed.results_["score"] == pytest.approx(alone.results_["score"])
    assert os.getpid() in processes(mixed)
    assert shared.results_["score"] == pytest.approx(alone.results_["score"])
    np.testing.assert_allclose(shared.predict(X), alone.predict(X), atol=1e-8)
    assert processes(shared) - {None}
    assert os.getpid() not in processes(shared)


def test_a_worker_that_dies_costs_no_trial_and_the_users_threads_are_kept(tmp_path, monkeypatch):
    class Fragile(Witness):
        def hat(self, data, params):
            if not (tmp_path / "died").exists():
                (tmp_path / "died").touch()
                os._exit(1)
            return super().hat(data, params)

    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    with joblib.parallel_config(backend="loky"):
        model = fit(X, Y, families=[Fragile()], n_trials=4, n_jobs=2)
    assert model.results_["problem"] == [None] * 4
    assert model.best_params_["gaussian.threads"] == 3


def test_trials_run_here_if_joblib_has_no_loky(monkeypatch, caplog):
    real = multiprocessing.get_context
    monkeypatch.setattr(multiprocessing, "get_context", lambda name: real(f"no {name}"))
    model = fit(X, Y, families=[Witness()], n_trials=2, n_jobs=2)
    assert processes(model) == {os.getpid()}
    assert "n_jobs has no effect" in caplog.text


def test_workers_share_the_cores_unless_told_otherwise(monkeypatch):
    backend = joblib.parallel.get_active_backend()[0]
    for name in backend.MAX_NUM_THREADS_VARS:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 8)
    assert set(pool._thread_limits(2, backend).values()) == {"4"}
    monkeypatch.setenv("OMP_NUM_THREADS", "7")
    assert set(pool._thread_limits(2, backend).values()) == {"7"}


@pytest.mark.parametrize("kind", [regressor, search])
def test_n_jobs_inside_the_multiprocessing_backend(kind):
    with joblib.parallel_config(backend="multiprocessing"):
        scores = cross_val_score(kind(n_jobs=2), X, Y, cv=2, n_jobs=2, error_score="raise")
    assert scores == pytest.approx(cross_val_score(kind(), X, Y, cv=2))


def test_cross_validation_on_dask():
    expected = [cross_val_score(kind(), X, Y, cv=2) for kind in (regressor, search)]
    with dask(workers=2):  # with one, joblib would run the folds here
        scores = [cross_val_score(kind(), X, Y, cv=2, n_jobs=2) for kind in (regressor, search)]
    np.testing.assert_allclose(scores, expected)


def test_a_dask_search_survives_the_loss_of_a_worker():
    def lose_this_worker():
        worker = get_worker()
        worker.loop.add_callback(worker.close, executor_wait=False)
        wait_until(lambda: len(local.scheduler.workers) == 1)

    model = regressor()
    with dask(workers=2) as local:
        run(model, {3: lose_this_worker})
        assert len(local.scheduler.workers) == 1
    assert summary(model.study_.trials) == undisturbed(regressor)


def test_the_wait_for_a_dask_worker_ends(monkeypatch, caplog):
    monkeypatch.setattr(cluster, "NOTICE_SECONDS", 0.0)
    with dask(workers=0):
        with pytest.raises(ConnectionError, match=r"no workers for \d s"):
            run(search(timeout=0.1))
        monkeypatch.setattr(cluster, "EMPTY_SECONDS", 1.5)
        with (
            joblib.parallel_config(backend="dask", wait_for_workers_timeout=1),
            pytest.raises(ConnectionError, match="no workers"),
        ):
            run(regressor())
    assert "for a Dask cluster with no workers" in caplog.text


@pytest.mark.parametrize("kind", [regressor, search])
def test_a_lost_scheduler_costs_no_finished_trial(kind, tmp_path):
    def lose_the_scheduler():
        local.scheduler.loop.add_callback(local.scheduler.close)
        wait_until(lambda: local.scheduler.status.name == "closed")

    model = kind(storage=tmp_path / "s")
    with dask(workers=1) as local:
        assert "lost its workers" in run(model, {3: lose_the_scheduler})
    assert model.score(X, Y) > 0.5
    before = saved(model.storage)
    assert len(before) >= 2
    with dask(workers=1):
        assert "The search" not in run(model)
    assert all(each in saved(model.storage) for each in before)
    assert_whole(stored(model.storage), kind)
