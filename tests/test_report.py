import re
from wsgiref.util import setup_testing_defaults

import numpy as np
import optuna
import optuna_dashboard
import pandas as pd
import pytest
from scipy import stats

from lorp_opt import LossRankClassifier, plots
from lorp_opt.report import write_report
from lorp_opt.study.storage import open_store
from tests.helpers import fit, sample

NAMES = ["<script>alert(1)</script>", "$x_{", "$a^$"]


@pytest.fixture(scope="module")
def awkward():
    X, y = sample(100)
    labels = np.where(np.arange(100) % 2, "$b_$", "<b>")
    frame = pd.DataFrame({NAMES[0]: X[:, 0], NAMES[1]: X[:, 1], NAMES[2]: labels})
    y = y + (labels == "<b>")
    return frame, y, fit(frame, y)


def test_effects_show_the_true_curve_under_the_users_names(awkward):
    panels = {
        axes.get_title().rsplit(" (")[0]: axes for axes in plots.plot_effects(awkward[2]).axes
    }
    assert set(panels) == set(NAMES)
    x, effect = panels[NAMES[0]].lines[0].get_data()
    assert np.std(effect - np.sin(3 * x)) < 0.1


def test_scores_are_plotted_against_the_main_parameter():
    model = fit(*sample(), families=["knn"], n_trials=15)
    (axes,) = plots.plot_scores(model).axes
    assert axes.get_xlabel() == "k"
    assert tuple(axes.collections[1].get_offsets()[0]) == (
        model.best_params_["knn.k"],
        model.results_["score"][0],
    )


def ticks(values):
    """The labels that show under the effect of a column with these values."""
    y = np.linspace(0, 1, len(values)) + np.random.default_rng(0).normal(0, 0.1, len(values))
    figure = plots.plot_effects(
        fit(pd.DataFrame({"when": values}), y, families=["lbfr"], n_trials=2)
    )
    figure.draw_without_rendering()
    axis = figure.axes[0].xaxis
    assert axis.get_offset_text().get_text() == ""
    low, high = axis.get_view_interval()
    return [t.get_text() for t in axis.get_ticklabels() if low <= t.get_position()[0] <= high]


def test_years_have_whole_ticks():
    assert ticks(np.repeat([2019, 2020, 2021], 20)) == ["2019", "2020", "2021"]
    assert ticks(np.linspace(2018.9, 2021.1, 60)) == ["2019", "2020", "2021"]


@pytest.mark.parametrize("step", ["min", "h", "D", "MS", "YS"])
def test_dates_have_a_few_ticks_that_each_read_as_a_date(step):
    dates = pd.date_range("1995-03-01", periods=60, freq=step)
    shown = pd.to_datetime(ticks(dates))
    assert 2 <= len(set(shown)) == len(shown) <= 7
    margin = (dates[-1] - dates[0]) / 10
    assert dates[0] - margin < shown.min() < shown.max() < dates[-1] + margin


def test_each_plot_draws_for_classes_and_for_several_outputs(awkward):
    frame, y, _ = awkward
    options = {"families": ["knn"], "n_trials": 2}
    labelled = LossRankClassifier(**options).fit(frame, np.where(y > 0.5, "$_$", "_b"))
    for model in (labelled, fit(frame, np.c_[y, y**2], **options)):
        for plot in (plots.plot_effects, plots.plot_fit, plots.plot_ranking):
            plot(model).draw_without_rendering()
    cells = [int(text.get_text() or 0) for text in plots.plot_fit(labelled).axes[0].texts]
    assert cells[0] + cells[1] == np.sum(y > 0.5)


def test_optunas_own_plots_and_dashboard_read_the_study(tmp_path):
    study = fit(*sample(), families=["knn"], storage=tmp_path / "study.log").study_
    history = optuna.visualization.plot_optimization_history(study)
    assert min(history.data[0].y) == study.best_value
    assert optuna.visualization.plot_slice(study, ["knn.k"]).data

    request, statuses = {"PATH_INFO": "/api/studies/0"}, []
    setup_testing_defaults(request)
    with open_store(tmp_path / "study.log") as store:
        body = optuna_dashboard.wsgi(store.backend)(
            request, lambda status, *rest: statuses.append(status)
        )
    assert statuses == ["200 OK"]
    assert b"knn.k" in b"".join(body)


def test_a_classifiers_report_has_its_curves_and_the_area_that_theory_gives(rng, tmp_path):
    y = np.arange(1000) % 4 == 0
    X = (rng.normal(size=1000) + 1.5 * y)[:, None]
    write_report(LossRankClassifier(families="lbfr", n_trials=2).fit(X, y), tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text("utf-8")
    assert "Precision and recall of class True" in page
    area = float(re.search(r"ROC curve: area ([\d.]+)", page)[1])
    assert area == pytest.approx(stats.norm.cdf(1.5 / np.sqrt(2)), abs=0.03)
