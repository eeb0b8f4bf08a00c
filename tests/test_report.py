import os
import re
import shutil
import subprocess
from wsgiref.util import setup_testing_defaults

import numpy as np
import optuna
import optuna_dashboard
import pandas as pd
import pytest
from matplotlib import image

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


def test_a_classifiers_report_takes_awkward_labels(awkward, tmp_path):
    frame, y, _ = awkward
    write_report(
        LossRankClassifier().fit(frame, np.where(y > 0.5, "$_$", "<i>")), tmp_path / "r.html"
    )
    assert (tmp_path / "r.html").read_text("utf-8").count("data:image/png") == 4


def test_the_report_opens_in_chromium_and_names_stay_text(awkward, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("Chromium is not installed")
    page, shot = tmp_path / "report.html", tmp_path / "report.png"
    write_report(awkward[2], page, title=NAMES[0])
    flags = (
        "headless disable-gpu no-first-run disable-background-networking disable-component-update"
    )
    command = [
        browser,
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path / 'profile'}",
    ]
    command += ["--no-sandbox"] * (os.geteuid() == 0) + ["--window-size=1100,2600", page.as_uri()]
    shown = subprocess.run(
        [*command, "--dump-dom"], capture_output=True, text=True, timeout=90
    ).stdout
    assert "<script" not in shown
    assert "&lt;script&gt;alert(1)" in shown
    assert "$x_{" in shown
    assert re.findall(r'(?:src|href)="(.{5})', shown) == ["data:"] * 4
    subprocess.run([*command, f"--screenshot={shot}"], capture_output=True, timeout=90, check=True)
    blue = (
        np.abs(image.imread(shot)[:, :, :3] - np.array([0x3B, 0x6E, 0xA5]) / 255).max(axis=2) < 0.02
    )
    assert blue.sum() > 1000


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
