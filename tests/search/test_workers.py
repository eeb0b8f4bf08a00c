import os
import threading

import joblib
import numpy as np
import pytest
import threadpoolctl
from distributed import Client, LocalCluster

import lorp_opt
from lorp_opt.plugin import Solved, free
from tests.helpers import Gaussian, Slow, fit, sample


class Witness(Slow):
    """Records where each trial ran."""

    def space(self, data):
        return {**super().space(data), "process": Solved(free), "threads": Solved(free)}

    def solve(self, data, params):
        threads = max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())
        return {"process": os.getpid(), "threads": threads} | params


def processes(model):
    return {params["slow.process"] for params in model.results_["params"]}


def test_workers_give_the_result_of_one_process():
    X, y = sample()
    alone, shared = fit(X, y), fit(X, y, n_jobs=2)
    assert shared.results_["score"] == pytest.approx(alone.results_["score"])
    np.testing.assert_allclose(shared.predict(X), alone.predict(X), atol=1e-8)


def test_a_family_registered_here_runs_in_other_processes_with_a_share_of_threads(
    fresh_registry, monkeypatch
):
    class Local(Witness):
        pass

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "16")
    lorp_opt.register(Local())
    model = fit(*sample(), families=["slow"], losses=["quadratic"], n_trials=10, n_jobs=2)
    assert os.getpid() not in processes(model)
    assert model.best_params_["slow.threads"] <= max(joblib.cpu_count() // 2, 1)


def test_a_worker_that_dies_costs_no_trial(tmp_path):
    class Fragile(Gaussian):
        def hat(self, data, params):
            if not (tmp_path / "died").exists():
                (tmp_path / "died").touch()
                os._exit(1)
            return super().hat(data, params)

    model = fit(*sample(), families=[Fragile()], n_trials=6, n_jobs=2)
    assert model.results_["problem"] == [None] * 6


def test_a_dask_search_survives_the_loss_of_a_worker(tmp_path):
    class Marking(Witness):
        def __setstate__(self, state):
            vars(self).update(state)
            with (tmp_path / "arrivals").open("a") as file:
                print(os.getpid(), file=file)

        def hat(self, data, params):
            (tmp_path / f"ran-{os.getpid()}").touch()
            return super().hat(data, params)

    def kill_one():
        while not done.wait(0.05):
            if ran := list(tmp_path.glob("ran-*")):
                killed.append(int(ran[0].name[4:]))
                os.kill(killed[0], 9)
                return

    killed, done = [], threading.Event()
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with (
        LocalCluster(**options) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        threading.Thread(target=kill_one, daemon=True).start()
        try:
            model = fit(*sample(), families=[Marking()], losses=["quadratic"], n_trials=20)
        finally:
            done.set()
    assert killed
    assert model.results_["problem"] == [None] * 20
    assert os.getpid() not in processes(model)
    arrivals = (tmp_path / "arrivals").read_text().split()
    assert max(map(arrivals.count, arrivals)) <= 2
