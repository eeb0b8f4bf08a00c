"""Threads, deadlines and compiled code."""

import gc
import os
import subprocess
import sys
import threading
import time
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import lorp_opt
from lorp_opt.common import blas, cores, deadline, lapack
from lorp_opt.data import neighbors
from tests.helpers import Gaussian, fit, sample


@pytest.fixture
def machine(monkeypatch):
    """Sets how many cores there seem to be."""
    for name in cores._VARIABLES:
        monkeypatch.delenv(name, raising=False)
    with threadpool_limits(3, "blas"):
        yield lambda count: monkeypatch.setattr(cores, "_machine", lambda: count)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_the_users_limits_are_kept_and_blas_is_left_as_it_was(machine, monkeypatch):
    def seen():
        with cores.own_threads(), cores.own_threads():
            assert blas_threads() == {1}
            return cores.cores()

    machine(8)
    assert (seen(), blas_threads()) == (3, {3})
    machine(2)
    assert seen() == 2
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert seen() == 1


def elsewhere(function, *arguments):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


def test_a_fit_on_another_thread_limits_blas_within_the_users_own_limit(machine):
    def seen():
        with cores.own_threads():
            return blas_threads(), cores.cores()

    machine(8)
    assert seen() == elsewhere(seen) == ({1}, 3)
    assert blas_threads() == {3}


def test_the_user_can_limit_blas_on_another_thread_after_a_fit():
    def limited(count):
        with threadpool_limits(count, "blas"):
            return blas_threads()

    with cores.own_threads():
        pass
    assert [elsewhere(limited, count) for count in (1, 2)] == [{1}, {2}]


def test_of_two_fits_that_overlap_the_later_gives_blas_its_threads_back(machine):
    later = cores.own_threads()
    with ThreadPoolExecutor(1) as other:
        with cores.own_threads():
            other.submit(later.__enter__).result()
        assert blas_threads() == {1}
        other.submit(later.__exit__, None, None, None).result()
    assert blas_threads() == {3}


def test_a_library_with_a_limit_for_each_thread_is_limited_in_each(machine, monkeypatch):
    class Library(threading.local):
        num_threads = 4

        def set_num_threads(self, count):
            self.num_threads = count

    library, both = Library(), threading.Barrier(2, timeout=20)
    assert blas._is_limited_by_thread(library)
    monkeypatch.setattr(blas, "pools", lambda: blas.Pools([], [library]))
    machine(2)
    with cores.own_threads(), cores.sharing(True):
        assert cores.side_by_side(lambda _: (both.wait(), library.num_threads)[1], "ab") == [1, 1]
    assert library.num_threads == 4


@pytest.mark.parametrize("seed", range(3))
def test_a_fit_on_any_thread_equals_the_fit_on_the_main_one(machine, seed):
    rng = np.random.default_rng(seed)
    X, y = sample(rng.integers(250, 400), rng.integers(2, 6), seed=seed)

    def fitted():
        model = fit(X, y, families=["kernel_ridge", "lbfr"], n_trials=3, random_state=seed)
        return model.results_["score"], model.predict(X).tolist()

    machine(2)
    expected = fitted()
    assert elsewhere(fitted) == expected
    with ThreadPoolExecutor(2) as pool:
        at_once = [pool.submit(fitted), pool.submit(fitted)]
    assert [each.result() for each in at_once] == [expected] * 2


def test_results_are_freed_without_the_garbage_collector():
    gc.disable()
    try:
        result = weakref.ref(cores.side_by_side(np.zeros, [3, 4])[0])
        assert result() is None
    finally:
        gc.enable()


@pytest.mark.parametrize(("suffix", "content"), [("nbi", b""), ("nbi", b"junk"), ("nbc", b"")])
def test_a_damaged_cache_of_machine_code_is_written_afresh(tmp_path, monkeypatch, suffix, content):
    def twice(x):
        return 2 * x

    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    anew = lorp_opt.plugin.compiled.__wrapped__
    anew(twice)(1)
    [file] = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(content)
    assert anew(twice)(3) == 6
    assert (mended := anew(twice))(4) == 8
    assert mended.stats.cache_hits


def test_items_run_at_once_in_order_and_an_error_comes_back(machine):
    machine(2)
    both = threading.Barrier(2, timeout=20)
    with cores.own_threads(), cores.sharing(True):
        assert cores.side_by_side(lambda k: (both.wait(), k)[1], range(6)) == list(range(6))
        with pytest.raises(ZeroDivisionError):
            cores.side_by_side(lambda k: 1 / k, [1, 0, 2])
    assert cores._process.extra == 0


def test_a_plugin_that_does_not_claim_to_be_safe_stays_on_the_callers_thread(machine):
    class Watched(lorp_opt.plugin.resolve("spline", lorp_opt.RegressorFamily).__class__):
        name = "watched"

        def features(self, *arguments):
            threads.add(threading.current_thread())
            return super().features(*arguments)

    threads = set()
    machine(2)
    fit(*sample(400), families=[Watched(), "lbfr"], n_trials=6)
    assert threads == {threading.current_thread()}


@pytest.mark.integration
def test_results_do_not_depend_on_the_cores(machine):
    (X, y), found = sample(2700, 3), []
    for count in (1, 3):
        machine(count)
        model = fit(X, y, families=["geometry", "spline", "trees"], n_trials=7)
        found.append((model.results_["trial"], model.results_["score"], model.predict(X).tolist()))
    assert found[0] == found[1]


def test_a_timeout_stops_a_trial_that_is_under_way():
    class Endless(Gaussian):
        name, threadsafe = "endless", True

        def hat(self, data, params):
            while True:
                lorp_opt.plugin.check_time()
                time.sleep(0.01)

    before = threading.active_count()
    with pytest.warns(lorp_opt.LossRankWarning, match="ran out of time"):
        model = lorp_opt.LossRankRegressor(families=["lbfr", Endless()], timeout=0.5).fit(
            *sample(400)
        )
    assert model.best_family_ == "lbfr"
    assert threading.active_count() <= before


def test_finalists_that_have_no_time_are_left_out_with_a_warning(monkeypatch):
    monkeypatch.setattr("lorp_opt.search.budgets.OVERRUN", -2)
    with pytest.warns(lorp_opt.LossRankWarning, match="no time to fit every finalist"):
        model = lorp_opt.LossRankRegressor(families=["lbfr", "knn"], timeout=100).fit(*sample())
    assert np.count_nonzero(model.results_["blend_weight"]) == 1
    assert deadline.seconds_left() == np.inf


@pytest.mark.parametrize("kind", [np.float32, np.float64])
@pytest.mark.parametrize("table", ["as it is", "gone"])
def test_lapack_with_and_without_scipys_table_for_cython(kind, table, monkeypatch):
    if table == "gone":
        monkeypatch.setattr(lapack, "cython_lapack", object())
        monkeypatch.setattr(lapack, "cython_blas", object())
    else:
        monkeypatch.setattr(lapack, "linalg", None)  # so that a silent fallback would fail
    root = np.tril(np.random.default_rng(0).uniform(0, 0.3, (7, 7))) + np.eye(7)
    found = lapack.cholesky_inverse(root.astype(kind))
    np.testing.assert_allclose(found, np.tril(np.linalg.inv(root @ root.T)), atol=1e-5)
    found = lapack.triangle_times(root.T, root[:, :3].astype(kind))
    np.testing.assert_allclose(found, root.T @ root[:, :3], atol=1e-5)


@pytest.mark.parametrize("width", [28, 90, 3001])
@pytest.mark.parametrize("values", [3, 10**6])
def test_the_compiled_choice_of_neighbours_finds_the_least(width, values):
    table = np.random.default_rng(0).integers(0, values, (20, width)).astype(np.float32)
    places = neighbors._chooser(10**6)(table, 28)
    assert np.array_equal(np.sort(np.take_along_axis(table, places, 1)), np.sort(table)[:, :28])
    assert all(len(set(row)) == 28 for row in places.tolist())


@pytest.mark.integration
def test_a_small_fit_needs_no_compiler_and_a_forked_child_compiles_with_nowhere_to_cache(tmp_path):
    program = """if True:
        import multiprocessing, sys, numpy as np, lorp_opt
        X = np.random.default_rng(0).random((330, 2))
        lorp_opt.LossRankRegressor().fit(X, X.sum(1)).predict(X)
        assert "numba" not in sys.modules
        exec("def twice(x): return 2 * x")  # it has no file, and so no folder for a cache
        def child(): sys.exit(lorp_opt.plugin.compiled(twice)(3))
        process = multiprocessing.get_context("fork").Process(target=child)
        process.start(), process.join()
        assert process.exitcode == 6
    """
    if not hasattr(os, "fork"):
        pytest.skip("this system cannot fork")
    subprocess.run([sys.executable, "-c", program], check=True, cwd=tmp_path)


def test_the_first_finalist_plans_by_the_timeout_but_is_not_stopped():
    left = []

    class Bagged(lorp_opt.RegressorFamily):
        name = "bagged"

        def fit(self, data, params):
            return {"mean": data.target.mean}

        def predict(self, state, params, new):
            return np.full(new.n, state["mean"][0])

        def bag(self, data, params):
            left.append(lorp_opt.plugin.seconds_left())
            return self.fit(data, params), np.full(data.n, data.target.mean[0])

    lorp_opt.LossRankRegressor(families=[Bagged()], timeout=1000).fit(*sample())
    assert 0 < left[0] <= 1100
