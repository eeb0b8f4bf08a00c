import numpy as np
import pandas as pd
import pytest

from lorp_opt import LossRankRegressor, LossRankWarning
from lorp_opt_plugins import KNN, LBFR
from tests.helpers import Gaussian, Slow, error, fit, sample

PLAIN = {"metric": "euclidean", "scaling": "standard"}


@pytest.mark.parametrize("seed", range(3))
def test_a_cubic_picks_the_polynomial_and_a_square_wave_picks_neighbours(seed):
    rng = np.random.default_rng(seed)
    x, noise = rng.uniform(-1, 1, 250), rng.normal(0, 0.3, 250)
    families = ["knn", LBFR(basis="polynomial")]
    cubic = fit(x[:, None], 4 * x**3 - 2 * x + noise, families=families)
    assert (cubic.best_family_, cubic.best_params_["lbfr.degree"]) == ("lbfr", 3)
    assert fit(x[:, None], np.sign(np.sin(10 * x)) + noise, families=families).best_family_ == "knn"


def test_a_small_space_is_evaluated_once_and_the_search_stops():
    model = fit(*sample(), families=[KNN(k=(2, 11), **PLAIN)], losses=["quadratic"], n_trials=100)
    assert sorted(trial.params["knn.k"] for trial in model.study_.trials) == list(range(2, 12))


@pytest.mark.parametrize("n_trials", [1, 7, 60])
def test_the_trials_asked_for_are_run_and_none_twice(n_trials):
    trials = fit(*sample(50), n_trials=n_trials).study_.trials
    assert len({repr(trial.params) for trial in trials}) == len(trials) == n_trials


def test_the_default_search_comes_near_the_best_of_a_whole_range():
    options = {"families": [KNN(k=(2, 120), **PLAIN)], "losses": ["quadratic"]}
    quick, whole = fit(*sample(200), **options), fit(*sample(200), n_trials=200, **options)
    assert len(quick.study_.trials) < 40
    assert quick.results_["score"][0] < whole.results_["score"][0] + 1


def test_a_hopeless_family_is_dropped(rng):
    X = rng.normal(size=(150, 4))
    assert (
        fit(X, X.sum(axis=1) + rng.normal(0, 0.05, 150), n_trials=50)
        .results_["family"]
        .count("knn")
        <= 2
    )


def test_a_plugin_with_only_an_array_is_searched_and_predicts():
    model = fit(*sample(100, 1), families=[Gaussian()], blend=False)
    assert error(model, 1) < 0.02


@pytest.mark.integration
def test_many_rows_are_screened_on_a_sample_and_finalists_use_them_all():
    model = fit(*sample(3000), families=["knn", "spline", "kernel"])
    assert model.results_["rows"][0] == 3000
    assert model.results_["rows"].count(800) > model.results_["rows"].count(3000) / 2
    assert model.study_.best_value == model.results_["score"][0]
    assert error(model) < 0.002


def test_a_dense_plugin_beyond_the_budget_is_refused_or_skipped_at_once():
    X, y = sample(200_000, 1)
    with pytest.raises(ValueError, match=r"needs 1,920.00 GB.*max_memory"):
        fit(X, y, families=[Gaussian()])
    with pytest.warns(LossRankWarning, match="gaussian were skipped"):
        assert LossRankRegressor(families=[Gaussian(), "spline"]).fit(X, y).best_family_ == "spline"


def test_a_raising_plugin_fails_its_own_trials_and_is_reported_once():
    class Faulty(Gaussian):
        def hat(self, data, params):
            raise RuntimeError("no hat today")

    model = LossRankRegressor(families=[Faulty(width=[1, 2, 3]), "subset"], losses=["quadratic"])
    with pytest.warns(
        LossRankWarning, match=r"3 trial\(s\) of gaussian failed.*no hat today"
    ) as caught:
        model.fit(*sample())
    assert (len(caught), model.best_family_) == (1, "subset")


def test_a_timeout_gives_the_best_so_far():
    with pytest.warns(LossRankWarning, match="ran out of time"):
        model = LossRankRegressor(families=[Slow()], n_trials=10**4, timeout=0.01).fit(*sample())
    assert len(model.study_.trials) == 1


def test_a_far_better_leader_that_has_no_time_is_fitted_on_its_sample(monkeypatch):
    def forecast(request, results, all_rows):
        return 1e9 * (request[0].family == "knn" and request[1] == all_rows)

    monkeypatch.setattr("lorp_opt.study.dispatch.expected_seconds", forecast)
    families = [LBFR(basis="polynomial", degree=1), "knn"]
    with pytest.warns(LossRankWarning) as caught:
        model = LossRankRegressor(families=families, timeout=1000).fit(*sample(2000))
    assert any("fitted on 800 of the 2,000 rows" in str(each.message) for each in caught)
    assert model.best_family_ == "knn"
    assert error(model) < 0.02  # a line has 0.17
    assert "trials on 800 rows" in model.summary()


def test_ctrl_c_gives_the_best_so_far():
    """Three losses are tried on the first width, and one on each of the next two."""
    widths = []

    class Interrupted(Gaussian):
        def hat(self, data, params):
            widths.extend({params["width"]} - set(widths))
            if widths.index(params["width"]) == 3:
                raise KeyboardInterrupt
            return super().hat(data, params)

    with pytest.warns(LossRankWarning, match="interrupted; this is the best of 5"):
        model = LossRankRegressor(families=[Interrupted()], n_trials=50).fit(*sample())
    assert all(trial.state.is_finished() for trial in model.study_.trials)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"families": ["splin"]}, "Did you mean 'spline'"),
        ({"losses": ["hubber"]}, "Did you mean 'huber'"),
        ({"families": ["knn"], "losses": ["penalized"]}, "no effect"),
        ({"losses": ["quadratic", "zero_one"]}, "share their measure"),
        ({"families": ["knn", KNN(k=3)]}, "listed twice"),
        ({"families": []}, "at least one"),
        ({"study_name": "mine"}, "no effect without storage"),
        ({"n_trials": 0}, "n_trials must be"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        fit(*sample(), **options)


@pytest.mark.parametrize("rows", [120, 1700])
@pytest.mark.integration
def test_named_families_each_find_what_they_find_alone(rows):
    X, y = sample(rows, 3)
    names = ["knn", "spline", "lbfr"] if rows == 120 else ["knn", "spline"]
    together = pd.DataFrame(fit(X, np.exp(y), families=names).results_).query(f"rows == {rows}")
    for name in names:
        alone = fit(X, np.exp(y), families=[name]).results_["score"][0]
        found = together.query(f"family == '{name}'")["score"].min()
        assert found == pytest.approx(alone + np.log(len(names)))
